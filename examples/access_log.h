// Counting the lines of a web server's access log, in the combined format:
//
//   HOST IDENT USER [TIME] "REQUEST" STATUS SIZE "REFERER" "AGENT"
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace logstats {

class Counts {
 public:
  // An empty line is not counted.
  void add_line(std::string_view line);
  void add_malformed();
  void add(const Counts& other);

  bool empty() const { return lines_ == 0; }

  // {"lines":N,"malformed":N,"bytes":N,"status":{"200":N,...}}
  std::string json() const;

 private:
  void add_status(int status, std::uint64_t count);
  void add_bytes(std::uint64_t bytes);

  std::uint64_t lines_ = 0;
  std::uint64_t malformed_ = 0;
  std::uint64_t bytes_ = 0;                              // Stops at its largest value.
  std::vector<std::pair<int, std::uint64_t>> statuses_;  // In order of status.
};

}  // namespace logstats
