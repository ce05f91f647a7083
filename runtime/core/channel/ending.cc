#include "runtime/core/channel/ending.h"

#include <chrono>
#include <new>
#include <span>
#include <thread>
#include <utility>

#include "runtime/core/base/process.h"
#include "runtime/core/channel/transfer.h"
#include "runtime/core/scheduler/upcalls.h"
#include "runtime/core/scheduler/wake.h"

namespace weft::internal {
namespace {

// A select can be woken through another channel, and be on a list, before its sentence is lifted.
Fibre*& sentence_slot(Fibre& fibre) noexcept {
  if (fibre.waiter->kind != WaiterKind::kArm) return fibre.next;
  return static_cast<Arm*>(fibre.waiter)->selection->sentence;
}

bool reclaiming() noexcept {
  Worker* const worker = current_worker();
  return worker != nullptr && worker->slice().stranded != nullptr;
}

// Adds what `channel` knows to `ending`.
void copy_notes(const ChannelState& channel, Side side, Ending& ending) noexcept {
  const ChannelNotes* notes = channel.has_notes ? channel.notes : nullptr;
  if (!ending.failure ||
      (notes != nullptr && notes->failure[opposite(side)].outranks(ending.failure))) {
    ending.site = site_of(channel);
    ending.side = side;
    if (notes != nullptr) ending.failure = notes->failure[opposite(side)];
    if (notes != nullptr && !ending.failure && side == kRead && notes->unexplained > 0 &&
        !channel.closed) {
      ending.failure = Failure::unknown_exception();
    }
    ending.fails_reader = channel.lost_notes;
    if (channel.lost_notes) ending.failure = Failure::out_of_memory();
  }
  const ReaderWatch* watch = notes != nullptr && side == kRead ? notes->watches.get() : nullptr;
  for (; watch != nullptr; watch = watch->next.get()) ending.unwanted |= watch->is_unwanted();
}

void read_notes(ChannelState& channel, Side side, Ending& ending) noexcept {
  const QuickHold hold(channel.lock, thread_state());
  copy_notes(channel, side, ending);
}

// The channel may be freed before the waiter runs, if it only borrowed its endpoint.
void leave_ending(const ChannelState& channel, Waiter& waiter, const Group* group) noexcept {
  const bool matters =
      channel.has_notes || channel.lost_notes ||
      (group != nullptr && waiter.fibre->is(Fibre::kPrincipal) && group->policy().needs_result);
  auto* const ending = matters ? try_new<Ending>() : nullptr;
  if (ending != nullptr) copy_notes(channel, waiter.side, *ending);
  waiter.ending = ending;
  waiter.stranding = matters && ending == nullptr ? Stranding::kLost : Stranding::kCopied;
}

// Returns true if the caller must wake `waiter`.
bool take_if_stranded(ChannelState& channel, Waiter& waiter) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock) {
  Arm* const arm = waiter.kind == WaiterKind::kArm ? static_cast<Arm*>(&waiter) : nullptr;
  if (arm != nullptr && (arm->ended || arm->selection->decided())) return false;
  const Group* group = waiter.kind == WaiterKind::kThread ? nullptr : &waiter.fibre->group();
  if (!has_ended(channel, waiter.side, group)) return false;
  if (arm != nullptr && !arm->selection->close(*arm)) return false;
  channel.remove(waiter, /*foreseen=*/reclaiming());
  if (arm == nullptr) leave_ending(channel, waiter, group);
  return true;
}

}  // namespace

void pass_sentence(Fibre& fibre, Sentence& sentence) noexcept {
  sentence.fibre = &fibre;
  fibre.sentenced = true;
  sentence_slot(fibre) = reinterpret_cast<Fibre*>(&sentence);
  if (fibre.waiter->kind == WaiterKind::kFibre) fibre.waiter->kind = WaiterKind::kSentenced;
}

void lift_sentence(Fibre& fibre, bool foreseen) noexcept {
  auto& sentence = *reinterpret_cast<Sentence*>(sentence_slot(fibre));
  sentence.fibre = nullptr;
  fibre.sentenced = false;
  if (!foreseen) sentence.disturbed->store(true);
  if (fibre.waiter->kind == WaiterKind::kSentenced) fibre.waiter->kind = WaiterKind::kFibre;
}

ChannelNotes* SpareNotes::notes_of(ChannelState& channel) noexcept {
  if (channel.has_notes) return channel.notes;
  if (notes_ == nullptr) {
    channel.lost_notes = true;
    return nullptr;
  }
  notes_->site = channel.site;
  channel.has_notes = true;
  return channel.notes = std::exchange(notes_, nullptr);
}

bool has_ended(const ChannelState& channel, Side side,
               const Group* group) noexcept ABSL_NO_THREAD_SAFETY_ANALYSIS {
  if (channel.closed) {
    return side == kWrite || channel.buffer == nullptr || channel.buffer->filling == 0;
  }
  if (channel.endpoints[opposite(side)] != nullptr) return false;
  if (group == nullptr || !is_held(channel, opposite(side))) return true;
  const ActiveSet* holder = channel.notes->holder;
  return holder != nullptr && holder != group->owner() && !group->policy().placed;
}

// They come out oldest first.
void Aftermath::take_stranded(ChannelState& channel, Side side) noexcept {
  Waiter* const oldest = channel.waiters[side];
  if (oldest == nullptr) return;
  Waiter* waiter = oldest->previous;
  for (bool more = true; more;) {
    more = waiter != oldest;
    Waiter& current = *std::exchange(waiter, waiter->previous);
    if (take_if_stranded(channel, current)) current.previous = std::exchange(stranded_, &current);
  }
}

void Aftermath::after_last_drop(ChannelState& channel, Side side) noexcept {
  if (channel.waiters[opposite(side)] != nullptr) take_stranded(channel, opposite(side));
  if (side == kRead) {
    if (channel.buffer != nullptr && !channel.is(ChannelKind::kStorage)) values_.take_all(channel);
    if (channel.has_notes && !is_held(channel, kRead)) watches_ = std::move(channel.notes->watches);
  }
  unused_.consider(channel);
}

void Aftermath::after_close(ChannelState& channel) noexcept {
  take_stranded(channel, kWrite);
  take_stranded(channel, kRead);
  unused_.consider(channel);
}

void Aftermath::wake_stranded() noexcept {
  Worker* const worker = current_worker();
  const bool collecting = worker != nullptr && worker->reaping();
  FibreList fibres;
  while (stranded_ != nullptr) {
    Waiter& waiter = *std::exchange(stranded_, stranded_->previous);
    waiter.outcome = Outcome::kEnded;
    if (waiter.kind == WaiterKind::kThread) {
      static_cast<ThreadWaiter&>(waiter).release();
    } else if (collecting && !waiter.soft) {
      waiter.fibre->resumption = Resumption::kCollected;
      (reclaiming() ? *worker->slice().stranded : fibres).push_back(*waiter.fibre);
    } else {
      waiter.fibre->resumption = Resumption::kAtEnd;
      fibres.push_back(*waiter.fibre);
    }
  }
  wake_all(fibres);
  for (; watches_ != nullptr; watches_ = std::move(watches_->next)) watches_->deserted();
}

bool close_channel(ChannelState& channel, const Failure& failure, Side side,
                   const std::uint32_t* version) noexcept {
  SpareNotes spare;
  // A write that has its place in the buffer has succeeded, so the end must come after its value.
  for (bool first = true, filling = true; filling; first = false) {
    if (!first) std::this_thread::yield();
    Aftermath aftermath;
    {
      const Hold hold(channel.lock);
      if (first && version != nullptr && channel.version[side] != *version) return false;
      if (ChannelNotes* notes = failure && !channel.closed ? spare.notes_of(channel) : nullptr) {
        for (Failure& reason : notes->failure) {
          if (!reason) reason = failure;
        }
      }
      channel.closed = true;
      ++channel.version[kRead];
      ++channel.version[kWrite];
      filling = channel.buffer != nullptr && channel.buffer->filling > 0;
      aftermath.after_close(channel);
    }
    aftermath.finish();
  }
  thread_state().activity.add();
  ++thread_state().endpoints_moved;
  return true;
}

void close_channel(ChannelState& channel) {
  refuse_after_fork();
  close_channel(channel, {});
}

void allow_cycle(ChannelState& channel) noexcept {
  const Hold hold(channel.lock);
  channel.deliberate = true;
}

void watch_readers(ChannelState& channel, std::unique_ptr<ReaderWatch> watch) {
  SpareNotes spare;
  const Hold hold(channel.lock);
  ChannelNotes* notes = spare.notes_of(channel);
  if (notes == nullptr) throw std::bad_alloc();
  watch->next = std::move(notes->watches);
  notes->watches = std::move(watch);
}

// A thread can see the end while the exception that made it is still unwinding, and so is unknown.
// That takes microseconds, unless a destructor is waiting for this very thread.
absl::Status stream_status(ChannelState& channel) {
  using std::chrono::steady_clock;
  refuse_after_fork();
  release_caught();
  const auto deadline = steady_clock::now() + std::chrono::milliseconds(200);
  for (;; std::this_thread::sleep_for(std::chrono::microseconds(50))) {
    Failure failure;
    bool unexplained = false;
    {
      const Hold hold(channel.lock);
      if (channel.has_notes) {
        failure = channel.notes->failure[kWrite];
        unexplained = channel.notes->unexplained > 0 && channel.endpoints[kWrite] == nullptr &&
                      !channel.closed;
      }
      if (channel.lost_notes) failure = Failure::out_of_memory();
    }
    if (failure || !unexplained) return failure.status();
    if (steady_clock::now() > deadline) return Failure::unknown_exception().status();
  }
}

Failure failure_of_writers(ChannelState& channel) noexcept {
  Ending ending;
  read_notes(channel, kRead, ending);
  return ending.failure;
}

void pass_end_by(const ChannelState& channel, Side side) noexcept {
  if (side != kRead || !channel.has_notes) return;
  Ending ending;
  copy_notes(channel, side, ending);
  if (!ending.unwanted) ending.failure.note_met(ending.site);
}

Ending find_ending(Waiter& waiter) noexcept {
  waiter.channel->lock.order_after_holders();
  Ending ending;
  const Stranding stranding = std::exchange(waiter.stranding, Stranding::kNone);
  if (waiter.kind == WaiterKind::kArm) {
    const Selection& selection = *static_cast<const Arm&>(waiter).selection;
    const Arm* winner = selection.winning_arm();
    for (const Arm& arm : selection.arms()) {
      if (winner == nullptr || arm.choice == winner->choice)
        read_notes(*arm.channel, arm.side, ending);
    }
    ending.survives = winner != nullptr && winner->soft;
  } else {
    if (stranding == Stranding::kNone) {
      read_notes(*waiter.channel, waiter.side, ending);
    } else if (stranding == Stranding::kLost) {
      ending = {.failure = Failure::out_of_memory(), .fails_reader = true};
    } else if (waiter.ending != nullptr) {
      ending = std::move(*waiter.ending);
      delete_object(waiter.ending);
    }
    ending.survives = waiter.soft;
  }
  if (ending.unwanted) return {.site = ending.site};
  if (ending.side == kRead) ending.failure.note_met(ending.site);
  return ending;
}

void note_offer(ChannelState& channel) noexcept {
  for (auto* watch = channel.notes->watches.get(); watch != nullptr; watch = watch->next.get()) {
    watch->offered();
  }
}

void HeldSide::explain(const Failure& failure) noexcept {
  const Hold hold(channel->lock);
  if (side == kWrite) --channel->notes->unexplained;
  Failure& reason = channel->notes->failure[side];
  const bool counts = side == kWrite || channel->endpoints[kRead] == nullptr;
  if (counts && !reason && !channel->closed) reason = failure;
}

void HeldSide::release() noexcept {
  Aftermath aftermath;
  {
    const Hold hold(channel->lock);
    --channel->notes->held[side];
    ++channel->version[opposite(side)];
    aftermath.after_drop(*channel, side);
  }
  thread_state().activity.add();
  delete_object(this);
  aftermath.finish();
}

}  // namespace weft::internal
