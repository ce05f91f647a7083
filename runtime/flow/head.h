// A checkpoint's *head*: all of it but the *pieces* that hold its tables' logs, which it may share
// with other checkpoints. docs/checkpoint-format.md describes the bytes.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "weft/flow/internal/batch.h"
#include "weft/flow/internal/schema.h"

namespace weft::internal {

inline constexpr std::uint32_t kCheckpointFormat = 2;

struct StoredPiece {
  static constexpr auto fields() {
    return flow::fields("name", &StoredPiece::name, "size", &StoredPiece::size, "digest",
                        &StoredPiece::digest);
  }

  std::string name;  // Its store chose it.
  std::uint64_t size = 0;
  std::uint64_t digest = 0;
};

using StoredPieces = std::map<std::uint64_t, StoredPiece>;

// Some whole records, in a piece.
struct Extent {
  static constexpr auto fields() {
    return flow::fields("piece", &Extent::piece, "offset", &Extent::offset, "length",
                        &Extent::length);
  }

  std::uint64_t piece = 0;
  std::uint64_t offset = 0;
  std::uint64_t length = 0;
};

// Of one lane's table.
struct SavedLog {
  static constexpr auto fields() {
    return flow::fields("table", &SavedLog::table, "span", &SavedLog::span, "lane", &SavedLog::lane,
                        "entries", &SavedLog::entries, "extents", &SavedLog::extents, "tail",
                        &SavedLog::tail);
  }

  std::uint32_t table = 0;
  Nanos span = kNoTime;
  std::uint32_t lane = 0;
  std::uint64_t entries = 0;  // That it leaves.
  std::vector<Extent> extents = {};
  std::string tail = {};  // Its last records, while they are too few for a piece.
};

// The table of the values that wait in front of an operator.
inline constexpr std::string_view kWaitingTable = "waiting";

inline constexpr std::string_view kBroadcastTable = "broadcast";

// Any operator but a merge or a step on each value.
struct SavedOperator {
  enum class Role : std::uint8_t { kSource = 0, kTiming = 1, kClock = 2, kKeyed = 3, kSink = 4 };
  static constexpr std::size_t kLandmarks = 4;

  static constexpr auto fields() {
    using It = SavedOperator;
    return flow::fields("role", &It::role, "name", &It::name, "named", &It::named, "kind",
                        &It::kind, "terms", &It::terms, "address", &It::address, "resolved",
                        &It::resolved, "landmarks", &It::landmarks, "origins", &It::origins,
                        "left_inputs", &It::left_inputs, "side_inputs", &It::side_inputs,
                        "gets_late", &It::gets_late, "sides", &It::sides, "left_at", &It::left_at,
                        "tables", &It::tables, "identity", &It::identity, "dormant", &It::dormant,
                        "ended", &It::ended, "owes", &It::owes, "is_ahead", &It::is_ahead, "missed",
                        &It::missed, "untouched", &It::untouched, "watermark", &It::watermark,
                        "merge", &It::merge, "position", &It::position, "logs", &It::logs);
  }

  // By its name, or by the one that the user gave its reader or chip.
  bool is_called(const std::string& text) const;
  std::span<const std::uint32_t> main_origins() const {
    return std::span(origins).first(origins.size() - side_inputs);
  }
  const std::string& where() const { return resolved.empty() ? address : resolved; }
  bool is_file() const { return kind == "file"; }
  bool is_folder() const { return kind == "folder"; }
  // Whether they lead to a named operator or an output of one name.
  bool shares_landmark_with(const SavedOperator& other) const;
  // Whether both lead to some, and to none of one name.
  bool leads_apart_from(const SavedOperator& other) const;
  bool has_table() const { return side_inputs > 0 || kind == "table_join"; }
  std::uint64_t entries_in(std::string_view table) const;

  Role role = Role::kSource;
  std::string name = {};
  bool named = false;  // By the user.
  std::string kind = {};
  std::string terms = {};
  // Of what it reads or writes; and for a file or folder, with links followed.
  std::string address = {};
  std::string resolved = {};
  // What tells it from another of its kind: the name that the user gave a reader, and then the
  // names of the `timed`s, of the operators with keys, and of the outputs that it leads to.
  std::array<std::string, kLandmarks> landmarks = {};
  std::vector<std::uint32_t> origins = {};  // For each input, the nearest of these before it.
  std::uint32_t left_inputs = 0;            // Of a join.
  std::uint32_t side_inputs = 0;            // The last so many, whose times do not count.
  bool gets_late = false;  // Some of its values are those that an operator found late.
  // For each file or stream that has ever fed just one side of that, -1 for the left or else 1.
  std::map<std::string, std::int32_t> sides = {};
  // How far it had come in each file or stream that no longer feeds it.
  std::map<std::string, std::string> left_at = {};
  std::vector<TableType> tables = {};
  std::string identity = {};  // As in `flow::Start`.

  bool dormant = false;  // A file or stream that the job does not use now, and may again.
  bool ended = false;
  bool owes = false;         // A sink whose position has results that it may not have delivered.
  bool is_ahead = false;     // A sink that is holding values back, since its output has them.
  std::uint64_t missed = 0;  // The values that were waiting for it when it became dormant.
  bool untouched = false;    // This job has never used it: it is new, or is from a savepoint.
  Nanos watermark = kNoTime;
  std::vector<Nanos> merge = {};  // The watermark of the merge in front of it, and of each input.
  std::optional<std::string> position = std::nullopt;
  std::vector<SavedLog> logs = {};

  // These are of today's operators, and are not saved.
  bool was_dormant = false;
  bool fires_timers = false;
  bool fires_clock_timers = false;
};

struct Head {
  static constexpr auto fields() {
    return flow::fields("job", &Head::job, "version", &Head::version, "savepoint", &Head::savepoint,
                        "renamed", &Head::renamed, "upgrades", &Head::upgrades, "lanes",
                        &Head::lanes, "finished", &Head::finished, "is_kept", &Head::is_kept,
                        "operators", &Head::operators, "pieces", &Head::pieces);
  }

  std::string job;  // A random name.
  std::string version = {};
  std::uint64_t savepoint = 0;  // The digest of the head that the job was started from.
  // These two have had their effect.
  std::map<std::string, std::string> renamed = {};
  std::vector<std::string> upgrades = {};
  std::uint32_t lanes = 1;
  bool finished = false;
  bool is_kept = false;                       // It is a savepoint.
  std::vector<SavedOperator> operators = {};  // Each comes after its origins.
  StoredPieces pieces = {};
};

// The places of `origins`, and of all the operators that lead to those.
std::set<std::size_t> lineage_of(const std::vector<SavedOperator>& operators,
                                 std::span<const std::uint32_t> origins);

// What is inside a head's checksum.
struct Unsealed {
  std::uint32_t format;
  std::string_view body;
};

std::string encode(const Head& head);

// DataLoss if it is damaged, and FailedPrecondition if it is whole but of a later format.
absl::StatusOr<Unsealed> unseal(std::string_view bytes);
// Of format 2. Whatever it gives has every index and extent in range.
absl::StatusOr<Head> decode_head(std::string_view body);

}  // namespace weft::internal
