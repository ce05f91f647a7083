#include "runtime/nats/link.h"

#include <pthread.h>

#include <algorithm>
#include <csignal>
#include <map>
#include <new>
#include <utility>

namespace weft::nats::internal {
namespace {

// The client may call back after a subscription has gone, so it is given a number and not a
// pointer.
struct Letterboxes {
  // It is never destroyed, since the client's threads may outlive `main`.
  static Letterboxes& all() {
    static auto* const one = new Letterboxes();
    return *one;
  }

  std::mutex mutex;
  std::map<std::uint64_t, std::shared_ptr<Letterbox>> by_id;
};

void on_message(natsConnection* /*client*/, natsSubscription* /*from*/, natsMsg* raw, void* id) {
  ClientMessage message(raw);
  std::shared_ptr<Letterbox> box;
  {
    Letterboxes& all = Letterboxes::all();
    const std::lock_guard hold(all.mutex);
    const auto found = all.by_id.find(reinterpret_cast<std::uintptr_t>(id));
    if (found == all.by_id.end()) return;
    box = found->second;
  }
  try {
    Incoming incoming(std::move(message), *box);
    const std::lock_guard hold(box->mutex);
    box->arrived.push_back(std::move(incoming));
  } catch (const std::bad_alloc&) {
    return;  // As if the network had lost it.
  }
  box->bell.ring();
}

}  // namespace

// What the thread does.
class Operative {
 public:
  Operative(std::shared_ptr<Wire> wire, Dialler dialler, Client client, Duration timeout)
      : wire_(std::move(wire)),
        dialler_(std::move(dialler)),
        client_(std::move(client)),
        timeout_(timeout) {
    wire_->max_payload_ = natsConnection_GetMaxPayload(client_.get());
  }

  void run() {
    for (bool closing = false; !closing;) {
      try {
        for (Command& command : take_commands(closing)) obey(command);
        // Left to itself, the client waits a millisecond for more. A ping sends what there is at
        // once.
        if (std::exchange(awaited_, false) && client_ != nullptr)
          natsConnection_FlushTimeout(client_.get(), 1);
        if (!closing && RealClock::now() >= next_tick_) tick();
      } catch (const std::bad_alloc&) {
        hang_up("out of memory");  // Senders start again.
      }
    }
    while (!boxes_.empty()) forget(boxes_.begin()->first);
    if (client_ != nullptr && unflushed_) {
      flush();
    } else if (client_ != nullptr) {
      let_writer_finish();
    }
    hang_up("the connection is closed");
  }

 private:
  static constexpr std::chrono::milliseconds kTick{100};
  static constexpr std::chrono::milliseconds kTickWhileHolding{20};

  using Subscription = Unique<natsSubscription, natsSubscription_Destroy>;

  struct Subscribed {
    std::shared_ptr<Letterbox> box;
    Subscription subscription = nullptr;
  };

  std::vector<Command> take_commands(bool& closing) {
    std::unique_lock hold(wire_->mutex_);
    wire_->work_.wait_until(hold, next_tick_,
                            [this] { return !wire_->queue_.empty() || wire_->closing_; });
    closing = wire_->closing_;
    return std::exchange(wire_->queue_, {});
  }

  void obey(Command& command) {
    using enum Command::Kind;
    switch (command.kind) {
      case kPublish:
        awaited_ = true;
        if (client_ != nullptr && command.epoch == wire_->epoch())
          publish(command.message, command.reply);
        return;
      case kAnswer:
        if (client_ != nullptr) publish(command.message, {});
        if (client_ == nullptr) owed_.push_back(std::move(command.message));
        unflushed_ = true;
        return;
      case kSubscribe:
        return add(std::move(command.box));
      case kUnsubscribe:
        return forget(command.box->id);
      case kDrain:
        drain(command.box->id);
        break;
      case kFlush:
        if (client_ != nullptr && unflushed_) flush();
        break;
    }
    command.box->done = true;
    command.box->bell.ring();
  }

  void check(natsStatus status, const char* action) {
    if (status != NATS_OK) hang_up(std::string(nats_error(status, action).message()));
  }

  void publish(const Outgoing& message, const std::string& reply) {
    natsMsg* raw = nullptr;
    natsStatus status =
        natsMsg_Create(&raw, message.subject.c_str(), reply.empty() ? nullptr : reply.c_str(),
                       message.data.data(), static_cast<int>(message.data.size()));
    const ClientMessage owned(raw);
    for (const auto& [name, value] : message.headers) {
      if (status == NATS_OK) status = natsMsgHeader_Add(raw, name.c_str(), value.c_str());
    }
    check(status == NATS_OK ? natsConnection_PublishMsg(client_.get(), raw) : status, "send");
  }

  bool flush() {
    unflushed_ = false;
    if (natsConnection_FlushTimeout(client_.get(), milliseconds(timeout_)) != NATS_OK) return false;
    free_retired();
    return true;
  }

  // Under TLS, the client's reading thread writes an alert when the socket is closed. Up to 3.10 it
  // takes no lock for that, so the writing thread must have nothing left to send.
  void let_writer_finish() {
    constexpr std::int64_t kLongestWait = 1000;  // In milliseconds. No work depends on it.
    natsConnection_FlushTimeout(client_.get(), std::min(kLongestWait, milliseconds(timeout_)));
  }

  void add(std::shared_ptr<Letterbox> box) {
    Subscribed& entry = boxes_[box->id] = {box};
    {
      const std::lock_guard hold(Letterboxes::all().mutex);
      Letterboxes::all().by_id.emplace(entry.box->id, std::move(box));
    }
    subscribe(entry);
  }

  void subscribe(Subscribed& entry) {
    if (client_ == nullptr) return;
    natsSubscription* raw = nullptr;
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    void* const id = reinterpret_cast<void*>(entry.box->id);
    natsStatus status = natsConnection_Subscribe(&raw, client_.get(),
                                                 (entry.box->inbox + '*').c_str(), on_message, id);
    entry.subscription.reset(raw);
    // Only what was asked for can come, so none need be dropped.
    if (status == NATS_OK) status = natsSubscription_SetPendingLimits(raw, -1, -1);
    check(status, "subscribe");
  }

  // Stops the server sending, and waits for whatever it had sent.
  void drain(std::uint64_t id) {
    const auto found = boxes_.find(id);
    if (found == boxes_.end() || found->second.subscription == nullptr) return;
    natsSubscription* const subscription = found->second.subscription.get();
    if (natsSubscription_DrainTimeout(subscription, milliseconds(timeout_)) == NATS_OK) {
      natsSubscription_WaitForDrainCompletion(subscription, 2 * milliseconds(timeout_));
    }
    retire(found->second.subscription);
  }

  // The client's reading thread may be using a subscription without a reference to it (3.4 does).
  // So one is destroyed only when that thread has been seen to go on to another message.
  void retire(Subscription& subscription) {
    if (subscription == nullptr) return;
    natsSubscription_Unsubscribe(subscription.get());
    just_retired_.push_back(std::move(subscription));
  }

  void free_retired() {
    retired_.clear();
    just_retired_.clear();
  }

  // What nobody took is given back.
  void forget(std::uint64_t id) {
    const auto entry = boxes_.extract(id);
    if (entry.empty()) return;
    {
      const std::lock_guard hold(Letterboxes::all().mutex);
      Letterboxes::all().by_id.erase(id);
    }
    retire(entry.mapped().subscription);
    Letterbox& box = *entry.mapped().box;
    const std::lock_guard hold(box.mutex);
    for (const Incoming& left : box.arrived) {
      if (client_ == nullptr || !left.is_delivery() || box.keep_alive.count() == 0) continue;
      publish({std::string(left.reply()), "-NAK"}, {});
      unflushed_ = true;
    }
    for (Incoming& left : box.arrived) left.returns_itself = false;
    box.arrived.clear();
  }

  void ring_all() {
    for (const auto& [id, entry] : boxes_) entry.box->bell.ring();
  }

  void hang_up(std::string reason) {
    {
      const std::lock_guard hold(wire_->mutex_);
      wire_->outage_ = std::move(reason);
      wire_->denial_.clear();
    }
    if (client_ == nullptr) return;
    ++wire_->epoch_;
    ring_all();
    dialler_.learn_from(client_.get());
    natsConnection_Close(client_.get());
    for (auto& [id, entry] : boxes_) entry.subscription.reset();
    free_retired();
    client_.reset();
  }

  void redial() {
    absl::StatusOr<Client> client = dialler_.dial();
    if (!client.ok()) return hang_up(std::string(client.status().message()));
    client_ = *std::move(client);
    wire_->max_payload_ = natsConnection_GetMaxPayload(client_.get());
    heard_at_ = RealClock::now();
    ++wire_->epoch_;
    for (auto& [id, entry] : boxes_) subscribe(entry);
    for (Outgoing& answer : std::exchange(owed_, {})) {
      Command again{.kind = Command::Kind::kAnswer, .message = std::move(answer)};
      obey(again);
    }
    ring_all();
  }

  bool has_heard_more() {
    natsStatistics* raw = nullptr;
    if (natsStatistics_Create(&raw) != NATS_OK) throw std::bad_alloc();
    const Unique<natsStatistics, natsStatistics_Destroy> counts(raw);
    std::uint64_t count = 0;
    natsConnection_GetStats(client_.get(), raw);
    natsStatistics_GetCounts(raw, &count, nullptr, nullptr, nullptr, nullptr);
    if (std::exchange(heard_, count) == count) return false;
    retired_ = std::exchange(just_retired_, {});
    return true;
  }

  // The client's own pings would take a link that is slow and full for a dead one.
  void check_health() {
    const char* text = nullptr;
    const natsStatus error = natsConnection_GetLastError(client_.get(), &text);
    if (natsConnection_IsClosed(client_.get())) return hang_up("the connection was lost");
    if (error == NATS_NOT_PERMITTED && text != nullptr) note_denial(text);
    if (has_heard_more()) heard_at_ = RealClock::now();
    if (RealClock::now() < timeout_.after(heard_at_)) return;
    if (!flush() && !has_heard_more()) return hang_up("the server has stopped answering");
    heard_at_ = RealClock::now();
  }

  void note_denial(const std::string& text) {
    {
      const std::lock_guard hold(wire_->mutex_);
      if (std::exchange(wire_->denial_, text) == text) return;
    }
    ring_all();
  }

  void tick() {
    if (client_ != nullptr) check_health();
    if (client_ == nullptr) redial();
    const TimePoint time = RealClock::now();
    std::vector<Outgoing> reminders;
    {
      const std::lock_guard hold(wire_->mutex_);
      const bool hurried = client_ != nullptr && !wire_->held_.empty();
      next_tick_ = time + (hurried ? kTickWhileHolding : kTick);
      for (Wire::Held& held : wire_->held_) {
        if (held.due > time || client_ == nullptr) continue;
        reminders.push_back({std::string(held.answer_to), "+WPI"});
        held.due = time + held.period;
      }
    }
    for (const Outgoing& reminder : reminders) {
      if (client_ != nullptr) publish(reminder, {});
    }
  }

  const std::shared_ptr<Wire> wire_;
  Dialler dialler_;
  Client client_;
  Duration timeout_;
  std::map<std::uint64_t, Subscribed> boxes_;
  std::vector<Subscription> just_retired_;  // Since `heard_` last changed.
  std::vector<Subscription> retired_;
  std::vector<Outgoing> owed_;  // Answers that wait for a connection.
  bool unflushed_ = false;
  bool awaited_ = false;  // A fibre waits for a reply to something that may not have gone yet.
  TimePoint next_tick_;
  TimePoint heard_at_ = RealClock::now();
  std::uint64_t heard_ = 0;
};

absl::StatusOr<std::shared_ptr<NatsLink>> NatsLink::open(const nats::ConnectOptions& options) {
  absl::StatusOr<Dialler> dialler = Dialler::make(options);
  if (!dialler.ok()) return dialler.status();
  absl::StatusOr<Client> client = dialler->dial();
  if (!client.ok()) return client.status();
  return std::make_shared<NatsLink>(*std::move(dialler), *std::move(client), options);
}

NatsLink::NatsLink(Dialler dialler, Client client, const nats::ConnectOptions& options)
    : timeout(options.timeout),
      patience(options.patience),
      inbox(options.inbox_prefix + '.' + random_name() + '.'),
      thread_([operative = std::make_unique<Operative>(wire, std::move(dialler), std::move(client),
                                                       timeout)] {
        sigset_t all;
        sigfillset(&all);
        pthread_sigmask(SIG_BLOCK, &all, nullptr);
        pthread_setname_np(pthread_self(), "weft-nats");
        operative->run();
      }) {}

NatsLink::~NatsLink() {
  {
    const std::lock_guard hold(wire->mutex_);
    wire->closing_ = true;
    wire->work_.notify_one();
  }
  thread_.join();
}

}  // namespace weft::nats::internal
