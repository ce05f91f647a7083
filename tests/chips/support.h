// Running a pipeline every way that it can be run.
#pragma once

#include <memory>
#include <vector>

#include "tests/support.h"
#include "weft/weft.h"

namespace weft::test {

inline Source<int> numbers(std::vector<int> values) {
  return chips::source_from_list(std::move(values));
}

// What `source` writes, under virtual time. A lock-up fails the test.
template <typename T>
std::vector<T> output_of(Source<T> source, std::optional<std::uint64_t> seed = std::nullopt) {
  std::vector<T> values;
  EXPECT_OK(run(std::move(source) | chips::sink_to_list(&values),
                {.seed = seed, .virtual_time = true, .strict = true}));
  EXPECT_EQ(stats().live_fibres, 0);
  return values;
}

// Under several seeds, and on a pool.
template <typename T, typename Matcher>
void expect_output(const Source<T>& source, const Matcher& matcher) {
  for (std::uint64_t seed = 0; seed < 8; ++seed) EXPECT_THAT(output_of(source, seed), matcher);
  Pool pool({.threads = 3, .strict = true});
  for (int round = 0; round < 8; ++round) {
    std::vector<T> values;
    pool.spawn(source | chips::sink_to_list(&values));
    EXPECT_OK(pool.wait());
    EXPECT_THAT(values, matcher);
  }
}

}  // namespace weft::test
