// Showing ThreadSanitizer each fibre of a pool as a thread of its own, when the environment has
// WEFT_TSAN_FIBRES=1. In any other build or run, all of this does nothing.
//
// 1. A slice runs in its fibre's *context*, which is a thread to the sanitizer, and switching to
//    one orders nothing.
// 2. The scheduler's locks would order every fibre with every other. So its code is `Unseen`: the
//    sanitizer ignores both its accesses and its synchronisation. Running without the variable
//    checks that code.
// 3. What a user may rely on is then put back, by `order_before` and `order_after` on an address:
//    a spawn or a wake-up comes before the fibre's next slice, and a fibre's end before the end of
//    the wait for its group. A channel or a lock orders its users by its own lock, which is never
//    biased.
// 4. What belongs to a thread, such as its stack, is used by each of its fibres in turn, and is
//    excused. What passes from one thread to another while unseen is ordered by hand.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "weft/core/internal/config.h"

namespace weft::internal {

// Every fibre is ordered before this as it comes to wait. The collector acts on fibres that it has
// seen waiting, so its work, and the return of `collect`, come after.
inline constexpr char kAtRest = 0;

#ifdef WEFT_THREAD_SANITIZER

bool checks_fibres() noexcept;

// Gives whether the calling thread was unseen before.
bool set_unseen(bool unseen) noexcept;

// These two work even where it is unseen.
void order_before(const void* address) noexcept;
void order_after(const void* address) noexcept;

void excuse_races(const void* start, std::size_t size) noexcept;
void excuse_this_thread() noexcept;

std::uint32_t next_race_identity() noexcept;
struct RaceIdentity {
  std::uint32_t number = next_race_identity();
};

// A worker's contexts. Each costs the sanitizer much memory, so fibres whose numbers agree share.
class RaceContexts {
 public:
  RaceContexts() = default;
  ~RaceContexts();
  RaceContexts(const RaceContexts&) = delete;
  RaceContexts& operator=(const RaceContexts&) = delete;

  void run(RaceIdentity identity, void (*call)(void*), void* argument) noexcept;
  // Orders the calling thread after all of them.
  void join() noexcept;

 private:
  std::array<void*, 61> contexts_ = {};
};

#else

constexpr bool checks_fibres() noexcept { return false; }
inline bool set_unseen(bool /*unseen*/) noexcept { return false; }
inline void order_before(const void* /*address*/) noexcept {}
inline void order_after(const void* /*address*/) noexcept {}
inline void excuse_races(const void* /*start*/, std::size_t /*size*/) noexcept {}
inline void excuse_this_thread() noexcept {}

struct RaceIdentity {};
struct RaceContexts {
  static void run(RaceIdentity /*identity*/, void (*call)(void*), void* argument) noexcept {
    call(argument);
  }
  static void join() noexcept {}
};

#endif

template <bool kUnseen>
class Visibility {
 public:
  Visibility() noexcept : before_(set_unseen(kUnseen)) {}
  ~Visibility() { set_unseen(before_); }
  Visibility(const Visibility&) = delete;
  Visibility& operator=(const Visibility&) = delete;

 private:
  const bool before_;
};

using Unseen = Visibility<true>;
using SeenAgain = Visibility<false>;

}  // namespace weft::internal
