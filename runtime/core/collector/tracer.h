// What passes from the first step of a snapshot to the second, which finds each endpoint's holder.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <type_traits>
#include <vector>

#include "runtime/core/collector/snapshot.h"

namespace weft::internal {

class Group;

struct Range {
  std::uintptr_t start;
  std::uintptr_t end;
  NodeId holder;
};

// A holder waits on one side of a channel, or is its buffer.
struct Dependency {
  ChannelState* channel = nullptr;
  std::uint32_t version = 0;
  NodeId holder = kNoNode;
  Side side = kRead;
  bool primary = false;  // It is the holder's `gate`.
  bool open = true;      // A peer could come there.
};

struct Survey {
  struct Pointer {
    std::uintptr_t address;
    NodeId borrower;
  };
  struct Scope {
    std::shared_ptr<Group> scope;
    NodeId parent = kNoNode;
    std::size_t members = 0;
    std::uint64_t joins = 0;
    std::size_t at_rest = 0;
  };

  bool waits_for_locks = false;
  bool has_all_buffers = false;
  Snapshot snapshot = {};
  BulkVector<Range> ranges = {};
  BulkVector<Dependency> dependencies = {};
  BulkVector<Pointer> pointers = {};
  std::vector<Scope> scopes = {};
  std::vector<BiasedLock*> biased = {};
};

// Step 2.
void trace(Survey& survey);

// Holds a channel's lock, unless that is biased to another thread. It then notes the lock, and is
// false.
class CheapHold {
 public:
  CheapHold(ChannelState& channel, Survey& survey) ABSL_NO_THREAD_SAFETY_ANALYSIS {
    if (survey.waits_for_locks) {
      channel.lock.lock();
    } else if (!channel.lock.lock_if_cheap(thread_state())) {
      survey.biased.push_back(&channel.lock);
      return;
    }
    lock_ = &channel.lock;
  }
  ~CheapHold() ABSL_NO_THREAD_SAFETY_ANALYSIS {
    if (lock_ != nullptr) lock_->unlock();
  }
  CheapHold(const CheapHold&) = delete;
  CheapHold& operator=(const CheapHold&) = delete;

  explicit operator bool() const noexcept { return lock_ != nullptr; }

 private:
  BiasedLock* lock_ = nullptr;
};

inline std::uintptr_t address_of(const void* pointer) {
  return reinterpret_cast<std::uintptr_t>(pointer);
}

inline Range range_of(const Frame& frame, NodeId holder) {
  const std::uintptr_t start = address_of(frame.handle.address());
  return {start, start + frame.size, holder};
}
inline Range range_of(const Block& block, NodeId holder) {
  return {address_of(&block), address_of(&block) + block.size, holder};
}

inline const Frame* after(const Frame& frame) { return frame.caller; }
inline const Block* after(const Block& block) { return block.next; }
inline const EndpointLink* after(const EndpointLink& endpoint) { return endpoint.next; }

// Frames, blocks or endpoints that are read in one hold of a lock.
inline constexpr std::size_t kWalked = 32;

// Walks a list that stays valid while `still()` holds under `lock()`, a few at a time. `read` is
// called under the lock, and what it gives is passed to `use` outside it. Returns false if the list
// changed.
template <typename Lock, typename Still, typename First, typename Read, typename Use>
bool walk(Lock lock, Still still, First first, Read read, Use use) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  decltype(first()) node = nullptr;
  std::array<decltype(read(*node)), kWalked> some;
  do {
    std::size_t count = 0;
    {
      const auto hold = lock();
      if constexpr (std::is_constructible_v<bool, decltype(hold)>) {
        if (!hold) return false;
      }
      if (!still()) return false;
      if (node == nullptr) node = first();
      for (; node != nullptr && count < kWalked; node = after(*node)) some[count++] = read(*node);
    }
    for (std::size_t i = 0; i < count; ++i) use(some[i]);
    race_point();
  } while (node != nullptr);
  return true;
}

}  // namespace weft::internal
