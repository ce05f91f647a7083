// One parse of a text, as the engines give it.
#pragma once

#include <cstddef>
#include <utility>
#include <vector>

#include "weft/text/compile.h"

namespace weft::internal {

// It is given the opens and closes of its captures in the order of the text.
class Parse {
 public:
  // A `nested` one also works out `after`.
  explicit Parse(bool nested) : nested_(nested) {}

  void open(std::size_t capture, std::size_t position) {
    // Until it closes, a span's end is the span that it is inside.
    spans.push_back({capture, position, innermost_});
    innermost_ = spans.size() - 1;
    if (nested_) after.emplace_back();
  }

  void close(std::size_t position) {
    if (nested_) after[innermost_] = spans.size();
    innermost_ = std::exchange(spans[innermost_].end, position);
  }

  void reserve(std::size_t count) {
    spans.reserve(count);
    if (nested_) after.reserve(count);
  }
  void clear() { *this = Parse(nested_); }
  std::size_t memory() const {
    return spans.size() * sizeof(text::Span) + after.size() * sizeof(std::size_t);
  }

  std::vector<text::Span> spans;
  std::vector<std::size_t> after;  // For each span, the first that is not inside it.

 private:
  bool nested_;
  std::size_t innermost_ = 0;
};

}  // namespace weft::internal
