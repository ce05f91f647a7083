// A fibre's way to the server: a subject for replies, and waiting on it.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <span>
#include <stop_token>
#include <string>
#include <vector>

#include "runtime/nats/link.h"

namespace weft::nats::internal {

// For one fibre at a time. The link must outlive it.
class Mailbox {
 public:
  explicit Mailbox(const NatsLink& link, std::chrono::nanoseconds keep_alive = {});
  Mailbox(const Mailbox&) = delete;
  Mailbox& operator=(const Mailbox&) = delete;
  ~Mailbox();

  // Gives the token of its replies.
  std::uint64_t send(Outgoing message, std::uint64_t epoch);

  // Returns early when something arrives or the connection changes.
  Task<> wait(Duration limit) { return box_->bell.wait(limit); }
  void interrupt_on(std::stop_token stop) { box_->bell.ring_on(std::move(stop)); }
  std::vector<Incoming> take();

  // Sends them in order, and gives each one's reply. It gives up on the rest when none has come for
  // the link's timeout. One that no server would take is Unavailable, with `kNoResponders`.
  Task<std::vector<absl::StatusOr<std::string>>> exchange(std::span<const Outgoing> messages);
  static constexpr const char* kNoResponders = "nothing on the server takes that subject";

  // After `drain`, nothing more arrives. After `flush`, the server has every answer so far, unless
  // the connection has failed.
  Task<> drain() { return command(Command::Kind::kDrain); }
  void start_draining() { link_.wire->push({Command::Kind::kDrain, box_}); }
  Task<> flush() { return command(Command::Kind::kFlush); }

 private:
  Command publication(Outgoing message, std::uint64_t epoch);
  Task<> command(Command::Kind kind);

  const NatsLink& link_;
  const std::shared_ptr<Letterbox> box_;
  std::uint64_t tokens_ = 0;
};

// Thrown by `Patience`, with the failure, once it has been told to stop.
struct Stopped : StatusError {
  using StatusError::StatusError;
};

// Trying again while the server is away.
class Patience {
 public:
  explicit Patience(const NatsLink& link, std::stop_token stop = {})
      : length_(link.patience), stop_(std::move(stop)) {}

  // Pauses if `failure` is Unavailable and there is time left. Otherwise it throws it.
  Task<> bear(absl::Status failure);
  void renew() { since_ = RealClock::now(); }

 private:
  const Duration length_;
  const std::stop_token stop_;
  TimePoint since_ = RealClock::now();
};

// "nats: cannot ACTION: REASON".
absl::Status cannot(const std::string& action, const absl::Status& reason);

}  // namespace weft::nats::internal
