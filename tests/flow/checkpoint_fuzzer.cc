// Any bytes, as a checkpoint whose checksums are right, give a status or are read in bounded
// memory.
#include <cstddef>
#include <cstdint>
#include <map>
#include <stdexcept>

#include "runtime/flow/conversion.h"
#include "runtime/flow/toolbox.h"
#include "tools/weft/state_json.h"
#include "tools/weft/state_report.h"
#include "weft/flow/internal/table.h"

namespace {

using namespace weft::internal;

struct Rich {
  static constexpr auto fields() {
    return weft::flow::fields("state", &Rich::state, "expires", &Rich::expires, "sessions",
                              &Rich::sessions);
  }

  std::variant<std::int64_t, std::map<std::string, std::chrono::milliseconds>> state;
  std::int64_t expires = 0;
  std::vector<std::pair<std::int64_t, std::pair<std::int64_t, std::int64_t>>> sessions;
};

template <typename F>
void attempt(F read) {
  try {
    read();
  } catch (const std::out_of_range&) {
    return;
  } catch (const Unconvertible&) {
    return;
  }
}

template <typename Value>
void load_as(const TableType& saved, std::span<const std::string_view> log) {
  const TableType today = table_type<std::string, Value>("");
  Table<std::string, Value> table(Saving{64});
  AnyTable* const lanes[] = {&table};
  attempt([&] { table.load(TableConversion(saved, today, {}).apply(log), lanes, false); });
  attempt([&] { table.load(log.back(), lanes, false); });
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  if (size < sizeof(std::uint64_t)) return 0;
  const std::string unsummed(reinterpret_cast<const char*>(data), size - sizeof(std::uint64_t));
  absl::StatusOr<Checkpoint> checkpoint =
      decode_checkpoint(unsummed + to_bytes(digest_of(unsummed)));
  if (!checkpoint.ok()) return 0;
  for (const auto& [id, piece] : checkpoint->head.pieces) {
    if (piece.size > unsummed.size()) return 0;
    checkpoint->pieces[id] = unsummed.substr(unsummed.size() - piece.size);
  }
  attempt([&] { weft::tool::report_on(*checkpoint); });
  for (const SavedOperator& op : checkpoint->head.operators) {
    attempt([&] { weft::tool::print_state(*checkpoint, op, [](std::string_view /*line*/) {}); });
    for (const SavedLog& log : op.logs) {
      load_as<std::int64_t>(op.tables[log.table], checkpoint->records_of(log));
      load_as<Rich>(op.tables[log.table], checkpoint->records_of(log));
    }
  }
  return 0;
}
