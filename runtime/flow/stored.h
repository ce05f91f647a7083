// Reading whole checkpoints from a store, and copying them.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "runtime/flow/format_1.h"
#include "runtime/flow/head.h"
#include "runtime/flow/store.h"

namespace weft::internal {

// Every checksum of it was right.
struct Checkpoint {
  // Each is some whole records.
  std::vector<std::string_view> records_of(const SavedLog& log) const;

  std::uint64_t number = 0;
  std::string bytes = {};  // Of its head.
  Head head = {};
  std::optional<Format1> format_1 = std::nullopt;  // In place of that.
  std::map<std::uint64_t, std::string> pieces = {};
};

std::size_t size_in_store(const std::string& head_bytes, const StoredPieces& pieces);

// It has no pieces yet.
absl::StatusOr<Checkpoint> decode_checkpoint(std::string bytes);

// Throws DataLoss unless it is whole.
Task<std::string> read_piece(Store& store, const StoredPiece& piece);

// DataLoss if it is damaged or gone, and FailedPrecondition if it is of a later format.
Task<absl::StatusOr<Checkpoint>> read_checkpoint(Store& store, std::uint64_t number);

// The latest of `numbers` that is whole. `damage` is set if that is not the latest of all. Throws
// DataLoss if none is.
Task<Checkpoint> read_latest(Store& store, std::vector<std::uint64_t> numbers, std::string& damage);

// The same for a store whose job may be running, and removing what it no longer needs. Throws
// NotFound if it has no checkpoint.
Task<Checkpoint> read_latest_beside_job(Store& store, std::string& damage);

// Puts its pieces in `store`, for the checkpoint `number`, and has its head name them.
Task<> copy_pieces(Checkpoint& checkpoint, Store& store, std::uint64_t number);

}  // namespace weft::internal
