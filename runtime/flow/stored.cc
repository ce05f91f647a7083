#include "runtime/flow/stored.h"

#include <algorithm>
#include <utility>

#include "runtime/core/base/failure.h"
#include "runtime/flow/toolbox.h"

namespace weft {
namespace internal {
namespace {

Task<> keep_savepoint_of(std::shared_ptr<Store> from, std::string savepoint) {
  std::string damage;
  Checkpoint checkpoint = co_await read_latest_beside_job(*from, damage);
  if (!damage.empty()) warn(damage);
  if (checkpoint.format_1) {
    throw StatusError(absl::FailedPreconditionError(
        "weft: the checkpoints in " + from->name() +
        " are in format 1. Run the job until it has stored one more, and then keep a savepoint"));
  }
  const std::shared_ptr<Store> to = folder_store(savepoint);
  const std::vector<std::uint64_t> numbers = co_await to->open();
  if (!numbers.empty()) {
    throw StatusError(absl::AlreadyExistsError("weft: " + savepoint + " has a checkpoint already"));
  }
  co_await copy_pieces(checkpoint, *to, checkpoint.number);
  checkpoint.head.is_kept = true;
  const std::string bytes = encode(checkpoint.head);
  const Store::Kept kept = {0, names_of(checkpoint.head.pieces)};
  co_await to->write(checkpoint.number, bytes, kept);
}

Task<absl::Status> status_of_savepoint(StoreAccess::Open open, std::string savepoint) {
  if (open == nullptr) co_return absl::InvalidArgumentError("weft: the store is empty");
  try {
    co_await keep_savepoint_of(open(), std::move(savepoint));
  } catch (const StatusError& error) {
    co_return error.status();
  }
  co_return absl::OkStatus();
}

}  // namespace

std::vector<std::string_view> Checkpoint::records_of(const SavedLog& log) const {
  std::vector<std::string_view> all;
  all.reserve(log.extents.size() + 1);
  for (const Extent& it : log.extents) {
    all.push_back(std::string_view(pieces.at(it.piece)).substr(it.offset, it.length));
  }
  all.emplace_back(log.tail);
  return all;
}

std::size_t size_in_store(const std::string& head_bytes, const StoredPieces& pieces) {
  std::size_t size = head_bytes.size();
  for (const auto& [id, piece] : pieces) size += piece.size;
  return size;
}

absl::StatusOr<Checkpoint> decode_checkpoint(std::string bytes) {
  Checkpoint checkpoint{.bytes = std::move(bytes)};
  const absl::StatusOr<Unsealed> inside = unseal(checkpoint.bytes);
  if (!inside.ok()) return inside.status();
  const auto keep = [&](auto decoded, auto& place) -> absl::StatusOr<Checkpoint> {
    if (!decoded.ok()) return decoded.status();
    place = *std::move(decoded);
    return std::move(checkpoint);
  };
  return inside->format == 1 ? keep(decode_format_1(inside->body), checkpoint.format_1)
                             : keep(decode_head(inside->body), checkpoint.head);
}

Task<std::string> read_piece(Store& store, const StoredPiece& piece) {
  std::string bytes = co_await store.get(piece);
  const bool whole = co_await on_disk(
      [&] { return bytes.size() == piece.size && digest_of(bytes) == piece.digest; },
      "check a piece of a checkpoint");
  if (whole) co_return bytes;
  throw StatusError(absl::DataLossError("its piece " + piece.name +
                                        (bytes.empty() ? " is missing" : " has a wrong checksum")));
}

Task<absl::StatusOr<Checkpoint>> read_checkpoint(Store& store, std::uint64_t number) {
  std::string bytes = co_await store.read(number);
  absl::StatusOr<Checkpoint> checkpoint =
      co_await on_disk([&] { return decode_checkpoint(std::move(bytes)); }, "read a checkpoint");
  if (!checkpoint.ok()) co_return checkpoint;
  checkpoint->number = number;
  try {
    for (const auto& [id, piece] : checkpoint->head.pieces) {
      std::string contents = co_await read_piece(store, piece);
      checkpoint->pieces[id] = std::move(contents);
    }
  } catch (const StatusError& error) {
    if (!absl::IsDataLoss(error.status())) throw;
    co_return error.status();
  }
  co_return checkpoint;
}

Task<Checkpoint> read_latest(Store& store, std::vector<std::uint64_t> numbers,
                             std::string& damage) {
  std::ranges::sort(numbers, std::greater());
  std::string found = "weft: ";
  for (const std::uint64_t number : numbers) {
    absl::StatusOr<Checkpoint> checkpoint = co_await read_checkpoint(store, number);
    if (checkpoint.ok()) {
      if (number != numbers.front()) {
        damage = found.append("Going on from checkpoint ").append(std::to_string(number));
      }
      co_return *std::move(checkpoint);
    }
    const bool is_damaged = absl::IsDataLoss(checkpoint.status());
    found.append("checkpoint ").append(std::to_string(number)).append(" in ").append(store.name());
    found.append(is_damaged ? " is damaged: " : " cannot be used: ");
    found.append(std::string(checkpoint.status().message())).append(". ");
    if (!is_damaged)
      throw StatusError(absl::FailedPreconditionError(found + "Nothing was changed"));
  }
  throw StatusError(absl::DataLossError(
      found + "There is no other. To start the job afresh, remove its checkpoints"));
}

// What looks like damage is believed only if the job has stored nothing meanwhile.
Task<Checkpoint> read_latest_beside_job(Store& store, std::string& damage) {
  constexpr int kMostTries = 1000;
  std::vector<std::uint64_t> numbers = co_await store.look();
  for (int tries = 0; tries < kMostTries; ++tries) {
    if (numbers.empty()) {
      throw StatusError(absl::NotFoundError("weft: there are no checkpoints in " + store.name()));
    }
    absl::StatusOr<Checkpoint> latest = co_await read_checkpoint(store, std::ranges::max(numbers));
    if (latest.ok()) co_return *std::move(latest);
    std::vector<std::uint64_t> later = co_await store.look();
    if (later == numbers) co_return co_await read_latest(store, numbers, damage);
    numbers = std::move(later);
  }
  throw StatusError(absl::UnavailableError("weft: the job replaces the checkpoints in " +
                                           store.name() + " faster than one can be read"));
}

Task<> copy_pieces(Checkpoint& checkpoint, Store& store, std::uint64_t number) {
  for (auto& [id, piece] : checkpoint.head.pieces) {
    std::string name = co_await store.put(number, checkpoint.pieces.at(id));
    piece.name = std::move(name);
  }
}

}  // namespace internal

Task<absl::Status> flow::keep_savepoint(std::string folder, std::string savepoint) {
  return internal::status_of_savepoint([folder] { return internal::folder_store(folder); },
                                       std::move(savepoint));
}

Task<absl::Status> flow::keep_savepoint(Store store, std::string savepoint) {
  return internal::status_of_savepoint(internal::StoreAccess::of(store), std::move(savepoint));
}

}  // namespace weft
