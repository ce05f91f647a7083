#include "examples/access_log.h"

#include <algorithm>
#include <limits>

#include "examples/log_fields.h"
#include "nlohmann/json.hpp"

namespace logstats {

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
