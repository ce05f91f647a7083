// Putting the logs of a job's tables into pieces, and keeping those in proportion to the logs.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "runtime/flow/shared_stage.h"
#include "runtime/flow/store.h"

namespace weft::internal {

class Ledger {
 public:
  Ledger(Store& store, std::size_t slice_bytes)
      : store_(store), piece_bytes_(16 * slice_bytes), tail_bytes_(slice_bytes / 4) {}

  // Those of the checkpoint that the job goes on from.
  void inherit(StoredPieces pieces);

  // Returns once every log has all that it was owed: in pieces for the checkpoint `number`, or in
  // its tail. It gives the bytes that it wrote.
  Task<std::size_t> store(std::span<const StatePart> parts, std::uint64_t number);

  // Those that the logs then use.
  const StoredPieces& pieces() const { return pieces_; }

 private:
  Task<> drain(std::span<const StatePart> parts);
  Task<> spill(std::size_t most_left);
  Task<> repack();
  Task<> put(std::string bytes);

  Store& store_;
  const std::size_t piece_bytes_;
  const std::size_t tail_bytes_;  // The most of all the tails, which each head repeats.
  StoredPieces pieces_;
  std::uint64_t next_piece_ = 0;

  // For one call of `store`.
  std::vector<Log*> logs_;
  std::uint64_t number_ = 0;
  std::size_t in_tails_ = 0;
  std::size_t written_ = 0;
};

}  // namespace weft::internal
