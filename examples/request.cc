#include "examples/request.h"

#include <algorithm>
#include <string>
#include <string_view>
#include <utility>

#include "examples/log_fields.h"
#include "nlohmann/json.hpp"

namespace traffic {
namespace {

namespace chrono = std::chrono;

// By hand, since absl::ParseTime would take most of the program's time.
std::optional<chrono::sys_seconds> parse_time(std::string_view text) {
  constexpr std::string_view kShape = "00/MMM/0000:00:00:00 S0000";
  constexpr std::string_view kMonths = "JanFebMarAprMayJunJulAugSepOctNovDec";
  const auto fits = [](char c, char shape) {
    if (shape == '0') return c >= '0' && c <= '9';
    return shape == 'S' ? c == '+' || c == '-' : shape == 'M' || c == shape;
  };
  if (!std::ranges::equal(text, kShape, fits)) return std::nullopt;
  const auto two = [&](std::size_t at) { return 10 * (text[at] - '0') + (text[at + 1] - '0'); };
  const std::size_t month = kMonths.find(text.substr(3, 3));
  const int year = 100 * two(7) + two(9);
  if (month == std::string_view::npos || month % 3 != 0 || year < 1970 || year > 2199) {
    return std::nullopt;
  }
  const chrono::year_month_day date = chrono::year(year) / static_cast<int>(month / 3 + 1) / two(0);
  if (!date.ok() || two(12) > 23 || two(15) > 59 || two(18) > 60 || two(22) > 23 || two(24) > 59) {
    return std::nullopt;
  }
  const chrono::minutes zone((text[21] == '-' ? -1 : 1) * (60 * two(22) + two(24)));
  return chrono::sys_days(date) + chrono::seconds(3600 * two(12) + 60 * two(15) + two(18)) - zone;
}

// What is between the method and the protocol, if there is one.
std::string_view target_of(std::string_view request) {
  const std::size_t first = request.find(' ');
  if (first == std::string_view::npos) return {};
  request.remove_prefix(first + 1);
  const std::size_t last = request.rfind(' ');
  const bool has_protocol =
      last != std::string_view::npos && request.substr(last).starts_with(" HTTP/");
  return has_protocol ? request.substr(0, last) : request;
}

bool is_ascii(char c) { return static_cast<unsigned char>(c) < 0x80; }

std::string as_utf8(std::string text) {
  try {
    nlohmann::json(text).dump();
    return text;
  } catch (const nlohmann::json::type_error&) {
    constexpr std::string_view kDigits = "0123456789abcdef";
    std::string escaped;
    for (const char c : text) {
      const auto byte = static_cast<unsigned char>(c);
      escaped += is_ascii(c) ? std::string{c}
                             : std::string{'\\', 'x', kDigits[byte / 16], kDigits[byte % 16]};
    }
    return escaped;
  }
}

}  // namespace

std::optional<Request> parse_request(std::string_view line) {
  // Several lines that end in CR alone must not pass for one.
  if (line.find('\r') != std::string_view::npos) return std::nullopt;
  // Any number of words may come before the time.
  constexpr std::size_t kTimeLength = 26;
  const std::size_t close = line.find("] \"");
  if (close == std::string_view::npos || close < kTimeLength + 1) return std::nullopt;
  logstats::Fields before(line.substr(0, close - kTimeLength));
  if (!before.word() || !before.word() || !before.word() ||
      line.substr(close - kTimeLength - 2, 2) != " [")
    return std::nullopt;
  const char* const date = line.data() + close - kTimeLength;
  logstats::Fields f(line.substr(close + 2));
  const char* const request = f.position();
  if (!f.quoted()) return std::nullopt;
  const std::string_view target = target_of({request + 1, f.position() - 1});
  const auto time = parse_time({date, request - 2});
  std::uint64_t status = 0;
  std::uint64_t size = 0;
  if (!time || target.empty() || !f.literal(' ') || !f.status(status) || !f.literal(' ') ||
      !f.size(size) || size > std::uint64_t{1} << 48 || !(f.ended() || f.literal(' '))) {
    return std::nullopt;
  }
  return Request{
      *time,
      std::ranges::all_of(target, is_ascii) ? Path(target) : Path(as_utf8(std::string(target))),
      static_cast<std::int64_t>(size)};
}

}  // namespace traffic
