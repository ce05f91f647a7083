// Channels that one worker uses for long enough to bias their locks, while another thread reads,
// writes, copies their endpoints and cancels. The tokens that go round must all be there at the
// end, and a cancelled fibre must not stay parked.
//
// A sanitizer's atomics are all barriers, so run this with --config=opt too.
#include <atomic>
#include <optional>
#include <thread>
#include <vector>

#include "runtime/core/channel/channel_lock.h"
#include "stress/driver.h"

namespace stress {
namespace {

using weft::In;
using weft::Out;
using weft::Task;

constexpr int kTurnLength = 8 * weft::internal::ChannelLock::kStreak;

// Counts itself, so a token that is lost or doubled shows.
struct Token {
  explicit Token(std::atomic<int>& live) : count(&live) { ++live; }
  Token(Token&& other) noexcept : count(std::exchange(other.count, nullptr)) {}
  ~Token() {
    if (count != nullptr) --*count;
  }
  std::atomic<int>* count;
};

template <typename T>
Task<> relay(In<T> in, In<T> quiet, bool selects, Out<T> out) {
  if (!selects) {
    for (;;) co_await out.write(co_await in.read());
  }
  for (;;) co_await out.write(std::get<0>(co_await weft::select(in.read(), quiet.read())));
}

// Takes the only token out of the ring, if it can, and puts it back.
template <typename T, typename Sound>
void interfere(Random& random, const std::vector<weft::Channel<T>>& ring, Sound sound) {
  const weft::Channel<T>& at = ring[random.below(static_cast<int>(ring.size()))];
  const Out<T> spare = at.out;
  std::optional<T> token = at.in.try_read();
  if (!token) return;
  check(sound(*token), "a token was damaged");
  for (const weft::Channel<T>& other : ring) check(!other.in.try_read(), "a token was doubled");
  check(spare.blocking_write(*std::move(token)), "the ring has broken");
}

template <typename T, typename Sound>
void go_round(Random& random, T token, Sound sound) {
  weft::Pool pool({.threads = some_workers(random)});
  const weft::Channel<T> quiet = weft::channel<T>();
  // Held here, so that no fibre starves in place of being cancelled.
  std::vector<weft::Channel<T>> ring(random.between(2, 4));
  for (weft::Channel<T>& link : ring) link = weft::channel<T>(random.one_in(4) ? 1 : 0);
  for (std::size_t i = 0; i < ring.size(); ++i) {
    pool.spawn(relay(ring[i].in, quiet.in, random.one_in(3), ring[(i + 1) % ring.size()].out));
  }
  check(ring[0].out.blocking_write(std::move(token)), "the ring has broken");
  for (int turns = random.between(1, 30); turns > 0; --turns) {
    const std::int64_t enough = pool.stats().messages + random.between(1, kTurnLength);
    while (pool.stats().messages < enough) std::this_thread::yield();  // A lost token hangs.
    if (turns > 1) interfere(random, ring, sound);
  }
  pool.stop();
  check(absl::IsCancelled(pool.wait()), "the pool was not cancelled");
}

void round(Random& random) {
  if (random.one_in(2)) {
    const std::uint64_t word = random.seed();
    return go_round(random, word, [word](std::uint64_t token) { return token == word; });
  }
  std::atomic<int> live = 0;
  go_round(random, Token(live), [&](const Token& token) { return token.count == &live; });
  check(live == 0, "a token was not destroyed exactly once");
}

}  // namespace
}  // namespace stress

int main(int argc, char** argv) { return stress::run_rounds(argc, argv, stress::round); }
