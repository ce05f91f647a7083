// A source of the simulator's that has partitions, each of which now and then has nothing.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "weft/flow/stream.h"

namespace stress {

// Partition `i` has `numbers[i]`.
weft::Flow<std::int64_t> read_numbers(const std::string& address,
                                      std::vector<std::vector<std::int64_t>> numbers,
                                      std::uint64_t seed);

}  // namespace stress
