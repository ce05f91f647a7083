#include "runtime/formats/times.h"

#include <algorithm>
#include <chrono>
#include <stdexcept>

#include "absl/numeric/int128.h"
#include "absl/strings/ascii.h"

namespace weft::internal {
namespace {

constexpr std::int64_t kBillion = 1'000'000'000;

// By hand, since absl::ParseTime would take longer than all the rest of a record.
class IsoTime {
 public:
  explicit IsoTime(std::string_view text) : rest_(text) {
    is_valid_ = read_date() && read_time() && rest_.empty();
  }

  bool is_valid() const { return is_valid_; }
  bool has_offset() const { return has_offset_; }
  // With no offset, as if it were in UTC.
  absl::Time time() const { return absl::FromUnixSeconds(seconds_) + absl::Nanoseconds(nanos_); }

 private:
  bool take(char wanted) { return rest_.starts_with(wanted) && (rest_.remove_prefix(1), true); }
  bool is_at_digit() const { return !rest_.empty() && absl::ascii_isdigit(rest_.front()); }

  // Gives -1 unless it has so many digits, and is at most that.
  int number(int least, int most, int greatest) {
    int value = 0;
    int count = 0;
    for (; count < most && is_at_digit(); ++count, rest_.remove_prefix(1))
      value = 10 * value + (rest_.front() - '0');
    return count >= least && value <= greatest ? value : -1;
  }

  bool read_date() {
    const int year = number(4, 4, 9999);
    if (year < 0 || rest_.empty() || (rest_.front() != '-' && rest_.front() != '/')) return false;
    const char mark = rest_.front();
    const int month = take(mark) ? number(1, 2, 12) : -1;
    const int day = take(mark) ? number(1, 2, 31) : -1;
    if (month < 0 || day < 0) return false;
    const std::chrono::year_month_day date = std::chrono::year(year) / month / day;
    seconds_ = std::chrono::sys_seconds(std::chrono::sys_days(date)).time_since_epoch().count();
    return date.ok();
  }

  bool read_time() {
    if (!take('T') && !take(' ') && !take('t')) return true;
    const int hour = number(1, 2, 23);
    const int minute = take(':') ? number(2, 2, 59) : -1;
    const bool has_seconds = take(':');
    const int second = has_seconds ? number(2, 2, 60) : 0;
    if (hour < 0 || minute < 0 || second < 0) return false;
    seconds_ += 3600 * hour + 60 * minute + second;
    if (has_seconds && (take('.') || take(','))) {
      if (!is_at_digit()) return false;
      for (std::int64_t worth = kBillion / 10; is_at_digit(); worth /= 10)
        nanos_ += worth * number(1, 1, 9);
    }
    return read_offset();
  }

  bool read_offset() {
    take(' ');
    has_offset_ = !rest_.empty();
    if (rest_ == "Z" || rest_ == "z" || rest_ == "UTC") rest_ = {};
    if (rest_.empty()) return true;
    const int sign = take('-') ? -1 : take('+') ? 1 : 0;
    const int hours = number(2, 2, 23);
    const int minutes = take(':') || !rest_.empty() ? number(2, 2, 59) : 0;
    seconds_ -= std::int64_t{sign} * (3600 * hours + 60 * minutes);
    return sign != 0 && hours >= 0 && minutes >= 0;
  }

  std::string_view rest_;
  std::int64_t seconds_ = 0;
  std::int64_t nanos_ = 0;
  bool has_offset_ = false;
  bool is_valid_;
};

absl::Time in_zone(absl::Time as_utc, std::string_view text, const absl::TimeZone& zone) {
  const absl::TimeZone utc = absl::UTCTimeZone();
  if (zone == utc) return as_utc;
  const absl::TimeZone::CivilInfo civil = utc.At(as_utc);
  const absl::TimeZone::TimeInfo found = zone.At(civil.cs);
  if (found.kind == absl::TimeZone::TimeInfo::UNIQUE) return found.pre + civil.subsecond;
  throw BadValue{
      shown(text) +
      (found.kind == absl::TimeZone::TimeInfo::REPEATED ? " came twice in " : " never came in ") +
      zone.name() + ", where the clocks changed. It needs an offset"};
}

absl::Time parse_by_format(std::string_view text, const Conventions& conventions) {
  const std::string input(text);
  absl::Time time;
  std::string error;
  if (!absl::ParseTime(conventions.time_format, input, &time, &error)) {
    throw BadValue{shown(text) + " is not a time in the format " + shown(conventions.time_format)};
  }
  absl::Time elsewhere = time;
  if (conventions.zone != absl::UTCTimeZone())
    absl::ParseTime(conventions.time_format, input, absl::FixedTimeZone(3600), &elsewhere, &error);
  return elsewhere == time ? time : in_zone(time, text, conventions.zone);
}

}  // namespace

bool is_count(std::string_view text) {
  constexpr std::size_t kYear = 4;
  if (text.size() > kYear && text[kYear] == '-' && absl::ascii_isdigit(text[kYear - 1]))
    return false;
  if (std::ranges::all_of(text, absl::ascii_isdigit)) return true;
  const bool is_number = text.find_first_not_of("0123456789.,+-eE") == text.npos;
  return (is_number && std::ranges::count(text, '.') < 2 &&
          std::ranges::count(text.substr(1), '-') < 2) ||
         text.ends_with("Infinity") || text == "NaN";
}

std::string checked_time_format(std::string_view format) {
  std::string checked;
  std::string letters;
  for (std::size_t at = 0; at < format.size();) {
    const std::size_t last =
        format[at] == '%'
            ? std::min(format.find_first_not_of("EO*:0123456789", at + 1), format.size() - 1)
            : at;
    const std::string_view part = format.substr(at, last + 1 - at);
    // Abseil's %Y takes any number of digits.
    checked += part == "%Y" ? "%E4Y" : part == "%F" ? "%E4Y-%m-%d" : part;
    if (last > at) letters += part.back();
    at = last + 1;
  }
  const auto has = [&](const char* any) { return letters.find_first_of(any) != letters.npos; };
  const char* const fault =
      has("Z") ? "has %Z, but a zone's short name is ambiguous. Use %z or the option time_zone"
      : has("jUWVGg")                      ? "has a day or week of the year, which cannot be read"
      : has("p") != has("Il")              ? "needs both %I and %p, or neither"
      : !format.empty() && !has("YyFDscx") ? "has no year"
                                           : nullptr;
  if (fault == nullptr) return checked;
  throw std::invalid_argument("weft: the time_format " + shown(format) + ' ' + fault);
}

absl::Time parse_time(std::string_view text, const Conventions& conventions) {
  if (!conventions.time_format.empty()) return parse_by_format(text, conventions);
  if (const IsoTime iso(text); iso.is_valid()) {
    return iso.has_offset() ? iso.time() : in_zone(iso.time(), text, conventions.zone);
  }
  const std::size_t mark = text.find_first_not_of("0123456789");
  const bool starts_small =
      (mark == 1 || mark == 2) && std::string_view("/.-").find(text[mark]) != text.npos;
  throw BadValue{shown(text) +
                 (starts_small ? " is ambiguous, since the day or the month may come first"
                               : " is not a time such as \"2026-01-31T09:30:00Z\"") +
                 ". Set the option time_format, as to \"%d/%m/%Y %H:%M\""};
}

std::int64_t count_of(absl::Time time, const Shape& shape) {
  const timespec parts = absl::ToTimespec(time);
  // The fraction is never negative, so this rounds down.
  const absl::int128 scaled =
      absl::int128(parts.tv_sec) * shape.den +
      (shape.den <= kBillion ? absl::int128(parts.tv_nsec * shape.den / kBillion)
                             : absl::int128(parts.tv_nsec) * shape.den / kBillion);
  const absl::int128 count =
      shape.num == 1 ? scaled : (scaled - (scaled < 0 ? shape.num - 1 : 0)) / shape.num;
  if (count != static_cast<std::int64_t>(count) || time == absl::InfiniteFuture() ||
      time == absl::InfinitePast())
    throw BadValue{"the time is out of its type's range"};
  return static_cast<std::int64_t>(count);
}

void append_time(absl::Time time, std::string& out) {
  const std::string text = absl::FormatTime("%E4Y-%m-%dT%H:%M:%E*SZ", time, absl::UTCTimeZone());
  if (const IsoTime again(text); !again.is_valid() || again.time() != time) {
    throw BadValue{shown(text) + " is not a whole nanosecond of the years 0 to 9999"};
  }
  out += text;
}

bool append_count_as_time(std::int64_t count, const Shape& shape, std::string& out) {
  constexpr std::int64_t kYear0 = -62'167'219'200;
  constexpr std::int64_t kYear10000 = 253'402'300'800;
  const absl::int128 seconds = absl::int128(count) * shape.num / shape.den;
  if (kBillion % shape.den != 0 || seconds <= kYear0 || seconds >= kYear10000) return false;
  const auto fraction = static_cast<std::int64_t>(absl::int128(count) * shape.num % shape.den);
  append_time(absl::FromUnixSeconds(static_cast<std::int64_t>(seconds)) +
                  absl::Nanoseconds(fraction * (kBillion / shape.den)),
              out);
  return true;
}

}  // namespace weft::internal
