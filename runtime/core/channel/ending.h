// How a stream ends, and why.
//
// A side of a channel ends with its last endpoint, and both end when it is closed. If an endpoint
// goes because of a failure, that is noted on the channel, and a fibre that starves there passes
// the note on to its own channels.
//
// A failure is often about to cancel the very fibres that would see the end, but that is known only
// later: an exception destroys endpoints before anyone knows whether it will be caught, and a
// scope's members are destroyed before its parent hears. So such an endpoint is *held*:
//
// 1. It leaves its channel's list, but is counted in the notes, and the slice keeps a record.
// 2. If the fibre is destroyed in a cancelled scope, the record goes to the scope, and from there
// to
//    the slice in which the parent resumes.
// 3. It is released when its fibre goes on to its next operation, or is destroyed outside a scope.
//    Whoever the failure cancels has been cancelled by then.
//
// Only fibres that the failure could cancel wait for that. Threads, and the fibres of other pools,
// see the end at once, so a destructor may join them.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <memory>
#include <source_location>

#include "runtime/core/base/failure.h"
#include "runtime/core/channel/block.h"
#include "runtime/core/channel/channel_table.h"
#include "runtime/core/scheduler/slice.h"

namespace weft::internal {

class ActiveSet;
class Group;

// Follows a channel's readers, for a layer above. The first two are called under its lock.
struct ReaderWatch {
  virtual ~ReaderWatch() = default;
  // A writer has used `offer`, and so means to go on without a reader.
  virtual void offered() noexcept = 0;
  // Whether the stream ended only because nothing that it could bring would be used.
  virtual bool is_unwanted() const noexcept = 0;
  // The last reader has gone.
  virtual void deserted() noexcept = 0;

  std::unique_ptr<ReaderWatch> next;
};

// What few channels need. It is guarded by the channel's lock.
struct ChannelNotes {
  std::source_location site;
  std::array<Failure, 2> failure;  // By the side that went.
  std::array<std::size_t, 2> held = {};
  std::size_t unexplained = 0;        // Of the held writers.
  const ActiveSet* holder = nullptr;  // Whose fibres wait for the held ones, or null for anyone's.
  std::unique_ptr<ReaderWatch> watches;
};

// The record of step 1.
struct HeldSide final : HeldEndpoint {
  void explain(const Failure& failure) noexcept override;
  void release() noexcept override;

  ChannelState* channel = nullptr;
  Side side = kRead;
};

// Notes that are made before a channel is locked, in case it has none.
class SpareNotes {
 public:
  SpareNotes() noexcept : notes_(try_new<ChannelNotes>()) {}
  ~SpareNotes() { delete_object(notes_); }
  SpareNotes(const SpareNotes&) = delete;
  SpareNotes& operator=(const SpareNotes&) = delete;

  // Null if there was no memory, which the channel then records.
  ChannelNotes* notes_of(ChannelState& channel) noexcept
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock);

 private:
  ChannelNotes* notes_;
};

// These need the channel's lock.

inline std::source_location site_of(const ChannelState& channel) noexcept {
  return channel.has_notes ? channel.notes->site : channel.site;
}

inline bool is_held(const ChannelState& channel, Side side) noexcept {
  return channel.has_notes && channel.notes->held[side] > 0;
}

// Whether no peer can ever come for a waiter of `side`, apart from what is in the buffer. `group`
// is its fibre's, or null for a thread.
bool has_ended(const ChannelState& channel, Side side, const Group* group) noexcept;

// For a channel that has notes.
void note_offer(ChannelState& channel) noexcept;

// What is left to do once a channel that may have ended is unlocked.
class Aftermath {
 public:
  // For when `side` has lost an endpoint, held or not.
  void after_drop(ChannelState& channel, Side side) noexcept
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock) {
    if (channel.endpoints[side] == nullptr) after_last_drop(channel, side);
  }
  void after_close(ChannelState& channel) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock);

  void finish() noexcept {
    race_point();
    unused_.free();
    values_.destroy();
    if (stranded_ != nullptr || watches_ != nullptr) wake_stranded();
  }

 private:
  void take_stranded(ChannelState& channel, Side side) noexcept
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock);
  void after_last_drop(ChannelState& channel, Side side) noexcept
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock);
  void wake_stranded() noexcept;

  Waiter* stranded_ = nullptr;  // Linked through `previous`.
  Discarded values_;
  Unused unused_;
  std::unique_ptr<ReaderWatch> watches_;
};

// Lets no more writes succeed, and ends the waits there. `failure`, if any, is the reason for both
// sides. With a `version`, it does nothing unless that is still the version of `side`.
bool close_channel(ChannelState& channel, const Failure& failure, Side side = kRead,
                   const std::uint32_t* version = nullptr) noexcept;

// Throws std::bad_alloc.
void watch_readers(ChannelState& channel, std::unique_ptr<ReaderWatch> watch);
// Why its writers went, if that was a failure.
Failure failure_of_writers(ChannelState& channel) noexcept;
// For a select that has found this side ended, and may go on with other arms. The lock is held.
void pass_end_by(const ChannelState& channel, Side side) noexcept;

}  // namespace weft::internal
