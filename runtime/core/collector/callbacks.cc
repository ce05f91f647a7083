#include "runtime/core/collector/callbacks.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <stop_token>

#include "runtime/core/base/memory.h"
#include "runtime/core/channel/channel_table.h"

namespace weft::internal {
namespace {

constexpr std::uintptr_t kWord = sizeof(void*);

// A callback begins with these. Its function object follows, and then a pointer to the token's
// state.
enum Link : std::uintptr_t {
  kFunction = 0,
  kPrevious = kWord,
  kNext = 2 * kWord,
  kWhileRunning = 3 * kWord,  // Into the stack of the thread that runs it.
  kDone = 4 * kWord,          // 32 bits.
  kAfterLink = 5 * kWord,
};
// In that state. The flags are 1 for a request and 2 for a lock, and 4 for each source.
enum State : std::uintptr_t { kFlags = 4, kHead = 8 };

constexpr std::uintptr_t kLargestFunctionObject = 512;

#ifdef __GLIBCXX__
static_assert(sizeof(std::stop_callback<void (*)()>) == kAfterLink + 2 * kWord &&
              std::endian::native == std::endian::little);
#endif

// Other threads change the links, under a lock that this cannot take.
template <typename T = std::uintptr_t>
__attribute__((no_sanitize("address", "thread"))) T peek(std::uintptr_t address) {
  return *reinterpret_cast<const volatile T*>(address);  // NOLINT(performance-no-int-to-ptr)
}

// False too if `address` cannot be read.
bool holds(std::uintptr_t address, std::uint32_t value) {
  const int before = errno;
  const long result = syscall(SYS_futex, address, FUTEX_CMP_REQUEUE_PRIVATE, 0, 0, address, value);
  errno = before;
  return result == 0;
}

// A frame may have a stale pointer into this very search's stack, where `target` is sure to be.
bool points_to(std::uintptr_t address, std::uintptr_t target) {
  constexpr std::uintptr_t kOwnLocals = 1024;
  const auto here = reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0));
  return address - (here - kOwnLocals) > 2 * kOwnLocals &&
         holds(address, static_cast<std::uint32_t>(target)) &&
         holds(address + 4, static_cast<std::uint32_t>(target >> 32));
}

bool may_be_object(std::uintptr_t word) { return word >= 4096 && word % kWord == 0; }

template <typename Test>
bool any_state(std::uintptr_t link, std::uintptr_t end, Test test) {
  end = std::min(end, link + kAfterLink + kLargestFunctionObject + kWord);
  for (std::uintptr_t at = link + kAfterLink - kWord; (at += kWord) + kWord <= end;) {
    if (may_be_object(peek(at)) && test(peek(at))) return true;
  }
  return false;
}

bool is_listed(std::uintptr_t link, std::uintptr_t end) {
  const auto begins_with_it = [link](std::uintptr_t state) {
    return points_to(state + kHead, link) && !holds(state + kFlags, 0);
  };
  for (std::uintptr_t previous = peek(link + kPrevious);;) {
    if (previous == 0 ? any_state(link, end, begins_with_it)
                      : may_be_object(previous) && points_to(previous + kNext, link)) {
      return true;
    }
    const std::uintptr_t since = peek(link + kPrevious);
    if (since == previous) return false;
    previous = since;
  }
}

bool is_running(std::uintptr_t link, std::uintptr_t end) {
  constexpr std::uint32_t kMostSources = 8;
  const std::uintptr_t flag = peek(link + kWhileRunning);
  const auto* const pointer = reinterpret_cast<void*>(flag);  // NOLINT(performance-no-int-to-ptr)
  if (flag < 4096 || peek(link + kPrevious) != 0 || is_channel_record(pointer)) return false;
  return any_state(link, end, [](std::uintptr_t state) {
    for (std::uint32_t sources = 1; sources <= kMostSources; ++sources) {
      if (holds(state + kFlags, 4 * sources + 1)) return true;
    }
    return false;
  });
}

}  // namespace

bool CallbackFinder::finds_in(std::uintptr_t start, std::uintptr_t end) const noexcept {
  for (std::uintptr_t link = (start + kWord - 1) / kWord * kWord; link + kAfterLink + kWord <= end;
       link += kWord) {
    const std::uintptr_t function = peek(link + kFunction);
    if (function < 4096 || peek<std::uint32_t>(link + kDone) != 0 ||
        (peek(link + kPrevious) | peek(link + kNext)) % kWord != 0 || !code_->has(function)) {
      continue;
    }
    // It goes from listed to running to done, so they are tried in that order.
    if ((peek(link + kWhileRunning) == 0 && is_listed(link, end)) || is_running(link, end)) {
      return true;
    }
  }
  return false;
}

bool CallbackFinder::may_own_one(std::uintptr_t start, std::uintptr_t end) noexcept {
  if (!has_immovable_objects.load()) return false;
  for (std::uintptr_t at = (start + kWord - 1) / kWord * kWord; at + kWord <= end; at += kWord) {
    const auto* const anchored = peek<const ChannelState*>(at);
    if (is_channel_record(anchored) &&
        (anchored->is(ChannelKind::kTraced) || anchored->is(ChannelKind::kStorage))) {
      return true;
    }
  }
  return false;
}

}  // namespace weft::internal
