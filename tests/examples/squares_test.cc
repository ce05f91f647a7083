// What ctypes_test.py calls, from a program that can have a sanitizer's runtime.
#include "examples/squares.h"

#include <array>

#include "tests/support.h"

namespace weft::test {
namespace {

TEST(Squares, RunsThePipelineOrGivesACode) {
  std::array<std::int64_t, 4> inputs = {1, -2, 3, std::int64_t{1} << 40};
  std::array<std::int64_t, 4> outputs = {};
  EXPECT_EQ(squares(inputs.data(), 3, outputs.data(), 2), 0);
  EXPECT_THAT(outputs, ElementsAre(1, 4, 9, 0));
  EXPECT_EQ(squares(inputs.data(), 4, outputs.data(), 2), 11);
  EXPECT_EQ(squares(inputs.data(), 3, outputs.data(), -1), 3);
}

}  // namespace
}  // namespace weft::test
