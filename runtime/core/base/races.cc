#include "runtime/core/base/races.h"

#ifdef WEFT_THREAD_SANITIZER

#include <link.h>
#include <pthread.h>
#include <sanitizer/tsan_interface.h>

#include <algorithm>
#include <atomic>
#include <span>
#include <utility>

#include "runtime/core/base/process.h"

// NOLINTBEGIN(readability-identifier-naming): ThreadSanitizer's names.
extern "C" {
void AnnotateIgnoreReadsBegin(const char* file, int line);
void AnnotateIgnoreReadsEnd(const char* file, int line);
void AnnotateIgnoreSyncBegin(const char* file, int line);
void AnnotateIgnoreSyncEnd(const char* file, int line);
void AnnotateBenignRaceSized(const char* file, int line, const volatile void* start,
                             std::size_t size, const char* description);
}
// NOLINTEND(readability-identifier-naming)

namespace weft::internal {
namespace {

thread_local bool is_unseen = false;

int excuse_thread_locals(dl_phdr_info* module, std::size_t /*size*/, void* /*unused*/) {
  for (const auto& segment : std::span(module->dlpi_phdr, module->dlpi_phnum)) {
    if (segment.p_type == PT_TLS && module->dlpi_tls_data != nullptr) {
      excuse_races(module->dlpi_tls_data, segment.p_memsz);
    }
  }
  return 0;
}

}  // namespace

bool checks_fibres() noexcept {
  static const bool kWanted = switched_on("WEFT_TSAN_FIBRES");
  return kWanted;
}

// Ignoring reads ignores writes too.
__attribute__((no_sanitize("thread"))) bool set_unseen(bool unseen) noexcept {
  const bool before = is_unseen;
  if (unseen == before || !checks_fibres()) return before;
  is_unseen = unseen;
  (unseen ? AnnotateIgnoreReadsBegin : AnnotateIgnoreReadsEnd)(__FILE__, __LINE__);
  (unseen ? AnnotateIgnoreSyncBegin : AnnotateIgnoreSyncEnd)(__FILE__, __LINE__);
  return before;
}

void order_before(const void* address) noexcept {
  if (!checks_fibres()) return;
  const SeenAgain seen;
  __tsan_release(const_cast<void*>(address));
}

void order_after(const void* address) noexcept {
  if (!checks_fibres()) return;
  const SeenAgain seen;
  __tsan_acquire(const_cast<void*>(address));
}

void excuse_races(const void* start, std::size_t size) noexcept {
  if (checks_fibres()) AnnotateBenignRaceSized(__FILE__, __LINE__, start, size, "one thread's own");
}

// Only the stack below this call, since fibres may share what their host has further up.
void excuse_this_thread() noexcept {
  thread_local bool excused = false;
  pthread_attr_t attributes;
  if (!checks_fibres() || std::exchange(excused, true) ||
      pthread_getattr_np(pthread_self(), &attributes) != 0) {
    return;
  }
  void* lowest = nullptr;
  std::size_t size = 0;
  pthread_attr_getstack(&attributes, &lowest, &size);
  pthread_attr_destroy(&attributes);
  const auto used = reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0)) -
                    reinterpret_cast<std::uintptr_t>(lowest);
  excuse_races(lowest, std::min(used, size));
  dl_iterate_phdr(excuse_thread_locals, nullptr);
}

std::uint32_t next_race_identity() noexcept {
  static std::atomic<std::uint32_t> made = 0;
  return made.fetch_add(1, std::memory_order_relaxed);
}

RaceContexts::~RaceContexts() {
  const Unseen unseen;
  for (void* context : contexts_) {
    if (context != nullptr) __tsan_destroy_fiber(context);
  }
}

void RaceContexts::join() noexcept {
  const SeenAgain seen;
  void* const outside = __tsan_get_current_fiber();
  for (void* context : contexts_) {
    if (context == nullptr) continue;
    __tsan_switch_to_fiber(context, __tsan_switch_to_fiber_no_sync);
    __tsan_switch_to_fiber(outside, 0);
  }
}

void RaceContexts::run(RaceIdentity identity, void (*call)(void*), void* argument) noexcept {
  void* context = nullptr;
  {
    const Unseen unseen;
    void*& slot = contexts_[identity.number % contexts_.size()];
    if (slot == nullptr) {
      slot = __tsan_create_fiber(0);
      __tsan_set_fiber_name(slot, "weft fibre");
    }
    context = slot;
  }
  const SeenAgain seen;
  void* const outside = __tsan_get_current_fiber();
  __tsan_switch_to_fiber(context, __tsan_switch_to_fiber_no_sync);
  call(argument);
  __tsan_switch_to_fiber(outside, __tsan_switch_to_fiber_no_sync);
}

}  // namespace weft::internal

#endif
