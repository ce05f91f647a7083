#include "runtime/formats/csv.h"

#include <algorithm>

#include "runtime/formats/json.h"
#include "simdjson.h"

namespace weft::internal {
namespace {

class CsvReader final : public RecordParser {
 public:
  explicit CsvReader(const RecordTerms& terms) : terms_(terms), columns_(columns_of(terms.shape)) {}

  void parse(std::string_view piece, const std::string& notes, Records& records) override {
    if (notes != notes_) adopt(notes);
    const bool is_utf8 = simdjson::validate_utf8(piece);
    while (!piece.empty()) {
      const std::string_view text = piece.substr(0, row_.read(piece, dialect_.delimiter));
      piece.remove_prefix(text.size());
      if (row_.is_blank()) continue;
      void* const record = records.add(text);
      try {
        check_row(text);
        fill(record, is_utf8);
      } catch (BadValue& fault) {
        records.reject(text, std::move(fault));
      }
    }
  }

 private:
  // The header may be from a checkpoint of a job with other fields.
  void adopt(const std::string& notes) {
    dialect_ = CsvDialect::from(notes_ = notes);
    row_.read(dialect_.header, dialect_.delimiter);
    CsvPlaces header(columns_, row_);
    if (!header.fault.empty()) throw BadValue{"the header " + header.fault};
    places_ = std::move(header.places);
    width_ = row_.cells.size();
    const auto is_needed = [](const CsvRow::Cell& it) { return !it.text.empty(); };
    least_width_ = std::ranges::find_if(row_.cells.rbegin(), row_.cells.rend(), is_needed).base() -
                   row_.cells.begin();
    is_padded_ = std::ranges::any_of(row_.cells, [](const CsvRow::Cell& it) {
      return !it.is_quoted && without_spaces(it.text) != it.text;
    });
    conventions_ = terms_.conventions;
    if (conventions_.decimal == '\0') conventions_.decimal = dialect_.decimal;
    conventions_.doubts_points = dialect_.delimiter == ';';
  }

  void check_row(std::string_view text) const {
    // It would pass for data if every column were text.
    if (text.front() == dialect_.header.front() &&
        without_spaces(text) == without_spaces(dialect_.header)) {
      throw BadValue{"it repeats the header"};
    }
    if (row_.fault != nullptr) throw BadValue{row_.fault};
    const std::size_t count = row_.cells.size();
    const auto is_empty = [](const CsvRow::Cell& it) { return without_spaces(it.text).empty(); };
    if (count >= least_width_ &&
        (count <= width_ || std::all_of(&row_.cells[width_], row_.cells.data() + count, is_empty)))
      return;
    throw BadValue{"it has " + std::to_string(count) + " cells, and the header has " +
                   std::to_string(width_)};
  }

  void fill(void* record, bool is_utf8) {
    for (std::size_t index = 0; index < columns_.size(); ++index) {
      const CsvColumn& column = columns_[index];
      const std::optional<std::size_t>& place = places_[index];
      void* const value = column.in(record);
      try {
        const CsvRow::Cell cell = place ? row_.cells[*place] : CsvRow::Cell{};
        std::string_view text = row_.text_of(cell);
        if (is_padded_ && !cell.is_quoted) text = without_spaces(text);
        if (!is_utf8 && !simdjson::validate_utf8(text))
          throw BadValue{shown(text) + " is not UTF-8. Save the file as that"};
        if (!column.is_optional()) {
          set(*column.shape, value, text);
        } else if (is_absent(column.value_shape(), cell, text)) {
          column.shape->clear(value);
        } else {
          column.shape->add(value, [&](void* inside) { set(column.value_shape(), inside, text); });
        }
      } catch (BadValue& fault) {
        fault.note_place(column.name);
        throw;
      }
    }
  }

  static bool is_absent(const Shape& shape, const CsvRow::Cell& cell, std::string_view text) {
    if (shape.kind == Kind::kString) return text.empty() && !cell.is_quoted;
    return (shape.kind == Kind::kChar ? text : without_spaces(text)).empty();
  }

  void set(const Shape& shape, void* value, std::string_view text) {
    if (is_scalar(shape)) return set_from_text(shape, value, text, conventions_);
    if (json_ == nullptr) json_ = json_values(terms_);
    json_->set(shape, value, text);
  }

  const RecordTerms terms_;
  const std::vector<CsvColumn> columns_;
  CsvRow row_;
  std::unique_ptr<JsonValues> json_;

  // Of the file.
  std::string notes_;
  CsvDialect dialect_{};
  Conventions conventions_;
  std::vector<std::optional<std::size_t>> places_;
  std::size_t width_ = 0;
  std::size_t least_width_ = 0;  // Without any last columns that have no name.
  bool is_padded_ = false;       // It puts spaces round its cells.
};

}  // namespace

std::unique_ptr<RecordParser> csv_parser(const RecordTerms& terms) {
  return std::make_unique<CsvReader>(terms);
}

}  // namespace weft::internal
