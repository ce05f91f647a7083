// For later layers that add to the Prometheus text.
#pragma once

#include <atomic>
#include <set>
#include <string>
#include <string_view>

#include "weft/core/internal/config.h"

namespace weft::internal {

// Gives whole families, to go at the end.
inline std::atomic<std::string (*)()> more_metrics{nullptr};

// The HELP and TYPE lines. A name that ends in "_total" is a counter.
std::string metric_heading(const std::string& name, std::string_view help);

// `name` as a label's value, with a suffix if it has been `used`.
std::string unique_label(const std::string& name, std::set<std::string>& used);

}  // namespace weft::internal
