// A fibre's record, and lists of them.
//
// Invariant: one party at a time owns a fibre: the worker that runs it, the list that it is on, the
// channel or wait that it is parked on, or whoever has just taken it from there. Only the owner
// touches the plain fields.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <source_location>
#include <string>
#include <utility>

#include "runtime/core/base/races.h"
#include "runtime/core/base/sync.h"
#include "weft/core/internal/frame.h"
#include "weft/core/internal/operation.h"

namespace weft::internal {

struct Branch;
class Group;
class Loans;
class Roster;
class Slice;

// What a worker does when it takes the fibre up.
enum class Resumption : std::uint8_t {
  kProceed,          // A value has crossed, so it runs on to its next suspension even if cancelled.
  kUnlessCancelled,  // Any other wake-up.
  kPreempted,        // As kProceed, and it has its `branch` to take up again.
  kBranch,           // As kUnlessCancelled, and it has a run of a fork's tasks to begin.
  kAtEnd,            // It meets the end of a stream, which only `survives_end` can judge.
  kCancelled,        // The rest destroy it.
  kStarved,
  kCollected,
};

// A wait on something other than a channel. It lives in the waiting frame.
class ExternalWait {
 public:
  // These are called under the fibre's roster lock, so the fibre cannot resume meanwhile.

  // Starts the wait. Returns false if there is no need to wait after all.
  virtual bool arm(Fibre& fibre) noexcept = 0;
  // Returns true if it withdrew the wait, so that the caller now owns the fibre.
  virtual bool withdraw() noexcept = 0;
  // Finishes "the fibre waits for ...".
  virtual std::string describe() const = 0;
  virtual std::shared_ptr<Group> scope() const noexcept { return nullptr; }
  // A scope, perhaps on another pool, that is cancelled with the fibre.
  virtual std::shared_ptr<Group> dependent() const noexcept { return scope(); }

  // Whether another thread or the poller ends it. `run` stays for these, and for timers.
  virtual bool ends_outside() const noexcept { return false; }

  enum class Ended : std::uint8_t {
    kPlainly,
    kWithEffect,  // It has a result that must not be lost, so the fibre goes on even if cancelled.
    kWithData,    // The same, even if the whole pool is being ended, as when a value has crossed.
    kCancelled,   // What it waited for was cancelled.
  };
  // The wait is over, and the fibre is about to run in `slice` or be destroyed. No lock is held.
  virtual Ended finish(Slice& /*slice*/) noexcept { return Ended::kPlainly; }

  const Roster* members_for_debugger = nullptr;  // A scope's.

 protected:
  ~ExternalWait() = default;
};

// A fibre's place in the tree of who spawned whom, which does not depend on the order in which
// fibres ran. The collector makes its choices by it, so they are the same on any number of workers.
struct Lineage {
  // Of its next child.
  Lineage beget() noexcept {
    // The ordinals of a pool's own fibres depend on what it has run before.
    const std::uint32_t mixed = depth == 0 ? 0 : family * 0x9e3779b1 + ordinal + 1;
    return {mixed, children++, 0, static_cast<std::uint8_t>(depth + (depth < 255 ? 1 : 0))};
  }

  // Children before their parents, and elders before their siblings.
  std::uint64_t rank() const noexcept {
    return std::uint64_t{255U - depth} << 48 | std::uint64_t{ordinal} << 32 | family;
  }

  std::uint32_t family = 0;
  std::uint16_t ordinal = 0;
  std::uint16_t children = 0;
  std::uint8_t depth = 0;
};

struct Fibre {
  static constexpr std::uintptr_t kParked = 1;
  // A cancelled fibre that only calls is ended after twice this many. For the second half it is
  // given no value, even one that is ready, so it always has this many in which to use one.
  static constexpr int kCallsToUseAValue = 64;

  // Says which channel the fibre is about to lock. Paired with `Group::interrupt`: either the
  // canceller sees this channel, or the fibre sees the flag once it has the lock.
  void approach(const ChannelState* target) noexcept {
#if defined(__x86_64__)
    // The exchange that takes the lock is a full barrier. With a bias, the canceller supplies one.
    channel.store(reinterpret_cast<std::uintptr_t>(target), std::memory_order_relaxed);
#else
    channel.store(reinterpret_cast<std::uintptr_t>(target));
#endif
  }

  // The channel last approached. It may have been freed since, but can always be locked.
  ChannelState* approached() const noexcept {
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    return reinterpret_cast<ChannelState*>(channel.load() & ~kParked);
  }

  // These three need the channel's lock, which orders them.
  void mark_parked(Waiter& on, const ChannelState& where) noexcept {
    waiter = &on;
    order_before(this);
    order_before(&kAtRest);
    channel.store(reinterpret_cast<std::uintptr_t>(&where) + kParked, std::memory_order_relaxed);
  }
  void mark_unparked() noexcept { channel.store(0, std::memory_order_relaxed); }
  bool parked_on(const ChannelState* target) const noexcept {
    return channel.load(std::memory_order_relaxed) ==
           (reinterpret_cast<std::uintptr_t>(target) | kParked);
  }

  static constexpr std::uint8_t kCursor = 1;     // Not a fibre, but a bookmark in a roster.
  static constexpr std::uint8_t kPrincipal = 2;  // The very task that was given to a run or scope.
  static constexpr std::uint8_t kStrict = 4;     // As its group is.
  static constexpr std::uint8_t kNamed = 8;      // See names.h.
  static constexpr std::uint8_t kHelper = 16;    // It only serves another: its end loses no work.
  static constexpr std::uint8_t kSpared = 32;    // Its pool is `report_only`.
  static constexpr std::uint8_t kReported = 64;  // It is spared, and has been found stuck.
  bool is(std::uint8_t what) const noexcept {
    return (role.load(std::memory_order_relaxed) & what) != 0;
  }
  // Gives it the roles that come from its group.
  void cast_as(std::uint8_t roles) noexcept {
    role.store(roles | (role.load(std::memory_order_relaxed) & (kNamed | kHelper)),
               std::memory_order_relaxed);
  }

  Group& group() const noexcept { return *member_of.load(std::memory_order_acquire); }

  Fibre* next = nullptr;  // In a FibreList or a run queue. See also `sentenced`.
  Frame* top = nullptr;
  std::atomic<Group*> member_of = nullptr;  // Changed only by adoption.
  std::atomic<std::uintptr_t> channel = 0;
  union {
    Waiter* waiter = nullptr;
    Branch* branch;  // While it is preempted: see `Forks::put_aside`.
  };
  Loans* loans = nullptr;  // What it was spawned with pointers to.
  [[no_unique_address]] Lineage lineage;
  Resumption resumption = Resumption::kUnlessCancelled;
  bool lends = false;  // It has spawned a fibre with a pointer that may be into its frames.
  std::uint8_t late_calls = 0;  // Made since it was seen to be cancelled.
  // Guarded by the lock of the channel that it is parked on. If set, `next` is really its
  // `Sentence`.
  bool sentenced = false;
  // Set before it joins a group. Atomic, since a pass may see a select that is being adopted.
  std::atomic<std::uint8_t> role = 0;
  std::uint16_t roster = 0;  // Which of its group's.

  // Guarded by the roster's lock.
  Fibre* older = nullptr;
  Fibre* newer = nullptr;
  ExternalWait* external = nullptr;

  std::source_location site;
  [[no_unique_address]] RaceIdentity identity;
};

static_assert(kSanitized || sizeof(Fibre) <= 96, "This is a third of what a waiting fibre costs.");

// First in, first out, and not synchronised.
class FibreList {
 public:
  FibreList() = default;
  FibreList(Fibre* head, Fibre* tail, std::size_t size) noexcept
      : head_(head), tail_(tail), size_(size) {}

  bool empty() const noexcept { return head_ == nullptr; }
  std::size_t size() const noexcept { return size_; }

  const Fibre* front() const noexcept { return head_; }
  const Fibre* after(const Fibre& fibre) const noexcept {
    return &fibre == tail_ ? nullptr : fibre.next;
  }

  void push_back(Fibre& fibre) noexcept {
    fibre.next = nullptr;
    (head_ == nullptr ? head_ : tail_->next) = &fibre;
    tail_ = &fibre;
    ++size_;
  }

  Fibre* pop_front() noexcept {
    Fibre* fibre = head_;
    if (fibre != nullptr) {
      head_ = fibre->next;
      --size_;
    }
    return fibre;
  }

  // Moves all of `other` to the end.
  void append(FibreList& other) noexcept {
    if (other.empty()) return;
    (head_ == nullptr ? head_ : tail_->next) = other.head_;
    tail_ = other.tail_;
    size_ += other.size_;
    other = {};
  }

  FibreList take_front(std::size_t count) noexcept {
    if (count >= size_) return std::exchange(*this, {});
    FibreList taken;
    for (; count > 0; --count) taken.push_back(*pop_front());
    return taken;
  }

 private:
  Fibre* head_ = nullptr;
  Fibre* tail_ = nullptr;
  std::size_t size_ = 0;
};

}  // namespace weft::internal
