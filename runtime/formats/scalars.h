// Values that have no parts, from text and numbers and back to text.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/time/time.h"
#include "weft/formats/internal/shape.h"

namespace weft::internal {

// Thrown for a value that cannot be read or written exactly.
struct BadValue {
  // As it passes out of that field or element.
  void note_place(std::string_view name) {
    field = std::string(name) + (field.empty() ? "" : ".") + field;
  }

  std::string cause;
  std::string field = {};
};

// How a file writes such values.
struct Conventions {
  char decimal = '\0';  // If that is known, the other mark may group thousands.
  // Otherwise a number such as 1,234 is refused, and 1.234 too if this is set.
  bool doubts_points = false;
  std::string time_format = {};
  absl::TimeZone zone = absl::UTCTimeZone();
};

inline bool is_scalar(const Shape& shape) { return shape.kind <= Kind::kAbseilTime; }

std::string_view without_spaces(std::string_view text);
// In quotes, and cut short if it is long.
std::string shown(std::string_view text);
// With \xHH for each byte that is not UTF-8.
std::string as_valid_utf8(std::string_view text);

// The decimal mark that a number proves, or nothing.
char decimal_mark_of(std::string_view text);

// For a scalar. A number may also be the count of a time.
void set_from_text(const Shape& shape, void* value, std::string_view text,
                   const Conventions& conventions);
void set_number(const Shape& shape, void* value, std::int64_t number);
void set_number(const Shape& shape, void* value, std::uint64_t number);
void set_number(const Shape& shape, void* value, double number);

// For a scalar. Gives true if JSON has it as a string.
bool append_scalar(const Shape& shape, const void* value, std::string& out);

}  // namespace weft::internal
