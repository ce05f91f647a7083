#include "runtime/formats/writing.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "runtime/formats/json.h"
#include "simdjson.h"

namespace weft::internal {
namespace {

void check_is_utf8(std::string_view text) {
  if (!simdjson::validate_utf8(text)) throw BadValue{shown(text) + " is not UTF-8"};
}

void append_json_string(std::string_view text, std::string& out) {
  check_is_utf8(text);
  out += '"';
  for (const char it : text) {
    if (it == '"' || it == '\\') {
      out += {'\\', it};
    } else if (it == '\n') {
      out += "\\n";
    } else if (static_cast<unsigned char>(it) < ' ') {
      absl::StrAppend(&out, "\\u", absl::Hex(it, absl::kZeroPad4));
    } else {
      out += it;
    }
  }
  out += '"';
}

void append_json(const Shape& shape, void* value, int depth, std::string& out);

void append_json_parts(const Shape& shape, void* value, int depth, std::string& out) {
  const bool has_names = shape.kind == Kind::kRecord || is_named_map(shape);
  out += has_names ? '{' : '[';
  std::size_t count = 0;
  const auto append = [&](std::string_view name, const Shape& of, void* part) {
    if (count++ > 0) out += ',';
    try {
      if (has_names) append_json_string(name, out), out += ':';
      append_json(of, part, depth + 1, out);
    } catch (BadValue& fault) {
      fault.note_place(has_names ? as_valid_utf8(name) : std::to_string(count - 1));
      throw;
    }
  };
  if (shape.each == nullptr) {
    for (const Shape::Part& part : shape.parts)
      append(part.name, part.shape(), part.in(value, count));
  } else {
    const Shape& element = shape.parts[0].shape();
    shape.each(value, [&](void* it) {
      if (!has_names) return append({}, element, it);
      append(*static_cast<std::string*>(element.parts[0].in(it, 0)), element.parts[1].shape(),
             element.parts[1].in(it, 1));
    });
  }
  out += has_names ? '}' : ']';
}

void append_json(const Shape& shape, void* value, int depth, std::string& out) {
  const std::size_t start = out.size();
  if (shape.kind == Kind::kString)
    return append_json_string(*static_cast<std::string*>(value), out);
  if (is_scalar(shape)) {
    if (!append_scalar(shape, value, out)) return;
    const std::string text = out.substr(start);
    out.erase(start);
    return append_json_string(text, out);
  }
  if (shape.kind == Kind::kOptional) {
    shape.each(value,
               [&](void* inside) { append_json(shape.parts[0].shape(), inside, depth, out); });
    if (std::string_view(out).substr(start) == "null")
      throw BadValue{"it holds an empty optional, which would read back as none"};
    if (out.size() == start) out += "null";
    return;
  }
  if (depth == kDeepestRecord)
    throw BadValue{"it is nested more than " + std::to_string(kDeepestRecord) + " deep"};
  append_json_parts(shape, value, depth, out);
}

// Any delimiter is quoted, since a spreadsheet may split at another than the comma.
void append_text_cell(std::string_view text, bool must_quote, std::string& out) {
  check_is_utf8(text);
  must_quote |= text.empty() || without_spaces(text) != text ||
                text.find_first_of(",;\t|\"\r\n") != text.npos;
  if (must_quote) out += '"';
  if (needs_apostrophe(text)) out += '\'';
  for (const char it : text) out.append(it == '"' ? 2 : 1, it);
  if (must_quote) out += '"';
}

void append_cell(const Shape& shape, void* value, bool must_quote, std::string& out) {
  std::string text;
  if (is_scalar(shape)) {
    const bool is_text = append_scalar(shape, value, text);
    if (!is_text && !must_quote) return void(out += text);
  } else {
    append_json(shape, value, 0, text);
  }
  append_text_cell(text, must_quote, out);
}

std::string joined_cells(const std::vector<CsvColumn>& columns, void* record, bool must_quote) {
  std::string line;
  for (const CsvColumn& column : columns) {
    if (&column != columns.data()) line += ',';
    const auto append = [&](void* value) {
      append_cell(column.value_shape(), value, must_quote, line);
    };
    const std::size_t start = line.size();
    try {
      column.is_optional() ? column.shape->each(column.in(record), append)
                           : append(column.in(record));
    } catch (BadValue& fault) {
      fault.note_place(column.name);
      throw;
    }
    if (must_quote && line.size() == start && column.value_shape().kind != Kind::kString)
      line += "\"\"";
  }
  return line;
}

}  // namespace

std::string json_line(const Shape& shape, const void* record) {
  std::string line;
  append_json(shape, const_cast<void*>(record), 0, line);
  return line;
}

std::string csv_header(const std::vector<CsvColumn>& columns) {
  std::string line;
  for (const CsvColumn& column : columns) {
    if (&column != columns.data()) line += ',';
    append_text_cell(column.name, false, line);
  }
  return line;
}

// Quotes tell a row from the header, and from a blank one.
std::string csv_line(const std::vector<CsvColumn>& columns, const std::string& header,
                     const void* record) {
  const auto is_lost = [&](const std::string& it) {
    return it == header || it.size() < columns.size();
  };
  std::string line = joined_cells(columns, const_cast<void*>(record), false);
  if (is_lost(line)) line = joined_cells(columns, const_cast<void*>(record), true);
  if (is_lost(line)) throw BadValue{"nothing would tell its row from a blank one or the header"};
  return line;
}

}  // namespace weft::internal
