#include "tools/weft/state_json.h"

#include <array>
#include <charconv>
#include <cmath>
#include <stdexcept>
#include <string>

#include "absl/strings/escaping.h"
#include "runtime/flow/schemas.h"
#include "tools/weft/printing.h"
#include "weft/flow/internal/archive.h"

namespace weft::tool {
namespace {

using internal::Kind;
using internal::Loader;
using internal::Type;
using internal::TypeIndex;

// Of one entry.
class Line {
 public:
  Line(const internal::Schema& schema, std::size_t bytes)
      : schema_(schema), allowance_(bytes), longest_(256 * bytes + (std::size_t{1} << 20)) {}

  void add_name(std::string_view name) {
    text += text.empty() ? "{" : text.back() == '{' ? "" : ",";
    append_json_string(text, name);
    text += ':';
  }

  // Weft's own records lend their fields to the line.
  void add_part(std::string_view name, TypeIndex index, std::string_view bytes, bool is_wefts) {
    Loader loader(bytes, internal::Encoding::kFramed);
    if (!is_wefts) {
      add_name(name);
      return add_value(index, loader);
    }
    for (const internal::TypePart& field : schema_.types[index].members) {
      if (field.name == "expires" && loader.rest() == internal::to_bytes(internal::kNoTime)) return;
      add_name(field.name);
      add_value(field.type, loader);
    }
  }

  std::string text;

 private:
  void add_value(TypeIndex index, Loader& loader) {
    const internal::Allowance::Step step(allowance_);
    if (text.size() > longest_) Loader::refuse("an entry is too long to print");
    const Type& type = schema_.types[index];
    switch (type.kind) {
      case Kind::kBool:
        return void(text += loader.next<bool>() ? "true" : "false");
      case Kind::kChar:
        return void(append_json_string(text, loader.take(1)));
      case Kind::kString:
        return void(append_json_string(text, loader.take(loader.next<std::uint64_t>())));
      case Kind::kSigned:
      case Kind::kUnsigned:
      case Kind::kFloat:
        return add_number(type, loader);
      case Kind::kAbseilDuration:
        return void(append_json_string(text, absl::FormatDuration(loader.next<absl::Duration>())));
      case Kind::kAbseilTime:
        return void(append_json_string(
            text, absl::FormatTime(loader.next<absl::Time>(), absl::UTCTimeZone())));
      case Kind::kOptional:
        if (loader.next<bool>()) return void(text += "null");
        [[fallthrough]];
      case Kind::kEnum:
      case Kind::kDuration:
      case Kind::kTimePoint:
        return add_value(type.members.front().type, loader);
      case Kind::kVariant:
        return add_variant(type, loader);
      case Kind::kRecord:
        return add_record(type, loader);
      case Kind::kSerialized:
        return loader.depth == 0 ? add_frame(type, loader) : add_members(type, loader, 1);
      case Kind::kTuple:
        return add_members(type, loader, 1);
      default:
        return add_members(type, loader, take_count(type, loader));
    }
  }

  void add_number(const Type& type, Loader& loader) {
    if (type.size > 8) return add_hex(loader.take(type.size));
    const long double number = take_number(type, loader);
    if (!std::isfinite(number)) {
      return void(text += std::isnan(number) ? R"("NaN")"
                          : number > 0       ? R"("Infinity")"
                                             : R"("-Infinity")");
    }
    std::array<char, 32> digits = {};
    const auto print = [&](auto it) { return std::to_chars(digits.begin(), digits.end(), it).ptr; };
    text.append(digits.begin(), type.kind == Kind::kSigned     ? print(std::int64_t(number))
                                : type.kind == Kind::kUnsigned ? print(std::uint64_t(number))
                                : type.size == sizeof(float)   ? print(float(number))
                                                               : print(double(number)));
  }

  void add_members(const Type& type, Loader& loader, std::size_t times) {
    text += '[';
    for (; times > 0; --times) {
      for (const internal::TypePart& member : type.members) {
        if (text.back() != '[') text += ',';
        add_value(member.type, loader);
      }
    }
    text += ']';
  }

  void add_record(const Type& type, Loader& loader) {
    text += '{';
    for (const internal::TypePart& field : type.members) {
      add_name(field.name);
      add_value(field.type, loader);
    }
    text += '}';
  }

  void add_variant(const Type& type, Loader& loader) {
    const internal::TypePart& alternative = take_alternative(type, loader);
    text += R"({"index":)" + std::to_string(&alternative - type.members.data()) + R"(,"value":)";
    add_value(alternative.type, loader);
    text += '}';
  }

  // A `serialize` that has branches or loops may have saved what its schema does not show.
  void add_frame(const Type& type, Loader& loader) {
    const std::string_view bytes = loader.take_frame().bytes;
    const std::size_t before = text.size();
    Loader inside(bytes, internal::Encoding::kFramed);
    inside.depth = 1;
    bool fits = true;
    try {
      add_members(type, inside, 1);
    } catch (const std::out_of_range&) {
      fits = false;
    }
    if (fits && inside.left() == 0) return;
    text.resize(before);
    add_hex(bytes);
  }

  void add_hex(std::string_view bytes) {
    text += R"({"hex":")" + absl::BytesToHexString({bytes.data(), bytes.size()}) + R"("})";
  }

  const internal::Schema& schema_;
  internal::Allowance allowance_;
  const std::size_t longest_;
};

}  // namespace

void print_state(const internal::Checkpoint& checkpoint, const internal::SavedOperator& op,
                 const std::function<void(std::string_view)>& print) {
  for (const internal::SavedLog& log : op.logs) {
    const internal::TableType& table = op.tables[log.table];
    for (const internal::SavedEntry& entry : entries_of(table, checkpoint.records_of(log))) {
      Line line(table.schema, entry.key.size() + entry.value.size());
      line.add_name("table");
      append_json_string(line.text, table.name);
      if (log.span != internal::kNoTime) line.text += R"(,"start":)" + std::to_string(log.span);
      if (table.name != internal::kWaitingTable) {
        line.add_part("key", table.key, entry.key, table.name == "timers");
      }
      line.add_part("state", table.value, entry.value, table.name != "windows");
      print(line.text += "}\n");
    }
  }
}

}  // namespace weft::tool
