// The cells of a row, and which column each is.
#include <algorithm>
#include <set>
#include <stdexcept>

#include "absl/strings/ascii.h"
#include "runtime/formats/csv.h"

namespace weft::internal {
namespace {

void add_columns(const CsvColumn& whole, std::vector<CsvColumn>& all) {
  if (whole.shape->kind != Kind::kRecord && whole.shape->kind != Kind::kTuple)
    return all.push_back(whole);
  for (std::size_t index = 0; index < whole.shape->parts.size(); ++index) {
    const Shape::Part& part = whole.shape->parts[index];
    CsvColumn column = whole;
    if (!column.steps.empty()) column.name += '.';
    column.name +=
        whole.shape->kind == Kind::kRecord ? std::string(part.name) : std::to_string(index);
    column.shape = &part.shape();
    column.steps.emplace_back(&part, index);
    add_columns(column, all);
  }
}

std::string loosely(std::string_view name) {
  std::string plain(without_spaces(name));
  for (char& it : plain) it = it == ' ' || it == '-' ? '_' : absl::ascii_tolower(it);
  return plain;
}

}  // namespace

std::vector<CsvColumn> columns_of(const Shape& record) {
  std::vector<CsvColumn> all;
  add_columns({"", &record, {}}, all);
  std::set<std::string> names;
  for (const CsvColumn& it : all) {
    if (!names.insert(it.name).second)
      throw std::invalid_argument("weft: in CSV, two columns would be called " + shown(it.name));
  }
  if (all.empty()) throw std::invalid_argument("weft: a type with no fields has no columns in CSV");
  return all;
}

bool needs_apostrophe(std::string_view text) {
  const std::size_t first = text.find_first_not_of('\'');
  return first != text.npos && std::string_view("=+-@\t\r").find(text[first]) != text.npos;
}

std::size_t closing_quote(std::string_view text, std::size_t quote) {
  std::size_t close = text.find('"', quote + 1);
  while (close != text.npos && text.substr(close + 1).starts_with('"'))
    close = text.find('"', close + 2);
  return close;
}

// Gives the place of what ends the cell.
std::size_t CsvRow::read_quoted(std::string_view text, std::size_t quote, char delimiter) {
  const std::size_t close = closing_quote(text, quote);
  if (close == text.npos) return fault = "a quote is never closed", text.size();
  cells.push_back({text.substr(quote + 1, close - quote - 1), true});
  std::size_t end = close + 1;
  for (; end < text.size() && text[end] != delimiter && text[end] != '\n'; ++end) {
    if (text[end] != ' ' && text[end] != '\r')
      fault = "text follows a closing quote. A quote inside quotes must be doubled";
  }
  return end;
}

std::size_t CsvRow::read(std::string_view text, char delimiter) {
  cells.clear();
  fault = nullptr;
  for (std::size_t begin = 0;;) {
    std::size_t end = begin;
    while (end < text.size() && text[end] == ' ') ++end;
    if (end < text.size() && text[end] == '"') {
      end = read_quoted(text, end, delimiter);
    } else {
      while (end < text.size() && text[end] != delimiter && text[end] != '\n') ++end;
      std::string_view cell(text.data() + begin, end - begin);
      if (end == text.size() || text[end] == '\n') {
        while (cell.ends_with('\r')) cell.remove_suffix(1);
      }
      cells.push_back({cell, false});
    }
    if (end == text.size()) return end;
    if (text[end] == '\n') return end + 1;
    begin = end + 1;
  }
}

bool CsvRow::is_blank() const {
  return fault == nullptr && std::ranges::all_of(cells, [](const Cell& it) {
           return !it.is_quoted && without_spaces(it.text).empty();
         });
}

std::string_view CsvRow::text_of(const Cell& cell) {
  std::string_view text = cell.text;
  if (text.starts_with('\'') && needs_apostrophe(text)) text.remove_prefix(1);
  if (!cell.is_quoted || text.find('"') == text.npos) return text;
  undoubled_.clear();
  for (std::size_t i = 0; i < text.size(); i += text[i] == '"' ? 2 : 1) undoubled_ += text[i];
  return undoubled_;
}

CsvPlaces::CsvPlaces(const std::vector<CsvColumn>& columns, CsvRow& header) {
  std::vector<std::string> names;
  names.reserve(header.cells.size());
  for (const CsvRow::Cell& cell : header.cells) names.emplace_back(header.text_of(cell));
  const auto is_anothers = [&](const std::string& name) {
    return std::ranges::count(columns, name, &CsvColumn::name) > 0;
  };
  for (const CsvColumn& column : columns) {
    const bool is_exact = std::ranges::count(names, column.name) > 0;
    const auto fits = [&](const std::string& it) {
      return is_exact ? it == column.name : loosely(it) == loosely(column.name) && !is_anothers(it);
    };
    const auto count = std::ranges::count_if(names, fits);
    places.push_back(count > 0 ? std::optional(std::ranges::find_if(names, fits) - names.begin())
                               : std::nullopt);
    found += count > 0 ? 1 : 0;
    if (!fault.empty()) continue;
    if (count > 1) fault = "has two columns called " + shown(column.name);
    if (count == 0 && !column.is_optional()) fault = "has no column " + shown(column.name);
  }
  if (found == 0 && fault.empty()) fault = "has no column " + shown(columns.front().name);
}

}  // namespace weft::internal
