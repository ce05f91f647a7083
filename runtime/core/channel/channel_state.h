// A channel.
//
// Invariants, all under `lock`:
// - Readers and writers never both wait, unless they are arms of one select or of a decided one.
// - Readers wait only when the buffer holds no value; writers only when it has no room.
// - A side that has lost its last endpoint never gets another. Nothing waits for it but the arms
//   of selects, which stay so that a select can always be found through its first channel.
// - `version[side]` changes whenever a waiter of that side leaves, an endpoint of the opposite side
//   comes, goes or moves, or (for kWrite) a block leaves the buffer. The collector relies on this.
// - The record is never unmapped, and its lock and versions survive reuse. So a stale pointer may
//   be locked, and its version compared.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <source_location>

#include "runtime/core/base/sync.h"
#include "runtime/core/channel/channel_lock.h"
#include "runtime/core/scheduler/fibre.h"
#include "weft/core/internal/selection.h"

namespace weft::internal {

// The header of one buffered value, or of a `weft::vector`'s storage.
struct Block {
  Block* next = nullptr;
  std::size_t size = 0;  // With the header.
};

struct Buffer {
  void append(Block& block) noexcept {
    block.next = nullptr;
    (head == nullptr ? head : tail->next) = &block;
    tail = &block;
  }

  std::size_t capacity = 0;
  std::size_t used = 0;  // Counts places that are reserved for a value on its way in, too.
  Block* head = nullptr;
  Block* tail = nullptr;
  const ValueOps* ops = nullptr;
};

struct alignas(kCacheLine) ChannelState {
  ChannelState() : next_free(nullptr) {}

  // Waiters form a ring for each side, with the oldest at `waiters[side]`.
  void enqueue(Waiter& waiter, Side side) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    Waiter* oldest = waiters[side];
    if (oldest == nullptr) {
      waiters[side] = waiter.next = waiter.previous = &waiter;
    } else {
      waiter.next = oldest;
      waiter.previous = oldest->previous;
      oldest->previous->next = &waiter;
      oldest->previous = &waiter;
    }
  }

  void unlink(Waiter& waiter, Side side) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    ++version[side];
    if (waiter.next == &waiter) {
      waiters[side] = nullptr;
    } else {
      waiter.previous->next = waiter.next;
      waiter.next->previous = waiter.previous;
      if (waiters[side] == &waiter) waiters[side] = waiter.next;
    }
  }

  // Unlinks a waiter of any kind, and records that.
  void remove(Waiter& waiter) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    unlink(waiter, waiter.side);
    waiter.next = nullptr;
    if (waiter.kind == WaiterKind::kFibre ||
        (waiter.kind == WaiterKind::kArm && static_cast<Arm&>(waiter).anchor)) {
      waiter.fibre->mark_unparked();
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

  bool unused() const noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    return endpoints[kRead] == nullptr && endpoints[kWrite] == nullptr &&
           waiters[kRead] == nullptr && waiters[kWrite] == nullptr &&
           (buffer == nullptr || buffer->head == nullptr);
  }

  // Covers a whole match-or-park. Move no value and wake no fibre while holding it.
  ChannelLock lock;
  bool traced ABSL_GUARDED_BY(lock) = false;  // The buffer may hold endpoints.
  bool anchor = false;                        // It stands for a `weft::vector`.
  std::array<std::uint32_t, 2> version ABSL_GUARDED_BY(lock) = {};
  std::array<Waiter*, 2> waiters ABSL_GUARDED_BY(lock) = {};
  std::array<EndpointLink*, 2> endpoints ABSL_GUARDED_BY(lock) = {};
  Buffer* buffer = nullptr;  // The pointer is fixed while the channel lives.
  union {
    std::source_location site;
    ChannelState* next_free;
  };
};

static_assert(sizeof(ChannelState) == kCacheLine);

}  // namespace weft::internal
