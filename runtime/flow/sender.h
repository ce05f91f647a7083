// The step that sends a lane's values on to the lanes of another segment.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "runtime/flow/message.h"
#include "runtime/flow/ties.h"

namespace weft::internal {

class Sender {
 public:
  enum class Route : std::uint8_t { kByKey, kToOwnLane, kToFirstLane, kToAll };

  struct Options {
    Route route = Route::kToFirstLane;
    bool positions = false;    // The receiver needs them,
    bool breaks_ties = false;  // and passes them on or keeps them.
  };

  Sender(Outlets outlets, std::size_t lane, const Options& options);

  Task<> take(Batches in, const Front& front, const Round& round, Meter& meter);

 private:
  void sort_into_lanes(const Batch& batch);

  Outlets outlets_;
  std::size_t lane_;
  Options options_;
  Ties ties_;
  std::vector<std::uint32_t> row_space_;
  std::vector<Rows> rows_;
};

// Counts the time that `out` keeps the writer waiting.
Task<> send(const Out<Message>& out, Message message, Meter& meter);

}  // namespace weft::internal
