#include "runtime/core/channel/transfer.h"

#include <exception>
#include <utility>

#include "runtime/core/channel/block.h"
#include "runtime/core/channel/channel_table.h"
#include "runtime/core/channel/ending.h"
#include "runtime/core/scheduler/wake.h"

namespace weft::internal {
namespace {

void release(Waiter& peer, Outcome outcome = Outcome::kMoved) noexcept {
  race_point();
  peer.outcome = outcome;
  if (peer.kind == WaiterKind::kThread) {
    static_cast<ThreadWaiter&>(peer).release();
  } else {
    wake(*peer.fibre);
  }
}

Waiter* claim_writer(ChannelState& channel, Asked& asked) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock) {
  // On a closed channel, the arms of selects are all that is left.
  Waiter* writer = channel.closed ? nullptr : channel.claim(kWrite);
  for (; writer != nullptr && (writer->kind == WaiterKind::kProbe || is_watch(*writer));
       writer = channel.claim(kWrite)) {
    asked.add(*writer);
  }
  return writer;
}

Waiter* claim_reader(ChannelState& channel, Asked& asked) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock) {
  Waiter* reader = channel.claim(kRead);
  for (; reader != nullptr && is_watch(*reader); reader = channel.claim(kRead)) asked.add(*reader);
  return reader;
}

Match nothing_for(const ChannelState& channel, Side side) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock) {
  const bool open = channel.endpoints[opposite(side)] != nullptr && !channel.closed;
  return {!open && has_ended(channel, side, running_group()) ? Match::kEnded : Match::kNone};
}

Match match_read(ChannelState& channel, Waiter& reader, Asked& asked) noexcept
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock) {
  Buffer* buffer = channel.buffer;
  Waiter* writer = claim_writer(channel, asked);
  if (buffer == nullptr || buffer->head == nullptr) {
    if (writer != nullptr) return {Match::kPeer, writer};
    return nothing_for(channel, kRead);
  }
  ++channel.version[kWrite];
  if (writer == nullptr) --buffer->used;
  if (buffer->ops != nullptr) {
    if (writer != nullptr) ++buffer->filling;
    return {Match::kBuffered, writer, std::exchange(buffer->head, buffer->head->next)};
  }

  reader.payload = *buffer->oldest;
  Block* spent = buffer->advance(1);
  if (writer == nullptr) return {Match::kDone, nullptr, spent};
  if (!find_vacancy(*buffer, spent)) {
    ++buffer->filling;
    return {Match::kBuffered, writer};
  }
  *buffer->vacant++ = writer->payload;
  return {Match::kDone, writer, spent};
}

Match match_write(ChannelState& channel, const Waiter& writer, const ValueOps* ops,
                  Asked& asked) noexcept ABSL_EXCLUSIVE_LOCKS_REQUIRED(channel.lock) {
  if (writer.soft && channel.has_notes) note_offer(channel);
  if (channel.endpoints[kRead] == nullptr || channel.closed) return nothing_for(channel, kWrite);
  if (Waiter* reader = claim_reader(channel, asked)) return {Match::kPeer, reader};
  Buffer* buffer = channel.buffer;
  if (buffer == nullptr || buffer->used == buffer->capacity) return {};
  ++buffer->used;
  if (Block* none = nullptr; ops == nullptr && find_vacancy(*buffer, none)) {
    *buffer->vacant++ = writer.payload;
    return {Match::kDone};
  }
  if (ops != nullptr && ops->moves_plainly && append_plain(*buffer, writer.payload.pointer, *ops))
    return {Match::kDone};
  ++buffer->filling;
  return {Match::kReserved};
}

// Empties and frees `block`, even if the move throws.
void unpack(Block& block, Waiter& reader, const ValueOps* ops) {
  struct Destroy {
    ~Destroy() { destroy_block(block, ops); }
    Block& block;
    const ValueOps* ops;
  } const destroy{block, ops};
  if (ops == nullptr) {
    reader.payload = *block.words();
  } else {
    ops->emplace(reader.payload.pointer, value_in(block, ops));
  }
}

Block& pack(const Waiter& writer, const Buffer& buffer, const ValueOps* ops) {
  if (ops == nullptr) {
    Block& block = new_block(buffer.word_block_size(), ops);
    *block.words() = writer.payload;
    return block;
  }
  Block& block = new_block(ops);
  try {
    ops->construct(value_in(block, ops), writer.payload.pointer);
  } catch (...) {
    free_block(block, ops);
    throw;
  }
  return block;
}

// Puts `block` in its reserved place. While it was being filled a reader may have come to wait, or
// the last one may have gone.
void publish(ChannelState& channel, Block& block, bool has_endpoints, const ValueOps* ops) {
  race_point();
  Waiter* reader = nullptr;
  Asked asked;
  bool kept = false;
  {
    const QuickHold hold(channel.lock, thread_state());
    Buffer& buffer = *channel.buffer;
    --buffer.filling;
    if (channel.endpoints[kRead] != nullptr) reader = claim_reader(channel, asked);
    if (channel.endpoints[kRead] == nullptr || reader != nullptr) {
      --buffer.used;
    } else if (ops != nullptr) {
      buffer.append(block);
      if (has_endpoints) set_traced(channel, true);
      kept = true;
    } else if (buffer.has_vacancy()) {
      *buffer.vacant++ = *block.words();
    } else {
      buffer.extend(block);
      ++buffer.vacant;
      kept = true;
    }
  }
  asked.wake();
  if (kept) return;
  if (reader == nullptr) return destroy_block(block, ops);
  Outcome outcome = Outcome::kMoved;
  try {
    unpack(block, *reader, ops);
  } catch (...) {
    outcome = Outcome::kPeerThrew;  // The write had succeeded, so this is the reader's error.
  }
  release(*reader, outcome);
}

// Returns the exception if moving the value threw. The place is then still reserved.
std::exception_ptr fill(ChannelState& channel, const Waiter& writer, const ValueOps* ops) {
  // Every move or copy of an endpoint counts as activity, which shows whether the value has any.
  const Published<std::int64_t>& activity = thread_state().activity;
  const std::int64_t before = activity.get();
  Block* block = nullptr;
  try {
    block = &pack(writer, *channel.buffer, ops);
  } catch (...) {
    return std::current_exception();
  }
  publish(channel, *block, activity.get() != before, ops);
  return nullptr;
}

// Gives a reserved place to the oldest waiting writer, or else back to the buffer.
Waiter* pass_on_place(ChannelState& channel) {
  Asked asked;
  Waiter* writer = nullptr;
  {
    const Hold hold(channel.lock);
    writer = claim_writer(channel, asked);
    if (writer == nullptr) {
      --channel.buffer->used;
      --channel.buffer->filling;
    }
  }
  asked.wake();
  return writer;
}

void admit(ChannelState& channel, Waiter* writer, const ValueOps* ops) {
  while (writer != nullptr) {
    const bool filled = fill(channel, *writer, ops) == nullptr;
    Waiter* next = filled ? nullptr : pass_on_place(channel);
    const Outcome failed = ops == nullptr ? Outcome::kNoMemory : Outcome::kPeerThrew;
    release(*std::exchange(writer, next), filled ? Outcome::kMoved : failed);
  }
}

}  // namespace

void exchange(Waiter& waiter, Waiter& peer, const ValueOps* ops) {
  Waiter& reader = waiter.side == kRead ? waiter : peer;
  const Waiter& writer = waiter.side == kRead ? peer : waiter;
  if (ops == nullptr) {
    reader.payload = writer.payload;
  } else {
    try {
      ops->emplace(reader.payload.pointer, writer.payload.pointer);
    } catch (...) {
      release(peer, Outcome::kPeerThrew);
      throw;
    }
  }
  release(peer);
}

void Asked::wake_probes() noexcept {
  while (probes_ != nullptr) release(*std::exchange(probes_, probes_->previous));
}

const Group* running_group() noexcept {
  const Worker* worker = current_worker();
  return worker != nullptr && worker->running() != nullptr ? &worker->running()->group() : nullptr;
}

Match match(ChannelState& channel, Waiter& waiter, const ValueOps* ops, Asked& asked) noexcept {
  return waiter.side == kRead ? match_read(channel, waiter, asked)
                              : match_write(channel, waiter, ops, asked);
}

void complete(const Match& found, Waiter& waiter, const ValueOps* ops) {
  ChannelState& channel = *waiter.channel;
  switch (found.kind) {
    case Match::kPeer:
      return exchange(waiter, *found.peer, ops);
    case Match::kBuffered:
      admit(channel, found.peer, ops);
      if (found.block != nullptr) unpack(*found.block, waiter, ops);
      return;
    case Match::kReserved:
      if (const std::exception_ptr error = fill(channel, waiter, ops)) {
        admit(channel, pass_on_place(channel), ops);
        std::rethrow_exception(error);
      }
      return;
    case Match::kDone:
      if (found.block != nullptr) free_block(*found.block, nullptr);
      if (found.peer != nullptr) release(*found.peer);
      return;
    case Match::kNone:
    case Match::kEnded:
      return;
  }
}

}  // namespace weft::internal
