#include "runtime/formats/scalars.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstring>
#include <limits>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "runtime/formats/times.h"
#include "simdjson.h"

namespace weft::internal {
namespace {

template <typename T>
void store(void* value, T number) {
  std::memcpy(value, &number, sizeof(T));
}

template <typename T>
T fetch(const void* value) {
  T number;
  std::memcpy(&number, value, sizeof(T));
  return number;
}

// Calls `visit` with a zero of the shape's type of number.
template <typename Visit>
[[gnu::always_inline]] inline auto with_type(const Shape& shape, Visit visit) {
  const auto whole = [&]<typename T>(T zero) {
    return shape.number == Kind::kSigned ? visit(zero) : visit(std::make_unsigned_t<T>{0});
  };
  if (shape.number == Kind::kFloat) return shape.size == 8 ? visit(0.0) : visit(0.0F);
  if (shape.size == 8) return whole(std::int64_t{0});
  if (shape.size == 4) return whole(std::int32_t{0});
  if (shape.size == 2) return whole(std::int16_t{0});
  return whole(std::int8_t{0});
}

bool takes_numbers(const Shape& shape) {
  return (shape.kind >= Kind::kSigned && shape.kind <= Kind::kFloat) ||
         shape.kind == Kind::kTimePoint;
}

[[noreturn]] void refuse_range(const Shape& shape, std::string_view number) {
  const char* const kind = shape.number == Kind::kFloat    ? "float"
                           : shape.number == Kind::kSigned ? "int"
                                                           : "uint";
  throw BadValue{absl::StrCat(shown(number), " is out of the range of ", kind, 8 * shape.size)};
}

[[noreturn]] void refuse_number(const Shape& shape) {
  throw BadValue{shape.kind == Kind::kBool ? "a number stands where true or false should"
                 : shape.kind <= Kind::kAbseilTime
                     ? "a number stands where a string should"
                     : "a number stands where an array or object should"};
}

template <typename Whole>
void set_whole(const Shape& shape, void* value, Whole number) {
  if (!takes_numbers(shape)) refuse_number(shape);
  with_type(shape, [&]<typename T>(T /*zero*/) {
    if constexpr (std::is_integral_v<T>) {
      if (!std::in_range<T>(number)) refuse_range(shape, absl::StrCat(number));
    }
    store(value, static_cast<T>(number));
  });
}

bool is_digits(std::string_view text) {
  return !text.empty() && std::ranges::all_of(text, absl::ascii_isdigit);
}

std::string_view unsigned_part(std::string_view text) {
  return text.substr(text.starts_with('-') || text.starts_with('+') ? 1 : 0);
}

// Whether it is a whole number with `mark` between its thousands.
bool is_grouped(std::string_view text, char mark) {
  const std::size_t first = text.find(mark);
  if (first == 0 || first > 3 || text.front() == '0' || (text.size() - first) % 4 != 0)
    return false;
  for (std::size_t i = 0; i < text.size(); ++i) {
    const bool is_mark = i >= first && (i - first) % 4 == 0;
    if (is_mark ? text[i] != mark : !absl::ascii_isdigit(text[i])) return false;
  }
  return true;
}

// As C would write it. It is left alone if its marks make no sense.
std::string in_plain_form(std::string_view text, const Conventions& conventions) {
  const std::string_view digits = unsigned_part(text);
  char decimal = conventions.decimal != '\0' ? conventions.decimal : decimal_mark_of(text);
  const bool is_doubtful =
      is_grouped(digits, ',') || (conventions.doubts_points && is_grouped(digits, '.'));
  if (decimal == '\0' && is_doubtful) {
    throw BadValue{shown(text) +
                   " is ambiguous, since its mark may start a fraction or part the "
                   "thousands. Set the option decimal to '.' or ','"};
  }
  if (decimal == '\0') decimal = '.';
  const char group = decimal == '.' ? ',' : '.';
  const std::string_view whole = digits.substr(0, digits.find(decimal));
  if (digits.find(group) != digits.npos &&
      (!is_grouped(whole, group) || digits.find(group, whole.size()) != digits.npos)) {
    throw BadValue{shown(text) + " is not a number whose decimal mark is '" + decimal + "'"};
  }
  std::string plain(text.starts_with('+') && !digits.starts_with('-') ? digits : text);
  std::erase(plain, group);
  std::ranges::replace(plain, decimal, '.');
  return plain;
}

// Gives false unless all of it is such a number.
template <typename T>
bool parse_all(const Shape& shape, std::string_view text, T& number) {
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (end != text.data() + text.size()) return false;
  if (error == std::errc::result_out_of_range) refuse_range(shape, text);
  return error == std::errc();
}

void set_number_from_text(const Shape& shape, void* value, std::string_view text,
                          const Conventions& conventions) {
  const bool has_points =
      conventions.decimal == '.' || (conventions.decimal == '\0' && !conventions.doubts_points);
  with_type(shape, [&]<typename T>(T number) {
    if ((std::is_integral_v<T> || has_points) && parse_all(shape, text, number))
      return store(value, number);
    std::string plain = in_plain_form(text, conventions);
    const std::size_t point = plain.find('.');
    if (std::is_integral_v<T> && point != plain.npos &&
        plain.find_first_not_of('0', point + 1) == plain.npos) {
      plain.erase(point);
    }
    if (parse_all(shape, plain, number)) return store(value, number);
    double other = 0;
    if (!parse_all(shape, plain, other)) throw BadValue{shown(text) + " is not a number"};
    // A spreadsheet shows a long one as 1.23457E+11, and has then lost its digits.
    if (other < 0 && is_digits(unsigned_part(plain))) refuse_range(shape, text);
    throw BadValue{shown(text) + " is not written as a whole number"};
  });
}

void set_truth(void* value, std::string_view text) {
  const auto is = [text](std::string_view word) {
    return absl::EqualsIgnoreCase({text.data(), text.size()}, {word.data(), word.size()});
  };
  const bool truth = is("true") || is("1") || is("yes");
  if (!truth && !is("false") && !is("0") && !is("no"))
    throw BadValue{shown(text) + " is not true or false"};
  store(value, truth);
}

}  // namespace

std::string_view without_spaces(std::string_view text) {
  while (!text.empty() && absl::ascii_isspace(text.front())) text.remove_prefix(1);
  while (!text.empty() && absl::ascii_isspace(text.back())) text.remove_suffix(1);
  return text;
}

std::string as_valid_utf8(std::string_view text) {
  std::string valid;
  while (!text.empty()) {
    const auto lead = static_cast<unsigned char>(text.front());
    const std::string_view one = text.substr(0, lead < 0x80 ? 1 : std::countl_one(lead));
    const bool is_valid = lead < 0x80 || simdjson::validate_utf8(one);
    is_valid ? void(valid += one) : absl::StrAppend(&valid, "\\x", absl::Hex(lead));
    text.remove_prefix(is_valid ? one.size() : 1);
  }
  return valid;
}

std::string shown(std::string_view text) {
  constexpr std::size_t kLongest = 60;
  return '"' + as_valid_utf8(text.substr(0, kLongest)) + (text.size() > kLongest ? "...\"" : "\"");
}

char decimal_mark_of(std::string_view text) {
  text = unsigned_part(without_spaces(text));
  const std::size_t last = text.find_last_of(".,");
  if (last == text.npos) return '\0';
  const char mark = text[last];
  const char other = mark == '.' ? ',' : '.';
  if (is_grouped(text, mark)) return text.find(mark) != last ? other : '\0';
  const std::string_view whole = text.substr(0, last);
  const std::string_view fraction =
      text.substr(last + 1, text.find_first_of("eE", last) - last - 1);
  return (whole.empty() || is_digits(whole) || is_grouped(whole, other)) && is_digits(fraction)
             ? mark
             : '\0';
}

void set_number(const Shape& shape, void* value, std::int64_t number) {
  set_whole(shape, value, number);
}
void set_number(const Shape& shape, void* value, std::uint64_t number) {
  set_whole(shape, value, number);
}

void set_number(const Shape& shape, void* value, double number) {
  constexpr double kExact = 0x1p53;
  if (!takes_numbers(shape)) refuse_number(shape);
  std::array<char, 32> text;
  const auto as_text = [&] {
    return std::string_view(text.data(), std::to_chars(text.begin(), text.end(), number).ptr);
  };
  if (shape.number != Kind::kFloat) {
    if (std::trunc(number) != number) throw BadValue{shown(as_text()) + " is not a whole number"};
    if (std::abs(number) >= kExact)
      throw BadValue{shown(as_text()) + " is not written as a whole number"};
    return set_whole(shape, value, static_cast<std::int64_t>(number));
  }
  if (shape.size == sizeof(double)) return store(value, number);
  // By way of its text, since rounding twice could miss the float that was written.
  float narrow = 0;
  parse_all(shape, as_text(), narrow);
  store(value, narrow);
}

void set_from_text(const Shape& shape, void* value, std::string_view text,
                   const Conventions& conventions) {
  if (shape.kind == Kind::kString) return void(static_cast<std::string*>(value)->assign(text));
  if (shape.kind == Kind::kChar) {
    if (text.size() != 1) throw BadValue{shown(text) + " is not one ASCII character"};
    return store(value, text.front());
  }
  text = without_spaces(text);
  if (text.empty()) throw BadValue{"it is empty, and the field is not optional"};
  if (shape.kind == Kind::kBool) return set_truth(value, text);
  if (shape.kind == Kind::kAbseilTime)
    return void(*static_cast<absl::Time*>(value) = parse_time(text, conventions));
  if (shape.kind == Kind::kAbseilDuration) {
    if (absl::ParseDuration(std::string(text), static_cast<absl::Duration*>(value))) return;
    throw BadValue{shown(text) + " is not a duration such as \"1h30m\""};
  }
  if (shape.kind != Kind::kTimePoint || (conventions.time_format.empty() && is_count(text)))
    return set_number_from_text(shape, value, text, conventions);
  const absl::Time time = parse_time(text, conventions);
  if (shape.number != Kind::kFloat) return set_whole(shape, value, count_of(time, shape));
  set_number(shape, value,
             absl::ToDoubleSeconds(time - absl::UnixEpoch()) * static_cast<double>(shape.den) /
                 static_cast<double>(shape.num));
}

bool append_scalar(const Shape& shape, const void* value, std::string& out) {
  switch (shape.kind) {
    case Kind::kBool:
      return out += fetch<bool>(value) ? "true" : "false", false;
    case Kind::kChar:
      return out += fetch<char>(value), true;
    case Kind::kString:
      return out += *static_cast<const std::string*>(value), true;
    case Kind::kAbseilDuration:
      return out += absl::FormatDuration(*static_cast<const absl::Duration*>(value)), true;
    case Kind::kAbseilTime:
      return append_time(*static_cast<const absl::Time*>(value), out), true;
    default:
      break;
  }
  return with_type(shape, [&]<typename T>(T /*zero*/) {
    const T number = fetch<T>(value);
    if constexpr (std::is_integral_v<T>) {
      if (shape.kind == Kind::kTimePoint && std::in_range<std::int64_t>(number) &&
          append_count_as_time(static_cast<std::int64_t>(number), shape, out)) {
        return true;
      }
    } else if (!std::isfinite(number)) {
      return out += std::isnan(number) ? "NaN" : number > 0 ? "Infinity" : "-Infinity", true;
    }
    std::array<char, 32> text;
    const std::string_view digits(text.data(), std::to_chars(text.begin(), text.end(), number).ptr);
    out += digits;
    // Or JSON would take it for a whole number, which has no negative zero and only 64 bits.
    if (!std::is_integral_v<T> && is_digits(unsigned_part(digits))) out += ".0";
    return false;
  });
}

}  // namespace weft::internal
