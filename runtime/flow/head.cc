#include "runtime/flow/head.h"

#include <algorithm>
#include <set>
#include <stdexcept>
#include <tuple>

#include "absl/strings/str_split.h"
#include "runtime/flow/schemas.h"
#include "runtime/flow/toolbox.h"
#include "weft/flow/internal/archive.h"

namespace weft::internal {
namespace {

constexpr std::string_view kMagic = "WEFTCKPT";

bool is_in_range(const SavedOperator& op, std::size_t index, const Head& head) {
  std::set<std::tuple<std::uint32_t, Nanos, std::uint32_t>> seen;
  const auto is_sound = [&](const SavedLog& log) {
    return log.table < op.tables.size() && log.lane < head.lanes &&
           seen.emplace(log.table, log.span, log.lane).second;
  };
  return op.role <= SavedOperator::Role::kSink && op.left_inputs <= op.origins.size() &&
         op.side_inputs <= op.origins.size() &&
         std::ranges::all_of(op.origins, [index](std::uint32_t it) { return it < index; }) &&
         std::ranges::all_of(op.tables, [](const TableType& it) { return is_well_formed(it); }) &&
         std::ranges::all_of(op.logs, is_sound);
}

// Extents do not overlap, so reading them all is no more work than reading the pieces.
bool are_extents_in_range(const Head& head) {
  std::map<std::uint64_t, std::uint64_t> used;
  for (const SavedOperator& op : head.operators) {
    for (const SavedLog& log : op.logs) {
      for (const Extent& extent : log.extents) {
        const auto piece = head.pieces.find(extent.piece);
        if (piece == head.pieces.end()) return false;
        const std::uint64_t size = piece->second.size;
        if (extent.offset > size || extent.length > size - extent.offset ||
            extent.length > size - used[extent.piece]) {
          return false;
        }
        used[extent.piece] += extent.length;
      }
    }
  }
  return true;
}

bool are_pieces_well_named(const Head& head) {
  std::set<std::string_view> names;
  return std::ranges::all_of(head.pieces, [&](const auto& it) {
    const std::string& name = it.second.name;
    return !name.empty() && name.find_first_not_of("0123456789abcdef.-") == std::string::npos &&
           names.insert(name).second;
  });
}

}  // namespace

bool SavedOperator::shares_landmark_with(const SavedOperator& other) const {
  for (std::size_t kind = 1; kind < kLandmarks; ++kind) {
    const std::set<std::string> own = absl::StrSplit(landmarks[kind], '\n', absl::SkipEmpty());
    for (const auto name : absl::StrSplit(other.landmarks[kind], '\n')) {
      if (own.contains(std::string(name))) return true;
    }
  }
  return false;
}

bool SavedOperator::leads_apart_from(const SavedOperator& other) const {
  const auto has_some = [](const SavedOperator& it) {
    return std::any_of(it.landmarks.begin() + 1, it.landmarks.end(),
                       [](const auto& names) { return !names.empty(); });
  };
  return has_some(*this) && has_some(other) && !shares_landmark_with(other);
}

bool SavedOperator::is_called(const std::string& text) const {
  const std::string& own = role == Role::kSink && address.empty() ? terms : landmarks.front();
  return text == name || (!own.empty() && text == own);
}

std::uint64_t SavedOperator::entries_in(std::string_view table) const {
  std::uint64_t entries = 0;
  for (const SavedLog& log : logs) entries += tables[log.table].name == table ? log.entries : 0;
  return entries;
}

std::set<std::size_t> lineage_of(const std::vector<SavedOperator>& operators,
                                 std::span<const std::uint32_t> origins) {
  std::set<std::size_t> found(origins.begin(), origins.end());
  for (auto it = found.end(); it != found.begin();) {
    const std::vector<std::uint32_t>& earlier = operators[*--it].origins;
    found.insert(earlier.begin(), earlier.end());
  }
  return found;
}

std::string encode(const Head& head) {
  Saver saver;
  saver.put(kMagic);
  saver(kCheckpointFormat, head);
  std::string bytes = saver.take();
  bytes += to_bytes(digest_of(bytes));
  return bytes;
}

absl::StatusOr<Unsealed> unseal(std::string_view bytes) {
  constexpr std::size_t kDigest = sizeof(std::uint64_t);
  if (bytes.size() < kMagic.size() + sizeof(kCheckpointFormat) + kDigest ||
      !bytes.starts_with(kMagic)) {
    return absl::DataLossError("it does not begin as a checkpoint does");
  }
  const std::string_view summed = bytes.substr(0, bytes.size() - kDigest);
  if (!bytes.ends_with(to_bytes(digest_of(summed)))) {
    return absl::DataLossError("its checksum is wrong");
  }
  Loader loader(summed.substr(kMagic.size()));
  const auto format = loader.next<std::uint32_t>();
  if (format == 0 || format > kCheckpointFormat) {
    return absl::FailedPreconditionError("it is in format " + std::to_string(format) +
                                         ", which needs a later release of Weft");
  }
  return Unsealed{format, loader.rest()};
}

absl::StatusOr<Head> decode_head(std::string_view body) {
  Head head;
  Loader loader(body);
  try {
    loader(head);
  } catch (const std::out_of_range& error) {
    return absl::DataLossError(error.what());
  }
  bool sound = loader.left() == 0 && are_pieces_well_named(head) && are_extents_in_range(head);
  for (std::size_t index = 0; sound && index < head.operators.size(); ++index) {
    sound = is_in_range(head.operators[index], index, head);
  }
  if (!sound) return absl::DataLossError("its parts do not agree");
  return head;
}

}  // namespace weft::internal
