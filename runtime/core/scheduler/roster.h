// A list of fibres in every state, oldest first, by which cancellation and the collector find them.
//
// Invariant: a fibre's record is freed only after it has left its roster, so whoever holds the lock
// may read the atomic fields of any member.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <limits>

#include "runtime/core/base/sync.h"
#include "runtime/core/scheduler/fibre.h"

namespace weft::internal {

class alignas(kCacheLine) Roster {
 public:
  static constexpr std::size_t kAll = std::numeric_limits<std::size_t>::max();

  void add(Fibre& fibre) ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    insert_before(nullptr, fibre);
    ++size_;
    ++joins_;
  }

  void remove(Fibre& fibre) ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    unlink(fibre);
    --size_;
  }

  std::size_t size() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) { return size_; }
  const Fibre* oldest() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    const Fibre* fibre = oldest_;
    while (fibre != nullptr && fibre->is(Fibre::kCursor)) fibre = fibre->newer;
    return fibre;
  }
  std::uint64_t joins() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) { return joins_; }

  // Calls `locked(fibre)` on each of the newest `count` members that stays until its turn. The lock
  // is held for a few at a time, and `unlocked()` is called after each such batch. If `locked`
  // returns false, the batch ends and the next begins with that member.
  template <typename Locked, typename Unlocked>
  void visit(std::size_t count, Locked locked, Unlocked unlocked) ABSL_LOCKS_EXCLUDED(lock) {
    constexpr std::size_t kBatch = 8;
    Fibre cursor;
    cursor.role = Fibre::kCursor;
    std::size_t remaining = place(cursor, count);
    bool more = true;
    try {
      for (; more; unlocked()) {
        const Hold hold(lock);
        Fibre* fibre = cursor.newer;
        for (std::size_t n = 0; n < kBatch && remaining > 0 && fibre != nullptr; ++n) {
          if (!fibre->is(Fibre::kCursor)) {
            if (!locked(*fibre)) break;
            --remaining;
          }
          fibre = fibre->newer;
        }
        unlink(cursor);
        more = remaining > 0 && fibre != nullptr;
        if (more) insert_before(fibre, cursor);
      }
    } catch (...) {
      const Hold hold(lock);
      if (more) unlink(cursor);
      throw;
    }
  }

  // Guards the links and each member's `external`. Wake no fibre while holding it.
  mutable SpinLock lock;

 private:
  friend struct DebuggerLayout;

  // Returns how many members follow the cursor.
  std::size_t place(Fibre& cursor, std::size_t count) ABSL_LOCKS_EXCLUDED(lock) {
    const Hold hold(lock);
    Fibre* start = oldest_;
    if (count < size_) {
      start = newest_;
      for (std::size_t n = 1; n < count; ++n) start = start->older;
    }
    insert_before(start, cursor);
    return std::min(count, size_);
  }

  void insert_before(Fibre* position, Fibre& fibre) ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    Fibre*& back_link = position != nullptr ? position->older : newest_;
    fibre.older = back_link;
    fibre.newer = position;
    (back_link != nullptr ? back_link->newer : oldest_) = &fibre;
    back_link = &fibre;
  }

  void unlink(Fibre& fibre) ABSL_EXCLUSIVE_LOCKS_REQUIRED(lock) {
    (fibre.older != nullptr ? fibre.older->newer : oldest_) = fibre.newer;
    (fibre.newer != nullptr ? fibre.newer->older : newest_) = fibre.older;
  }

  Fibre* oldest_ ABSL_GUARDED_BY(lock) = nullptr;
  Fibre* newest_ ABSL_GUARDED_BY(lock) = nullptr;
  std::size_t size_ ABSL_GUARDED_BY(lock) = 0;
  std::uint64_t joins_ ABSL_GUARDED_BY(lock) = 0;
};

}  // namespace weft::internal
