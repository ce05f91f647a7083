// Many words through a buffer under one lock.
#include <algorithm>
#include <cstddef>
#include <cstring>
#include <utility>

#include "runtime/core/channel/block.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {
namespace {

// So that nobody waits long for the lock.
constexpr std::size_t kMostUnderOneLock = 1024;

void count_words(ThreadState& thread, std::size_t count) {
  thread.values_moved += count > 0 ? 1 : 0;
  constexpr std::size_t kWordsInATick = 8;
  thread.moved_a_run |= count >= kWordsInATick;
  Worker* const worker = current_worker();
  if (worker == nullptr || count == 0) return;
  worker->counters().messages.add(static_cast<std::int64_t>(count));
  worker->quantum().step(count / kWordsInATick);
}

}  // namespace

std::size_t read_words(ChannelState& channel, void* to, std::size_t size, std::size_t count) {
  if (channel.buffer == nullptr) return 0;
  ThreadState& thread = thread_state();
  Buffer& buffer = *channel.buffer;
  auto* const bytes = static_cast<std::byte*>(to);
  Block* spent = nullptr;
  std::size_t done = 0;
  {
    const QuickHold hold(channel.lock, thread);
    count = channel.waiters[kWrite] == nullptr ? std::min(count, kMostUnderOneLock) : 0;
    while (done < count && buffer.head != nullptr) {
      const std::size_t run = std::min(buffer.first_run(), count - done);
      if (size == sizeof(Payload)) {
        std::memcpy(bytes + done * size, buffer.oldest, run * size);
      } else {
        for (std::size_t i = 0; i < run; ++i)
          std::memcpy(bytes + (done + i) * size, buffer.oldest + i, size);
      }
      if (Block* block = buffer.advance(run)) block->next = std::exchange(spent, block);
      done += run;
    }
    buffer.used -= done;
    if (spent != nullptr) ++channel.version[kWrite];
  }
  while (spent != nullptr) free_block(*std::exchange(spent, spent->next), nullptr);
  count_words(thread, done);
  return done;
}

std::size_t write_words(ChannelState& channel, const void* from, std::size_t size,
                        std::size_t count) {
  if (channel.buffer == nullptr) return 0;
  ThreadState& thread = thread_state();
  Buffer& buffer = *channel.buffer;
  const auto* const bytes = static_cast<const std::byte*>(from);
  std::size_t done = 0;
  {
    const QuickHold hold(channel.lock, thread);
    const bool plain =
        channel.waiters[kRead] == nullptr && channel.endpoints[kRead] != nullptr && !channel.closed;
    count = plain ? std::min({count, kMostUnderOneLock, buffer.capacity - buffer.used}) : 0;
    for (Block* none = nullptr; done < count && find_vacancy(buffer, none);) {
      const std::size_t run = std::min<std::size_t>(buffer.tail_end - buffer.vacant, count - done);
      if (size == sizeof(Payload)) {
        std::memcpy(buffer.vacant, bytes + done * size, run * size);
      } else {
        for (std::size_t i = 0; i < run; ++i)
          std::memcpy(buffer.vacant + i, bytes + (done + i) * size, size);
      }
      buffer.vacant += run;
      done += run;
    }
    buffer.used += done;
  }
  count_words(thread, done);
  return done;
}

}  // namespace weft::internal
