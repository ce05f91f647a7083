// A channel's buffer: a list of blocks, under the channel's lock.
//
// A block holds one value, which the collector can see into; or a run of words. So a buffer takes
// memory only for what is in it, however large its capacity. No block in the list is empty.
#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>

#include "weft/core/internal/operation.h"

namespace weft::internal {

// The header of buffered values, or of a `weft::vector`'s storage.
struct Block {
  Payload* words() noexcept { return reinterpret_cast<Payload*>(this + 1); }
  Payload* end_of_words() noexcept { return words() + (size - sizeof(Block)) / sizeof(Payload); }

  Block* next = nullptr;
  std::size_t size = 0;  // With the header.
};

struct Buffer {
  void append(Block& block) noexcept {
    block.next = nullptr;
    (head == nullptr ? head : tail->next) = &block;
    tail = &block;
  }

  Block* take_all() noexcept {
    oldest = head_end = vacant = tail_end = nullptr;
    return std::exchange(head, nullptr);
  }

  // The rest are for words, and leave `used` to the caller.

  std::size_t word_block_size() const noexcept {
    constexpr std::size_t kMostWords = 254;
    return sizeof(Block) + std::min(capacity, kMostWords) * sizeof(Payload);
  }

  bool has_vacancy() const noexcept { return vacant != tail_end; }

  // Only when it has no vacancy. A word must follow at once.
  void extend(Block& block) noexcept {
    if (head == nullptr) {
      oldest = block.words();
      head_end = block.end_of_words();
    }
    append(block);
    vacant = block.words();
    tail_end = block.end_of_words();
  }

  // How many follow from `oldest` in the first block.
  std::size_t first_run() const noexcept { return (head == tail ? vacant : head_end) - oldest; }

  // Drops that many, at most `first_run`. Gives the block, if they were its last.
  Block* advance(std::size_t count) noexcept {
    oldest += count;
    if (oldest != vacant && oldest != head_end) return nullptr;
    if (head == tail) return take_all();
    Block* const spent = std::exchange(head, head->next);
    oldest = head->words();
    head_end = head->end_of_words();
    return spent;
  }

  std::size_t capacity = 0;
  std::size_t used = 0;  // Counts places that are reserved for a value on its way in, too.
  Payload* oldest = nullptr;
  Payload* head_end = nullptr;
  Payload* vacant = nullptr;
  Payload* tail_end = nullptr;
  Block* head = nullptr;
  Block* tail = nullptr;
  std::size_t filling = 0;  // The reserved places alone.
  const ValueOps* ops = nullptr;
};

}  // namespace weft::internal
