// Reading a range that a chip owns.
#pragma once

#include <iterator>
#include <optional>
#include <ranges>
#include <type_traits>
#include <utility>

#include "weft/chips/internal/recipe.h"

namespace weft::internal {

// Gives the elements of `R` one at a time. They are moved out of a container, which is the reader's
// own, and taken as they come from a view, which may look at the user's.
template <typename R>
class RangeReader {
 public:
  using Value = std::ranges::range_value_t<R>;

  explicit RangeReader(R range) : range_(std::move(range)) {}

  // Only before the first `next`.
  RangeReader(const RangeReader& other)
    requires kCopyable<R>
      : range_(other.range_) {}
  RangeReader(RangeReader&& other) noexcept(std::is_nothrow_move_constructible_v<R>)
      : range_(std::move(other.range_)) {}

  // Moves on only when asked, since that may wait or compute.
  bool next() {
    if (position_) {
      ++*position_;
    } else {
      position_.emplace(std::ranges::begin(range_));
    }
    return *position_ != std::ranges::end(range_);
  }

  Value take() {
    if constexpr (std::ranges::view<R> || std::ranges::borrowed_range<R>) {
      return Value(**position_);
    } else {
      return Value(std::ranges::iter_move(*position_));
    }
  }

 private:
  R range_;
  std::optional<std::ranges::iterator_t<R>> position_;
};

}  // namespace weft::internal
