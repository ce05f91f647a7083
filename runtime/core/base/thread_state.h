// What the runtime keeps for each thread: counters, and caches of free memory.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "runtime/core/base/slabs.h"
#include "runtime/core/base/sync.h"

// See per_thread.h.
#ifdef WEFT_DYNAMIC_TLS
#define WEFT_STATIC_TLS
#else
#define WEFT_STATIC_TLS [[gnu::tls_model("initial-exec")]]
#endif

namespace weft::internal {

class Failure;

// Records are never freed. One whose thread has ended goes, with its counts, to a new thread.
struct alignas(kCacheLine) ThreadState {
  static constexpr std::size_t kSizeClasses = 153;  // See memory.h.
  static constexpr std::uint16_t kNoToken = 0x7fff;

  // See biased_lock.h. Tokens count from 1, and each but `kNoToken` belongs to one record.
  std::uint16_t token = kNoToken;
  std::atomic<bool> in_biased_section = false;

  Published<std::int64_t> fibres_spawned;
  Published<std::int64_t> fibres_ended;
  Published<std::int64_t> fibres_collected;
  Published<std::int64_t> channels_opened;
  Published<std::int64_t> channels_freed;
  Published<std::int64_t> live_frames;
  // `Traced` objects, vectors and buffers that the collector looks into.
  Published<std::int64_t> traced_made;
  Published<std::int64_t> traced_ended;
  Published<std::int64_t> passes;
  // Grows whenever this thread may have made garbage.
  Published<std::int64_t> activity;

  // As `std::uncaught_exceptions`, which costs a call and a look-up of thread-local storage.
  int uncaught_exceptions() const noexcept { return static_cast<int>(*uncaught); }
  const unsigned* uncaught = nullptr;

  std::int64_t spawns_checked = 0;  // `fibres_spawned`, when the collector was last told.
  // How often it has used a channel that another thread used last.
  std::uint64_t handovers = 0;
  // Its uses of buffers that had no bias, for `time_to_gather`.
  std::uint64_t buffer_uses = 0;

  // It has just moved a run of values under one lock, and so need not `give_way`.
  bool moved_a_run = false;

  // The frame whose promise is about to be constructed.
  const void* new_frame = nullptr;
  std::size_t new_frame_size = 0;

  // The last frame that was destroyed during an exception, and is not yet free.
  void* unwound_frame = nullptr;
  std::size_t unwound_frame_size = 0;

  // What a destructor can do that might let a stuck fibre run again: see collector/reclaimer.h.
  std::uint64_t endpoints_moved = 0;
  std::uint64_t values_moved = 0;

  // Set while something that no fibre holds is destroyed for a failure.
  const Failure* discarding = nullptr;

  ObjectCache free_channels;
  std::array<ObjectCache, kSizeClasses> free_objects;

  // See `without_recursion`.
  int teardown_depth = 0;
  void* teardown_backlog = nullptr;

  alignas(void*) std::array<std::byte, 512> locals = {};  // See per_thread.h.

  ThreadState* next = nullptr;  // Set before the record is published.
  std::atomic<bool> in_use = true;
};

WEFT_STATIC_TLS extern constinit thread_local ThreadState* this_thread_state;

ThreadState& acquire_thread_state() noexcept;

inline ThreadState& thread_state() noexcept {
  ThreadState* state = this_thread_state;
  return state != nullptr ? *state : acquire_thread_state();
}

const ThreadState& thread_with_token(std::uint16_t token) noexcept;

// The sum of one counter over all threads.
std::int64_t total(Published<std::int64_t> ThreadState::* counter);

// Calls `destroy(object)`: now, or if such calls are already nested deeply, before the outermost
// returns. Objects that own each other in a long chain are so destroyed in constant stack.
void without_recursion(void (*destroy)(void*), void* object) noexcept;

// Calls `destroy(object)` after everything that `without_recursion` has put off.
void after_teardown(void (*destroy)(void*), void* object) noexcept;

}  // namespace weft::internal
