#include "runtime/formats/csv.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "runtime/formats/json.h"
#include "runtime/formats/quick.h"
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
      void* record = is_utf8 && !quick_.empty() && has_text(piece) ? records.add() : nullptr;
      if (record != nullptr && read_quickly(piece, record)) continue;
      const std::string_view text = piece.substr(0, row_.read(piece, dialect_.delimiter));
      piece.remove_prefix(text.size());
      if (record == nullptr && row_.is_blank()) continue;
      if (record == nullptr) record = records.add();
      records.check_length(text);
      try {
        check_row(text);
        fill(record, is_utf8);
        if (quick_.empty()) plan_quick_way(record);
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
    quick_.clear();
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

  // Whether its first row is not blank.
  bool has_text(std::string_view piece) const {
    const std::size_t first = piece.find_first_not_of(dialect_.delimiter);
    return first != piece.npos && !absl::ascii_isspace(piece[first]);
  }

  // It needs a column that is not text, by which a repeated header fails.
  void plan_quick_way(void* record) {
    const auto is_not_text = [](const CsvColumn& it) {
      return it.shape->kind >= Kind::kSigned && it.shape->kind != Kind::kString &&
             is_scalar(*it.shape);
    };
    if (is_padded_ || std::ranges::none_of(columns_, is_not_text)) return;
    quick_.resize(width_);
    absent_.clear();
    for (std::size_t index = 0; index < columns_.size(); ++index) {
      const std::optional<std::size_t>& place = places_[index];
      QuickField field(*columns_[index].shape, columns_[index].in(record), record);
      if (field.shape->kind == Kind::kTimePoint && !conventions_.time_format.empty())
        field.how = QuickField::How::kOther;
      (place ? quick_[*place] : absent_.emplace_back()) = field;
    }
  }

  // For a row with no quotes and as many cells as the header. It removes that from `piece`.
  bool read_quickly(std::string_view& piece, void* record) {
    using enum QuickField::How;
    const char delimiter = dialect_.delimiter;
    const char* at = piece.data();
    const char* const end = at + std::min(piece.size(), kLongestQuick);
    for (const QuickField& field : quick_) {
      const char* const first = at;
      std::int64_t number = 0;
      at = field.how == kInt64 ? take_int64(first, end, number) : nullptr;
      if (at != nullptr && at != end && (*at == delimiter || *at == '\n' || *at == '\r')) {
        field.set(record, number);
      } else if (at = find_stop(first, end, delimiter);
                 field.how != kSkip && !set_quickly(field, record, {first, at})) {
        return false;
      }
      const bool is_last = &field == &quick_.back();
      if (is_last && at != end && *at == '\r') ++at;
      if (at == end || *at != (is_last ? '\n' : delimiter)) return false;
      ++at;
    }
    for (const QuickField& field : absent_) field.shape->clear(field.in(record));
    piece.remove_prefix(at - piece.data());
    return true;
  }

  bool set_quickly(const QuickField& field, void* record, std::string_view text) {
    if (text.starts_with('\'')) return false;
    if (field.how == QuickField::How::kString) return field.set(record, text), true;
    try {
      set_cell(*field.shape, field.in(record), text, /*is_quoted=*/false);
      return true;
    } catch (const BadValue&) {
      return false;
    }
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
        set_cell(*column.shape, value, text, cell.is_quoted);
      } catch (BadValue& fault) {
        fault.note_place(column.name);
        throw;
      }
    }
  }

  void set_cell(const Shape& shape, void* value, std::string_view text, bool is_quoted) {
    if (shape.kind != Kind::kOptional) return set(shape, value, text);
    const Shape& inside = shape.parts[0].shape();
    const bool is_absent = inside.kind == Kind::kString
                               ? text.empty() && !is_quoted
                               : (inside.kind == Kind::kChar ? text : without_spaces(text)).empty();
    if (is_absent) return shape.clear(value);
    shape.add(value, [&](void* it) { set(inside, it, text); });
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
  std::size_t least_width_ = 0;    // Without any last columns that have no name.
  bool is_padded_ = false;         // It puts spaces round its cells.
  std::vector<QuickField> quick_;  // For each cell, once a row has been read the general way.
  std::vector<QuickField> absent_;
};

}  // namespace

std::unique_ptr<RecordParser> csv_parser(const RecordTerms& terms) {
  return std::make_unique<CsvReader>(terms);
}

}  // namespace weft::internal
