#include "examples/access_log.h"

#include <algorithm>
#include <charconv>
#include <cstring>
#include <limits>

#include "nlohmann/json.hpp"

namespace logstats {
namespace {

[[gnu::noinline]] bool fits(const char* start, const char* end, std::uint64_t& value) {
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

  bool ended() const { return at_ == end_; }

 private:
  const char* find(char c) const {
    return static_cast<const char*>(std::memchr(at_, c, end_ - at_));
  }

  const char* at_;
  const char* end_;
};

}  // namespace

[[gnu::flatten]] void Counts::add_line(std::string_view line) {
  if (line.empty()) return;
  Fields f(line);
  std::uint64_t status = 0;
  std::uint64_t size = 0;
  const bool well_formed = f.word() && f.word() && f.word() && f.literal('[') && f.through(']') &&
                           f.literal(' ') && f.quoted() && f.literal(' ') && f.status(status) &&
                           f.literal(' ') && f.size(size) && f.literal(' ') && f.quoted() &&
                           f.literal(' ') && f.quoted() && f.ended();
  if (!well_formed) return add_malformed();
  ++lines_;
  add_bytes(size);
  add_status(static_cast<int>(status), 1);
}

void Counts::add_malformed() {
  ++lines_;
  ++malformed_;
}

void Counts::add(const Counts& other) {
  lines_ += other.lines_;
  malformed_ += other.malformed_;
  add_bytes(other.bytes_);
  for (const auto& [status, count] : other.statuses_) add_status(status, count);
}

void Counts::add_bytes(std::uint64_t bytes) {
  bytes_ += std::min(bytes, std::numeric_limits<std::uint64_t>::max() - bytes_);
}

void Counts::add_status(int status, std::uint64_t count) {
  auto place =
      std::ranges::find_if(statuses_, [&](const auto& entry) { return entry.first >= status; });
  if (place == statuses_.end() || place->first != status) {
    place = statuses_.insert(place, {status, 0});
  }
  place->second += count;
}

std::string Counts::json() const {
  auto statuses = nlohmann::ordered_json::object();
  for (const auto& [status, count] : statuses_) statuses[std::to_string(status)] = count;
  return nlohmann::ordered_json{
      {"lines", lines_}, {"malformed", malformed_}, {"bytes", bytes_}, {"status", statuses}}
      .dump();
}

}  // namespace logstats
