#include "tools/weft/state_report.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "runtime/flow/schemas.h"
#include "weft/core/internal/text.h"
#include "weft/flow/internal/archive.h"

namespace weft::tool {
namespace {

using absl::StrAppend;
using absl::StrCat;
using internal::Loader;
using internal::SavedOperator;
using Role = SavedOperator::Role;

// A terminal gets no control character.
std::string shown(std::string_view text) {
  const std::string in_quotes = internal::quoted(text);
  return in_quotes.substr(1, in_quotes.size() - 2);
}

// Each of these kinds of position starts with how far it has come.
std::string position_of(const SavedOperator& op) {
  const bool is_known =
      op.is_file() || op.kind == "stream" || op.kind == "generate" || op.kind == "inbox";
  if (!op.position || op.position->empty() || !is_known) return {};
  Loader position(*op.position);
  if (op.is_file() && op.role == Role::kSource) position.take(1);
  return StrCat(op.is_file()          ? ", at byte "
                : op.kind == "stream" ? ", at sequence "
                                      : ", at index ",
                position.next<std::uint64_t>());
}

void add_table(const internal::Checkpoint& checkpoint, const SavedOperator& op, std::size_t number,
               std::string& out) {
  const internal::TableType& table = op.tables[number];
  std::uint64_t entries = 0;
  std::uint64_t bytes = 0;
  for (const internal::SavedLog& log : op.logs) {
    if (log.table != number) continue;
    const std::vector<std::string_view> records = checkpoint.records_of(log);
    if (entries_of(table, records).size() != log.entries) {
      Loader::refuse("a table has not as many entries as it should");
    }
    entries += log.entries;
    for (const std::string_view some : records) bytes += some.size();
  }
  if (entries == 0 && (table.name == "timers" || table.name == internal::kWaitingTable)) return;
  StrAppend(&out, "    ", shown(table.name), ": ", entries, " entries in ", bytes, " bytes\n");
  StrAppend(&out, "      key ", shown(type_text(table.schema, table.key)), "\n");
  StrAppend(&out, "      value ", shown(type_text(table.schema, table.value)), "\n");
}

void add_operator(const internal::Checkpoint& checkpoint, const SavedOperator& op,
                  std::string& out) {
  StrAppend(&out, "  ", internal::quoted(op.name), ": ", shown(op.kind));
  if (!op.terms.empty()) StrAppend(&out, " (", shown(op.terms), ")");
  if (op.role == Role::kTiming && !op.origins.empty()) {
    StrAppend(&out, " after ", internal::quoted(checkpoint.head.operators[op.origins[0]].name));
  }
  out += position_of(op);
  if (op.watermark != internal::kNoTime) StrAppend(&out, ", watermark ", op.watermark, " ns");
  out += op.dormant ? ", not in use\n" : op.ended && op.role != Role::kSink ? ", ended\n" : "\n";
  for (std::size_t number = 0; number < op.tables.size(); ++number) {
    add_table(checkpoint, op, number, out);
  }
}

}  // namespace

std::string report_on(const internal::Checkpoint& checkpoint) {
  const internal::Head& head = checkpoint.head;
  std::string out = StrCat("checkpoint ", checkpoint.number, ": whole, ",
                           size_in_store(checkpoint.bytes, head.pieces), " bytes");
  if (checkpoint.format_1) {
    out += checkpoint.format_1->finished ? ", in format 1, finished\n" : ", in format 1\n";
    for (const std::string& line : checkpoint.format_1->description)
      out += "  " + shown(line) + '\n';
    return out;
  }
  if (!head.version.empty()) StrAppend(&out, ", version ", internal::quoted(head.version));
  out += head.finished ? ", finished\n" : "\n";
  for (const SavedOperator& op : head.operators) add_operator(checkpoint, op, out);
  return out;
}

}  // namespace weft::tool
