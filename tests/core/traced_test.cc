// `Traced`, and the ways in which goroutines leak, written with shared objects.
#include <functional>
#include <map>
#include <string>

#include "tests/support.h"

namespace weft::test {
namespace {

struct Base {
  int number = 0;
};

struct Node : Base {
  explicit Node(std::atomic<int>& count) : farewell(count) {}
  Farewell farewell;
  Traced<Node> next;
};

TEST(Traced, IsASharedPointer) {
  std::atomic<int> destroyed = 0;
  Traced<Node> first = make_traced<Node>(destroyed);
  Traced<const Base> second = first;
  first->number = 7;
  EXPECT_EQ(second.get(), first.get());
  first.reset();
  EXPECT_FALSE(first);
  EXPECT_EQ((*second).number, 7);
  collect();
  EXPECT_EQ(destroyed, 0);
  second = nullptr;
  EXPECT_EQ(destroyed, 1);
  EXPECT_EQ(make_traced<Base>(3)->number, 3);
}

TEST(Traced, ALongListGoesInConstantStackAndACycleIsCollected) {
  std::atomic<int> destroyed = 0;
  for (const bool cyclic : {false, true}) {
    Traced<Node> head = make_traced<Node>(destroyed);
    Node* const tail = head.get();
    for (int i = 1; i < kHuge / 10; ++i) {
      Traced<Node> node = make_traced<Node>(destroyed);
      node->next = std::move(head);
      head = std::move(node);
    }
    if (cyclic) tail->next = head;
    head.reset();
    if (cyclic) collect();
    EXPECT_EQ(destroyed.exchange(0), kHuge / 10);
  }
}

TEST(Traced, AConstructorThatThrowsLeavesNothing) {
  struct Fussy {
    Fussy() { throw std::runtime_error("no"); }
    Channel<int> ends = channel<int>();
  };
  EXPECT_THAT([] { return make_traced<Fussy>(); }, throws<std::runtime_error>("no"));
}

// A Go struct: its channels, and a mutex and a wait group made of channels.
struct Shared {
  Shared() { EXPECT_TRUE(mutex.out.try_write(0)); }
  Channel<int> a = channel<int>();
  Channel<int> b = channel<int>();
  Channel<int> buffered = channel<int>(1);
  Channel<int> mutex = channel<int>(1);
  Traced<Shared> peer;
  weft::vector<Traced<Shared>> children;
  Channel<Traced<Shared>> mail = channel<Traced<Shared>>(1);
};
using State = Traced<Shared>;

Task<> receive(State s) { co_await s->a.in.read(); }
Task<> send(State s) { co_await s->a.out.write(1); }
Task<> range(State s) {
  while (co_await s->a.in.next()) {
  }
}
Task<> lock_and_send(State s) {
  co_await s->mutex.in.read();
  co_await s->a.out.write(1);
  co_await s->mutex.out.write(0);
}
Task<> until_stopped(State s) {
  while ((co_await select(s->a.in.read(), s->b.in.read())).index() == 0) {
  }
}

const std::map<std::string, Task<> (*)(State)>& leaks() {
  static const std::map<std::string, Task<> (*)(State)> kLeaks = {
      {"receive with no sender", receive},
      {"send with no receiver", send},
      {"select with no peer", until_stopped},
      {"range that is never closed",
       [](State s) -> Task<> {
         for (int i = 0; i < 3; ++i) spawn(range(s));
         co_await send(s);
       }},
      {"start without stop",
       [](State s) -> Task<> {
         spawn(until_stopped(s));
         co_await send(s);
       }},
      {"double send",
       [](State s) -> Task<> {
         spawn([s]() -> Task<> {
           co_await send(s);
           co_await send(s);
         });
         co_await receive(s);
       }},
      {"early return", [](State s) -> Task<> { co_return spawn(send(s)); }},
      {"many senders and one receive",
       [](State s) -> Task<> {
         for (int i = 0; i < 5; ++i) spawn(send(s));
         co_await receive(s);
       }},
      {"timeout strands the sender",
       [](State s) -> Task<> {
         co_await select(s->a.in.read(), timeout(0s));
         spawn(send(s));
       }},
      {"full buffer",
       [](State s) -> Task<> {
         for (;;) co_await s->buffered.out.write(1);
       }},
      {"double lock",
       [](State s) -> Task<> {
         for (;;) co_await s->mutex.in.read();
       }},
      {"send while holding the receiver's lock",
       [](State s) -> Task<> {
         for (int i = 0; i < 2; ++i) spawn(lock_and_send(s));
         co_return;
       }},
      {"locks in opposite orders",
       [](State s) -> Task<> {
         const auto both = [](State first, State second) -> Task<> {
           co_await first->mutex.in.read();
           co_await yield();
           co_await second->mutex.in.read();
         };
         const State other = make_traced<Shared>();
         spawn(both, s, other);
         co_await both(other, s);
       }},
      {"wait group that is one short",
       [](State s) -> Task<> {
         for (int i = 0; i < 2; ++i) spawn(send(s));
         for (int i = 0; i < 3; ++i) co_await receive(s);
       }},
      {"parent and child wait on each other",
       [](State s) -> Task<> { (co_await scope(receive(s))).IgnoreError(); }},
      {"objects that point to each other",
       [](State s) -> Task<> {
         s->peer = make_traced<Shared>();
         s->peer->peer = s;
         spawn(receive(s->peer));
         co_await receive(s);
       }},
      {"subscribers that nobody publishes to",
       [](State s) -> Task<> {
         for (int i = 0; i < 3; ++i) spawn(range(s->children.emplace_back(make_traced<Shared>())));
         co_await receive(s);
       }},
      {"request that is never served",
       [](State s) -> Task<> {
         const State reply = make_traced<Shared>();
         co_await s->mail.out.write(reply);
         co_await receive(reply);
       }},
      {"object in its own mailbox", [](State s) -> Task<> {
         co_await s->mail.out.write(s);
         co_await receive(s);
       }}};
  return kLeaks;
}

TEST(Traced, LetsEveryKindOfLeakBeReclaimed) {
  const auto ignore = [](const absl::Status& /*status*/) {};
  Pool pool({.threads = 2, .on_lock_up = ignore});
  for (const auto& [name, leak] : leaks()) {
    SCOPED_TRACE(name);
    EXPECT_OK(run(leak(make_traced<Shared>()), {.on_lock_up = ignore}));
    EXPECT_EQ(stats().live_fibres, 0);
    pool.spawn(leak(make_traced<Shared>()));
    EXPECT_OK(pool.wait());
    collect();
    EXPECT_EQ(stats().live_channels, 0);
  }
}

TEST(Traced, AnEndThatComesFromDestroyingACycleIsALockUp) {
  EXPECT_EQ(sync_wait([]() -> Task<> {
              State state = make_traced<Shared>();
              state->peer = state;
              const In<int> in = std::move(state->a.in);
              state.reset();
              co_await in.next();
            }).code(),
            absl::StatusCode::kAborted);
}

TEST(Traced, KeepsAFibreWhileAnythingLiveHoldsAPointer) {
  Pool pool({.threads = 1, .strict = true});
  const State state = make_traced<Shared>();
  pool.spawn(receive(state));
  ASSERT_TRUE(eventually([&] { return pool.stats().waiting_fibres == 1; }));
  collect();
  EXPECT_TRUE(state->a.out.try_write(1));
  EXPECT_OK(pool.wait());
}

}  // namespace
}  // namespace weft::test
