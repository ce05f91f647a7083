// A number of threads, given as any kind of integer. In braces, a plain `int` would refuse a
// `size_t`.
#pragma once

#include <concepts>
#include <limits>
#include <utility>

#include "weft/core/internal/config.h"

namespace weft {

// An `int`. A number outside that range becomes its nearest end, which no option allows.
class ThreadCount {
 public:
  template <std::integral Number>
  constexpr ThreadCount(Number number) noexcept
      : value_(std::in_range<int>(number) ? static_cast<int>(number)
               : number > 0               ? std::numeric_limits<int>::max()
                                          : std::numeric_limits<int>::min()) {}

  constexpr operator int() const noexcept { return value_; }

 private:
  int value_;
};

}  // namespace weft
