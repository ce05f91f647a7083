// Finding a CSV file's header, and where its records end.
#include <algorithm>
#include <set>

#include "runtime/formats/csv.h"

namespace weft::internal {
namespace {

class CsvFramer final : public RecordFramer {
 public:
  explicit CsvFramer(const RecordTerms& terms)
      : RecordFramer(terms.max_length), terms_(terms), columns_(columns_of(terms.shape)) {}

  // A log may have no more for a long time, so its first rows are not waited for.
  bool take_start(std::string_view& text, bool ended, std::string& notes) const override {
    const bool has_all = ended || text.size() > kStartBytes;
    if (!has_all && !terms_.follows) return false;
    const bool is_whole = ended && text.size() <= kStartBytes;
    std::string_view start = text.substr(0, kStartBytes);
    if (!is_whole) start = start.substr(0, start.rfind('\n') + 1);
    if (without_spaces(text).empty()) return text.remove_prefix(text.size()), true;
    std::string fault;
    std::optional<CsvDialect> dialect = find_header(start, fault);
    if (!dialect && !has_all && std::ranges::count(start, '\n') < kMostTitleLines) return false;
    if (!dialect) throw BadText{fault};
    const std::size_t end = dialect->header.data() + dialect->header.size() - text.data();
    if (dialect->decimal == '\0' && !terms_.follows)
      dialect->decimal = decimal_mark_in(start.substr(end), *dialect);
    notes = dialect->notes();
    text.remove_prefix(end);
    return true;
  }

  void take_new_start(std::string_view& text, std::string& notes) const override {
    std::string fault;
    const auto dialect = find_header(text.substr(0, text.find('\n') + 1), fault);
    if (!dialect) return;
    notes = dialect->notes();
    text.remove_prefix(dialect->header.size());
  }

  // It goes from quote to quote, and must agree with `CsvRow::read`.
  std::size_t find_end(std::string_view text, std::size_t least,
                       const std::string& notes) const override {
    if (text.empty()) return 0;
    const char delimiter = CsvDialect::from(notes).delimiter;
    std::size_t last = 0;
    std::size_t end = text.find('\n', least);
    for (std::size_t from = 0;;) {
      const std::size_t quote = text.substr(0, end).find('"', from);
      if (quote == text.npos && end != text.npos) return end + 1;
      const std::size_t line_end = text.substr(from, quote - from).rfind('\n');
      if (line_end != text.npos) last = from + line_end + 1;
      if (quote == text.npos) return last;
      from = quote + 1;
      const std::size_t before = text.substr(0, quote).find_last_not_of(' ');
      if (before != text.npos && text[before] != delimiter && text[before] != '\n') continue;
      from = closing_quote(text, quote);
      if (from == text.npos) return last;
      ++from;
      if (from > end) end = text.find('\n', from);
    }
  }

 private:
  static constexpr std::size_t kStartBytes = std::size_t{64} * 1024;
  static constexpr int kMostTitleLines = 100;

  // The first line that names every column which is needed, with the delimiter that names most.
  std::optional<CsvDialect> find_header(std::string_view start, std::string& fault) const {
    const std::string delimiters =
        terms_.delimiter != '\0' ? std::string{terms_.delimiter} : ",;\t|";
    fault = "no header ends in the first " + std::to_string(kStartBytes) + " bytes";
    std::optional<std::size_t> most_found;
    CsvRow row;
    for (int line = 0; line < kMostTitleLines && !start.empty(); ++line) {
      std::optional<CsvDialect> best;
      std::size_t best_found = 0;
      for (const char delimiter : delimiters) {
        const std::string_view header = start.substr(0, row.read(start, delimiter));
        if (row.fault != nullptr || row.is_blank()) continue;
        refuse_bare_returns(row);
        const CsvPlaces places(columns_, row);
        if (places.fault.empty() && places.found > best_found) {
          best = {delimiter, terms_.conventions.decimal, header};
          best_found = places.found;
        } else if (!most_found || places.found > *most_found) {
          most_found = places.found;
          fault = "the header " + shown(without_spaces(header)) + ' ' + places.fault;
        }
      }
      if (best) return best;
      start.remove_prefix(std::min(start.find('\n'), start.size() - 1) + 1);
    }
    return std::nullopt;
  }

  static void refuse_bare_returns(const CsvRow& row) {
    const auto has_one = [](const CsvRow::Cell& it) {
      return !it.is_quoted && it.text.find('\r') != it.text.npos;
    };
    if (std::ranges::none_of(row.cells, has_one)) return;
    throw BadText{"its lines end in carriage returns alone. Save it with line feeds"};
  }

  // If the numbers of the first rows agree on one.
  char decimal_mark_in(std::string_view rows, const CsvDialect& dialect) const {
    CsvRow row;
    row.read(dialect.header, dialect.delimiter);
    const CsvPlaces header(columns_, row);
    std::set<char> marks;
    while (!rows.empty()) {
      rows.remove_prefix(row.read(rows, dialect.delimiter));
      for (std::size_t i = 0; i < columns_.size(); ++i) {
        const Kind kind = columns_[i].value_shape().kind;
        const std::size_t place = header.places[i].value_or(row.cells.size());
        if (kind >= Kind::kSigned && kind <= Kind::kFloat && place < row.cells.size())
          marks.insert(decimal_mark_of(row.cells[place].text));
      }
    }
    marks.erase('\0');
    return marks.size() == 1 ? *marks.begin() : '\0';
  }

  const RecordTerms terms_;
  const std::vector<CsvColumn> columns_;
};

}  // namespace

std::shared_ptr<const Framer> csv_framer(const RecordTerms& terms) {
  return std::make_shared<CsvFramer>(terms);
}

}  // namespace weft::internal
