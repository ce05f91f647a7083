// A channel.
//
// Invariants, all under `lock`:
// - Readers and writers never both wait, unless they are arms of one select or of a decided one.
// - Readers wait only when the buffer holds no value; writers only when it has no room.
// - A side that has lost its last endpoint never gets another, and a closed channel stays closed.
//   Nothing waits for such a side, unless ending.h holds its end back, but the arms of selects.
//   They stay so that a select can always be found through its first channel.
// - `version[side]` changes whenever a waiter of that side leaves, an endpoint of the opposite side
//   comes, goes or moves, or (for kWrite) a block leaves the buffer. The collector relies on this.
// - The record is never unmapped, and its lock and versions survive reuse. So while a
//   `StalePointers` lives, a stale pointer may be locked, and its version compared.
// - All zeros is a record with nothing in it.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <source_location>
#include <utility>

#include "runtime/core/base/sync.h"
#include "runtime/core/channel/buffer.h"
#include "runtime/core/channel/channel_lock.h"
#include "runtime/core/scheduler/fibre.h"
#include "weft/core/internal/selection.h"

namespace weft::internal {

// The collector's claim on a fibre that it has found stuck, and will come back for. It is guarded
// by the lock of the fibre's channel.
struct Sentence {
  Fibre* fibre = nullptr;  // Null once it has been lifted.
  ChannelState* channel = nullptr;
  std::atomic<bool>* disturbed =
      nullptr;  // Set if the fibre leaves in a way that was not foreseen.
};

void pass_sentence(Fibre& fibre, Sentence& sentence) noexcept;
void lift_sentence(Fibre& fibre, bool foreseen) noexcept;

struct ChannelNotes;

enum class ChannelKind : std::uint8_t {
  kChannel,
  kStorage,  // Its buffer stands for the memory of a `weft::vector` or a continuation.
  kTraced,   // Its one value is the object of a `Traced`.
  kMutex,    // See permits.cc for these three.
  kSemaphore,
  kEvent,
};

struct alignas(kCacheLine) ChannelState {
  // Waiters form a ring for each side, with the oldest at `waiters[side]`.
  void enqueue(Waiter& waiter, Side side) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    Waiter* oldest = waiters[side];
    if (oldest == nullptr) [[likely]] {
      waiters[side] = waiter.next = waiter.previous = &waiter;
      std::atomic_signal_fence(std::memory_order_seq_cst);  // Or the two paths share slower code.
    } else {
      waiter.next = oldest;
      waiter.previous = oldest->previous;
      oldest->previous->next = &waiter;
      oldest->previous = &waiter;
    }
  }

  void unlink(Waiter& waiter, Side side) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    ++version[side];
    if (waiter.next == &waiter) [[likely]] {
      waiters[side] = nullptr;
      std::atomic_signal_fence(std::memory_order_seq_cst);  // As above.
    } else {
      waiter.previous->next = waiter.next;
      waiter.next->previous = waiter.previous;
      if (waiters[side] == &waiter) waiters[side] = waiter.next;
    }
  }

  void link(EndpointLink& endpoint, Side side) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    endpoint.channel = this;
    endpoint.next = std::exchange(endpoints[side], &endpoint);
    endpoint.previous = &endpoints[side];
    if (endpoint.next != nullptr) endpoint.next->previous = &endpoint.next;
  }

  void unlink(EndpointLink& endpoint, Side side) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    *endpoint.previous = endpoint.next;
    if (endpoint.next != nullptr) endpoint.next->previous = endpoint.previous;
    endpoint = {};
    ++version[opposite(side)];
  }

  // Unlinks a waiter of any kind, and records that.
  void remove(Waiter& waiter, bool foreseen = false) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    unlink(waiter, waiter.side);
    waiter.next = nullptr;
    if (waiter.kind == WaiterKind::kThread ||
        (waiter.kind == WaiterKind::kArm && !static_cast<Arm&>(waiter).anchor)) {
      return;
    }
    waiter.fibre->mark_unparked();
    if (waiter.fibre->sentenced) [[unlikely]] {
      lift_sentence(*waiter.fibre, foreseen);
    }
  }

  // Takes the oldest waiter of `side` that is still to be had. The caller must then wake it.
  Waiter* claim(Side side) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    while (Waiter* waiter = waiters[side]) {
      // Once decided by another, a select may end as soon as it gets this lock, but not before.
      const bool won = waiter->kind != WaiterKind::kArm ||
                       static_cast<Arm*>(waiter)->selection->decide(*static_cast<Arm*>(waiter));
      remove(*waiter);
      if (won) return waiter;
    }
    return nullptr;
  }

  // Takes a fibre that is parked here. If it is in a select, `winner` is the decision. Returns true
  // if the caller now owns the fibre.
  bool withdraw(Fibre& fibre, std::size_t winner) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    Waiter& waiter = *fibre.waiter;
    if (waiter.kind == WaiterKind::kArm && !static_cast<Arm&>(waiter).selection->decide(winner)) {
      return false;
    }
    remove(waiter);
    return true;
  }

  // A free record lends its first two words to the allocator.
  union {
    std::source_location site;
    ChannelNotes* notes;  // If `has_notes`. They have the site.
  };
  Buffer* buffer;  // The pointer is fixed while the channel lives.

  // Covers a whole match-or-park. Move no value and wake no fibre while holding it.
  ChannelLock lock;
  // These are guarded by the lock.
  bool traced : 1;                // The buffer may hold endpoints.
  bool closed : 1;                // No write will ever succeed again.
  bool has_notes : 1;             // See ending.h.
  bool lost_notes : 1;            // It needed some, and there was no memory.
  bool deliberate : 1;            // See `In::allow_cycle`.
  std::uint8_t written_off : 2;   // A bit for each side: the collector is destroying a fibre that
                                  // waited there.
  std::atomic<ChannelKind> kind;  // Relaxed: it is fixed while the channel lives.
  std::array<std::uint32_t, 2> version ABSL_GUARDED_BY(lock);
  std::array<Waiter*, 2> waiters ABSL_GUARDED_BY(lock);
  std::array<EndpointLink*, 2> endpoints ABSL_GUARDED_BY(lock);

  bool has_value() const noexcept { return buffer != nullptr && buffer->head != nullptr; }
  bool is(ChannelKind wanted) const noexcept {
    return kind.load(std::memory_order_relaxed) == wanted;
  }
  bool is_lock() const noexcept {
    return kind.load(std::memory_order_relaxed) >= ChannelKind::kMutex;
  }
};

static_assert(sizeof(ChannelState) == kCacheLine);

}  // namespace weft::internal
