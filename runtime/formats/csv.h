// Reading CSV, and the columns that a type has in it.
#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "runtime/formats/parser.h"

namespace weft::internal {

// Fields of fields and the parts of tuples have a column each. Any other value with parts is JSON.
struct CsvColumn {
  void* in(void* record) const {
    for (const auto& [part, index] : steps) record = part->in(record, index);
    return record;
  }
  bool is_optional() const { return shape->kind == Kind::kOptional; }
  const Shape& value_shape() const { return is_optional() ? shape->parts[0].shape() : *shape; }

  std::string name;  // Such as "user.id" or "value.0".
  const Shape* shape;
  std::vector<std::pair<const Shape::Part*, std::size_t>> steps;
};

// Throws `std::invalid_argument` if there are none, or two have one name.
std::vector<CsvColumn> columns_of(const Shape& record);

// Whether a spreadsheet could take it for a formula, once any apostrophes are removed from its
// front.
bool needs_apostrophe(std::string_view text);

// The place of the one that closes that, or `npos`.
std::size_t closing_quote(std::string_view text, std::size_t quote);

// One record's cells.
class CsvRow {
 public:
  struct Cell {
    std::string_view text;  // Without its quotes, but with any inside it still doubled.
    bool is_quoted;
  };

  // Reads the first record of `text`, and gives its length with its line end.
  std::size_t read(std::string_view text, char delimiter);
  bool is_blank() const;
  // It is valid until the next call.
  std::string_view text_of(const Cell& cell);

  std::vector<Cell> cells;
  const char* fault = nullptr;

 private:
  std::size_t read_quoted(std::string_view text, std::size_t quote, char delimiter);

  std::string undoubled_;
};

// What a file's start says of the rest. These are its notes.
struct CsvDialect {
  static CsvDialect from(std::string_view notes) { return {notes[0], notes[1], notes.substr(2)}; }
  std::string notes() const { return std::string{delimiter, decimal} + std::string(header); }

  char delimiter;
  char decimal;
  std::string_view header;
};

// For each column, its place among a header's cells.
struct CsvPlaces {
  CsvPlaces(const std::vector<CsvColumn>& columns, CsvRow& header);

  std::vector<std::optional<std::size_t>> places;
  std::size_t found = 0;
  std::string fault;  // If it is not their header.
};

std::shared_ptr<const Framer> csv_framer(const RecordTerms& terms);
std::unique_ptr<RecordParser> csv_parser(const RecordTerms& terms);

}  // namespace weft::internal
