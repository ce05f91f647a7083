// What fibres share with a connection's thread: a queue of commands, and the messages to keep
// alive.
//
// Only that thread calls the client, so no worker ever waits for the network. The connection has an
// *epoch*, which changes whenever it is lost or replaced. A message that is queued for one epoch is
// never sent in another, so its sender can start again from the first that had no answer.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <list>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "runtime/nats/client.h"

namespace weft::nats::internal {

// The server's time is real, even in a run whose own is virtual.
using RealClock = std::chrono::steady_clock;

struct Outgoing {
  // As the server counts it.
  std::size_t size() const;

  template <typename A>
  void serialize(A& archive) {
    archive(subject, data, headers);
  }

  std::string subject;
  std::string data = {};
  nats::Headers headers = {};
};

// Without those that are orders to the server, or are Weft's own. So a result may copy them.
nats::Headers users_headers(nats::Headers headers);

struct Letterbox;

struct Command {
  enum class Kind : std::uint8_t {
    kPublish,
    kAnswer,  // To a delivery. It is sent in any epoch.
    kSubscribe,
    kUnsubscribe,
    kDrain,  // These two then mark the box as `done`.
    kFlush,
  };

  Kind kind;
  std::shared_ptr<Letterbox> box = nullptr;
  Outgoing message = {};
  std::string reply = {};
  std::uint64_t epoch = 0;
};

class Wire {
 public:
  struct Held {
    std::string_view answer_to;
    std::chrono::nanoseconds period;
    TimePoint due;
  };
  using HeldPlace = std::list<Held>::iterator;

  void push(std::vector<Command> commands);
  void push(Command command);
  void answer(std::string_view to, std::string text);

  // Until it is let go, the server is told once a period that the message is being worked on.
  HeldPlace hold(std::string_view answer_to, std::chrono::nanoseconds period);
  void let_go(HeldPlace place) noexcept;

  // Even while there is a connection.
  std::uint64_t epoch() const noexcept { return epoch_.load(); }
  static bool is_up(std::uint64_t epoch) noexcept { return epoch % 2 == 0; }
  std::size_t max_payload() const noexcept { return max_payload_.load(); }

  // Why there was no answer to a message for `subject`.
  absl::Status silence(std::string_view subject) const;

 private:
  friend class Operative;
  friend class NatsLink;

  std::atomic<std::uint64_t> epoch_ = 0;
  std::atomic<std::size_t> max_payload_ = 0;

  mutable std::mutex mutex_;  // Guards the rest. It is a leaf.
  std::condition_variable work_;
  std::vector<Command> queue_;
  std::list<Held> held_;
  std::string denial_;  // The server's last refusal of a subject, on this connection.
  std::string outage_;  // Why there is no connection.
  bool closing_ = false;
};

// A message from the server. If it is a delivery that is owed an answer, it is kept alive until it
// has one or is destroyed.
class Incoming {
 public:
  Incoming(ClientMessage message, const Letterbox& box);
  Incoming(Incoming&&) noexcept = default;
  Incoming& operator=(Incoming&&) = delete;
  ~Incoming();

  std::string_view subject() const { return natsMsg_GetSubject(message_.get()); }
  std::string_view data() const;
  std::string_view reply() const;
  nats::Headers headers() const;  // For one thread at a time.

  // A stored message has a subject to answer to, and a reply or a status has none. So no header of
  // a user's is ever taken for a status.
  bool is_delivery() const { return !reply().empty(); }
  std::string status() const;   // Such as "404 No Messages", or empty.
  std::uint64_t token() const;  // Of the request that it answers.

  void answer(std::string text);
  void give_back() noexcept;

  // Whether destroying it with no answer gives it back at once, and not after the consumer's wait.
  bool returns_itself = true;

 private:
  ClientMessage message_;
  std::shared_ptr<Wire> wire_;  // If it is held.
  Wire::HeldPlace place_;
};

// Where the messages of one subscription arrive.
struct Letterbox {
  const std::shared_ptr<Wire> wire;
  const std::uint64_t id;  // Unlike any other in the process.
  const std::string inbox;
  const std::chrono::nanoseconds keep_alive;  // Zero if its deliveries need no answer.

  flow::Bell bell{"the NATS server"};
  std::atomic<bool> done = false;
  std::mutex mutex = {};
  std::vector<Incoming> arrived = {};  // Guarded by it.
};

}  // namespace weft::nats::internal
