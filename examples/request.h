// What `traffic` needs from a line of an access log, in the common or the combined format:
//
//   HOST IDENT USER [17/May/2015:10:05:03 +0000] "GET /path HTTP/1.1" STATUS SIZE ...
//
// A virtual host may come first, HOST may be a list, and USER may have spaces.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>
#include <string_view>

#include "absl/container/inlined_vector.h"

namespace traffic {

// Valid UTF-8: any other byte is written as \xHH, as Apache would log it. Most are kept inline,
// since it is slow for one worker to free what another has allocated.
struct Path {
  explicit Path(std::string_view text = {}) : bytes(text.begin(), text.end()) {}

  template <typename Archive>
  void serialize(Archive& archive) {
    archive(bytes);
  }

  std::string_view text() const { return {bytes.data(), bytes.size()}; }
  bool operator==(const Path& other) const { return text() == other.text(); }

  absl::InlinedVector<char, 48> bytes;
};

struct Request {
  std::chrono::sys_seconds time;
  Path path;
  std::int64_t bytes = 0;
};

// Gives nothing if the line is malformed, is dated outside 1970 to 2199, or claims over 2^48 bytes.
std::optional<Request> parse_request(std::string_view line);

}  // namespace traffic

template <>
struct std::hash<traffic::Path> {
  std::size_t operator()(const traffic::Path& path) const {
    return std::hash<std::string_view>()(path.text());
  }
};
