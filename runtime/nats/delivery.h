// A delivery, and the claims that hold back its acknowledgement.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>

#include "runtime/nats/link.h"

namespace weft::nats::internal {

// What the subject of a delivery's answer says of it.
struct Metadata {
  // Throws if it is not such a subject.
  explicit Metadata(std::string_view reply);

  std::string_view stream;
  std::uint64_t attempt = 0;
  std::uint64_t sequence = 0;
  std::uint64_t consumer_sequence = 0;
  std::int64_t time = 0;  // At which it was stored, in nanoseconds from 1970.
};

// What a source shares with its deliveries.
struct Origin {
  const std::shared_ptr<NatsLink> link;
  std::atomic<bool> ended = false;
  std::atomic<std::uint64_t> dropped = 0;  // A message that went with no answer, before then.
};

class NatsDelivery {
 public:
  NatsDelivery(std::shared_ptr<Origin> from, Incoming incoming)
      : origin(std::move(from)),
        message(std::move(incoming)),
        metadata(message.reply()),
        headers(users_headers(message.headers())) {}
  NatsDelivery(const NatsDelivery&) = delete;
  NatsDelivery& operator=(const NatsDelivery&) = delete;
  ~NatsDelivery();

  void answer(std::string text);

  // It is acknowledged when it has no claim, and has been `dealt_with` at least once.
  void add_claim();
  void remove_claim(bool dealt_with);

  const std::shared_ptr<Origin> origin;
  Incoming message;
  const Metadata metadata;
  const nats::Headers headers;

 private:
  std::mutex mutex_;  // Guards these, and the answer.
  std::int64_t claims_ = 0;
  bool dealt_with_ = false;
  bool answered_ = false;
};

// Whoever has a claim also has its delivery.
class NatsClaim {
 public:
  explicit NatsClaim(NatsDelivery& on) : on_(on) { on.add_claim(); }

  void release(bool met) {
    if (!released_.exchange(true)) on_.remove_claim(met);
  }

 private:
  NatsDelivery& on_;
  std::atomic<bool> released_ = false;
};

}  // namespace weft::nats::internal
