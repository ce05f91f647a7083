// Random networks whose outcome is not determined: shared and buffered channels, selects with
// timeouts, scopes, exceptions, stopped pools, nested runs and the fibres that they leave behind.
// What must hold however they go:
//
// - A value is read at most once, and only if it was written; one written to a rendezvous is read.
// - Once a fibre has been reclaimed on a channel, nobody comes to the other end unless it is
// closed.
// - Everything that is constructed is destroyed, and every fibre ends.
#include <array>
#include <atomic>
#include <chrono>
#include <memory>
#include <thread>

#include "stress/driver.h"

namespace stress {
namespace {

using std::chrono::microseconds;
using weft::Task;

constexpr int kChannels = 6;
constexpr int kMostValues = 1 << 14;
constexpr auto kRelaxed = std::memory_order_relaxed;  // So that it hides no race.

struct Ledger {
  struct Entry {
    std::atomic<int> written_to = -1;
    std::atomic<int> reads = 0;
  };

  std::vector<Entry> entries = std::vector<Entry>(kMostValues);
  std::atomic<int> issued = 0;
  std::atomic<int> objects = 0;
  std::array<bool, kChannels> buffered = {};
  // By channel and side: whether a fibre was reclaimed while it waited there.
  std::array<std::array<std::atomic<bool>, 2>, kChannels> reclaimed = {};
};

class Counted {
 public:
  explicit Counted(Ledger& ledger) : ledger_(&ledger) { ledger_->objects.fetch_add(1, kRelaxed); }
  Counted(const Counted& other) : Counted(*other.ledger_) {}
  Counted& operator=(const Counted&) = default;
  ~Counted() { ledger_->objects.fetch_sub(1, std::memory_order_release); }

  Ledger& ledger() const { return *ledger_; }

 private:
  Ledger* ledger_;
};

struct Value;
using Ends = weft::Channel<Value>;  // Either side may be empty.
using Hand = std::array<Ends, kChannels>;

struct Value {
  Counted counted;
  int id;
  int gift_channel;
  Ends gift;
};

// One fibre's random walk.
class Walker {
 public:
  Walker(Ledger& ledger, Hand hand, std::uint64_t seed, int depth, bool cancellable)
      : ledger_(ledger),
        counted_(ledger),
        hand_(std::move(hand)),
        random_(seed),
        depth_(depth),
        cancellable_(cancellable) {}

  ~Walker() {
    if (waiting_ != nullptr && !cancellable_) waiting_->store(true, kRelaxed);
  }

  Walker(const Walker&) = delete;
  Walker& operator=(const Walker&) = delete;

  // The task is counted before it starts, so the round cannot end and take the ledger away.
  static Task<> start(Counted counted, Hand hand, std::uint64_t seed, int depth, bool cancellable) {
    Walker walker(counted.ledger(), std::move(hand), seed, depth, cancellable);
    for (int steps = walker.random_.between(1, 40); steps > 0; --steps) co_await walker.step();
  }

  static Hand some_of(const Hand& hand, Random& random) {
    Hand some;
    for (int c = 0; c < kChannels; ++c) {
      if (random.one_in(2)) some[c].in = hand[c].in;
      if (random.one_in(2)) some[c].out = hand[c].out;
    }
    return some;
  }

 private:
  void approach(int channel, int side) {
    if (!ledger_.reclaimed[channel][1 - side].load(kRelaxed)) return;
    namespace in = weft::internal;
    const Ends& ends = hand_[channel];
    // The caller's own side has no endpoints only if the channel is closed.
    check(side == 0 ? !in::has_endpoints(*in::EndpointAccess::of(ends.in).channel, in::kRead)
                    : !in::has_endpoints(*in::EndpointAccess::of(ends.out).channel, in::kWrite),
          "a live fibre was reclaimed");
  }

  Value new_value() {
    const int gift = random_.below(kChannels);
    Value value{counted_, ledger_.issued.fetch_add(1, kRelaxed), gift, {}};
    check(value.id < kMostValues, "the ledger is too small");
    if (random_.one_in(8)) value.gift.in = hand_[gift].in;
    if (random_.one_in(8)) value.gift.out = hand_[gift].out;
    return value;
  }

  void wrote(int id, int channel) { ledger_.entries[id].written_to.store(channel, kRelaxed); }

  void received(Value value) {
    ledger_.entries[value.id].reads.fetch_add(1, kRelaxed);
    if (value.gift.in) hand_[value.gift_channel].in = std::move(value.gift.in);
    if (value.gift.out) hand_[value.gift_channel].out = std::move(value.gift.out);
  }

  Task<> read(int c) {
    approach(c, 0);
    if (random_.one_in(2)) {
      if (random_.one_in(4)) {
        if (auto value = hand_[c].in.try_read()) received(*std::move(value));
      } else if (auto value = co_await hand_[c].in.next()) {
        received(*std::move(value));
      }
      co_return;
    }
    waiting_ = ledger_.reclaimed[c].data();
    Value value = co_await hand_[c].in.read();
    waiting_ = nullptr;
    received(std::move(value));
  }

  Task<> write(int c) {
    approach(c, 1);
    Value value = new_value();
    const int id = value.id;
    if (random_.one_in(2)) {
      if (co_await hand_[c].out.offer(std::move(value))) wrote(id, c);
      co_return;
    }
    waiting_ = &ledger_.reclaimed[c][1];
    co_await hand_[c].out.write(std::move(value));
    waiting_ = nullptr;
    wrote(id, c);
  }

  Task<> select(int from, int to) {
    approach(from, 0);
    approach(to, 1);
    Value value = new_value();
    const int id = value.id;
    const weft::Duration limit =
        random_.one_in(2) ? weft::Duration::infinite() : microseconds(random_.below(200));
    auto got = co_await weft::select(hand_[from].in.read(), hand_[to].out.write(std::move(value)),
                                     hand_[from].in.read(), weft::timeout(limit));
    if (got.index() == 0) received(std::move(std::get<0>(got)));
    if (got.index() == 1) wrote(id, to);
    if (got.index() == 2) received(std::move(std::get<2>(got)));
  }

  Task<> child(bool cancellable) {
    return start(counted_, some_of(hand_, random_), random_.seed(), depth_ + 1, cancellable);
  }

  // A fibre in a scope may be reclaimed so that its parent can go on, and one that a run leaves may
  // be adopted by a pool that stops.
  Task<> branch() {
    const int how = random_.below(6);
    if (how < 3) co_return weft::spawn(child(cancellable_));
    if (how == 3)
      co_return weft::run(child(true), {.strict = random_.one_in(2), .on_lock_up = ignore})
          .IgnoreError();
    const weft::Duration limit =
        how == 4 ? weft::Duration::infinite() : microseconds(random_.below(500));
    (co_await weft::scope(child(true), {.timeout = limit, .strict = random_.one_in(2)}))
        .IgnoreError();
  }

  Task<> step() {
    const int c = random_.below(kChannels);
    const int other = random_.below(kChannels);
    const int what = random_.below(40);
    if (what < 13 && hand_[c].in) {
      co_await read(c);
    } else if (what < 26 && hand_[c].out) {
      co_await write(c);
    } else if (what < 34 && hand_[c].in && hand_[other].out) {
      co_await select(c, other);
    } else if (what >= 34 && what < 37 && depth_ < 2) {
      co_await branch();
    } else if (what == 37) {
      hand_[c] = {};
    } else if (what == 38 && cancellable_ && depth_ > 0 && random_.one_in(4)) {
      throw std::runtime_error("thrown on purpose by the stress test");
    } else {
      co_await weft::yield();
    }
  }

  Ledger& ledger_;
  Counted counted_;
  Hand hand_;
  Random random_;
  int depth_;
  bool cancellable_;
  std::atomic<bool>* waiting_ = nullptr;
};

void audit(const Ledger& ledger) {
  for (int id = 0; id < ledger.issued; ++id) {
    const int channel = ledger.entries[id].written_to;
    const int reads = ledger.entries[id].reads;
    check(reads <= (channel >= 0 ? 1 : 0), "a value was repeated, or read without being written");
    check(channel < 0 || ledger.buffered[channel] || reads == 1, "a value was lost");
  }
}

void round(Random& random) {
  Ledger ledger;
  std::vector<std::unique_ptr<weft::Pool>> pools;
  for (int count = random.between(1, 3); count > 0; --count) {
    pools.push_back(std::make_unique<weft::Pool>(weft::Pool::Options{
        .threads = some_workers(random),
        .on_error =
            [](const absl::Status& status) {
              check(status.message().find("on purpose") != absl::string_view::npos,
                    status.ToString());
            },
        .on_lock_up = ignore}));
  }
  const bool stopping = random.one_in(3);
  {
    Hand all;
    for (int c = 0; c < kChannels; ++c) {
      ledger.buffered[c] = random.one_in(3);
      all[c] = weft::channel<Value>(ledger.buffered[c] ? random.between(1, 3) : 0);
    }
    for (int fibres = random.between(2, 16); fibres > 0; --fibres) {
      const int pool = random.below(static_cast<int>(pools.size()));
      pools[pool]->spawn(Walker::start(Counted(ledger), Walker::some_of(all, random), random.seed(),
                                       0, stopping && pool == 0));
    }
    // The main thread takes part too.
    for (int tries = random.below(50); tries > 0; --tries) {
      const std::optional<Value> value = all[random.below(kChannels)].in.try_read();
      if (value) ledger.entries[value->id].reads.fetch_add(1, kRelaxed);
    }
  }
  if (stopping) {
    std::this_thread::sleep_for(microseconds(random.below(2000)));
    pools.front()->stop();
  }
  // Fibres that a run left behind are in no pool.
  for (const auto& pool : pools) pool->wait().IgnoreError();
  while (ledger.objects.load(std::memory_order_acquire) != 0) {
    std::this_thread::sleep_for(microseconds(100));
  }
  audit(ledger);
}

}  // namespace
}  // namespace stress

int main(int argc, char** argv) { return stress::run_rounds(argc, argv, stress::round); }
