// Reading the fields of a line of a web server's access log.
#pragma once

#include <charconv>
#include <cstdint>
#include <cstring>
#include <limits>
#include <string_view>
#include <utility>

namespace logstats {

[[gnu::noinline]] inline bool fits(const char* start, const char* end, std::uint64_t& value) {
  return std::from_chars(start, end, value).ec == std::errc();
}

// Each member takes one field from the front of the line, and says whether it was there.
class Fields {
 public:
  explicit Fields(std::string_view line) : at_(line.data()), end_(line.data() + line.size()) {}

  bool literal(char c) {
    if (at_ == end_ || *at_ != c) return false;
    ++at_;
    return true;
  }

  // At least one byte, and then `last`.
  bool through(char last) {
    const char* found = find(last);
    return found != nullptr && std::exchange(at_, found + 1) != found;
  }

  bool word() {
    const char* start = at_;
    while (at_ != end_ && *at_ != ' ') ++at_;
    return at_ != start && literal(' ');
  }

  // A quote after an odd number of backslashes is part of the text.
  bool quoted() {
    if (!literal('"')) return false;
    while (const char* quote = find('"')) {
      const char* before = quote;
      while (before[-1] == '\\') --before;
      at_ = quote + 1;
      if ((quote - before) % 2 == 0) return true;
    }
    return false;
  }

  bool number(std::uint64_t& value) {
    constexpr int kSafeDigits = std::numeric_limits<std::uint64_t>::digits10;
    const char* start = at_;
    for (; at_ != end_ && *at_ >= '0' && *at_ <= '9'; ++at_) value = 10 * value + (*at_ - '0');
    if (at_ - start <= kSafeDigits) return at_ != start;
    return fits(start, at_, value);
  }

  bool status(std::uint64_t& value) {
    const char* start = at_;
    return number(value) && at_ - start == 3 && value >= 100;
  }

  bool size(std::uint64_t& value) {
    return at_ != end_ && *at_ == '-' ? literal('-') : number(value);
  }

  const char* position() const { return at_; }
  bool ended() const { return at_ == end_; }

 private:
  const char* find(char c) const {
    return static_cast<const char*>(std::memchr(at_, c, end_ - at_));
  }

  const char* at_;
  const char* end_;
};

}  // namespace logstats
