// Merging several rows of batches, each in the order of its positions, into one.
#pragma once

#include <cstddef>
#include <cstdint>
#include <list>
#include <vector>

#include "weft/flow/internal/batch.h"

namespace weft::internal {

class Interleaver {
 public:
  static constexpr Position kNoLimit = {kEndOfTime};

  // What a merged batch needs, besides the values.
  enum class Columns : std::uint8_t { kNone, kTimes, kTimesAndPositions };

  // What is left of a batch.
  struct Rest {
    BatchPtr batch;
    std::uint32_t row = 0;
  };

  Interleaver(std::size_t queues, Columns columns) : queues_(queues), columns_(columns) {}

  void add(std::size_t queue, BatchPtr batch);
  // To the queue of its input whose end it follows most closely, or else to an empty or new one.
  void add(BatchPtr batch);

  // Up to `most` of the values that are no later than `limit`. Null if there are none.
  BatchPtr take(const Position& limit, std::size_t most = kAnyBytes);

  bool has_any(const Position& limit) const;
  const Position& last_taken() const { return last_; }
  const std::vector<std::list<Rest>>& queues() const { return queues_; }
  std::size_t bytes() const { return bytes_; }

 private:
  // The values of a queue's first batch that are within the limit.
  struct Cursor {
    const Position* at;
    const Position* stop;
    Pick pick;
    std::size_t queue;
  };

  void open(std::size_t queue, const Position& limit);
  void close(const Cursor& cursor);
  void pick_until_one_stops(std::size_t most);
  BatchPtr gather();

  std::vector<std::list<Rest>> queues_;
  Columns columns_;
  std::size_t bytes_ = 0;
  Position last_;

  // For one call of `take`.
  std::vector<Cursor> cursors_;  // A heap, with the earliest first.
  std::vector<Batch*> sources_;
  std::vector<BatchPtr> spent_;
  std::vector<Pick> picks_;
};

}  // namespace weft::internal
