#include "weft/io/lines.h"

#include <algorithm>
#include <utility>

namespace weft::io {

LineSplitter::Line LineSplitter::make_line(std::string_view text) const noexcept {
  if (text.ends_with('\r')) text.remove_suffix(1);
  return {text.substr(0, max_length_), text.size() > max_length_};
}

std::optional<LineSplitter::Line> LineSplitter::next() {
  // Swapped, not cleared, so that an idle connection does not keep the room of its longest line.
  if (std::exchange(partial_given_, false)) std::string().swap(partial_);
  while (!rest_.empty()) {
    const std::size_t end = rest_.find('\n');
    const bool whole = end != std::string_view::npos;
    const std::string_view piece = rest_.substr(0, end);
    rest_.remove_prefix(whole ? end + 1 : rest_.size());
    if (skipping_) {
      skipping_ = !whole;
      continue;
    }
    if (whole && partial_.empty()) return make_line(piece);

    // Two bytes past the limit show that it is too long, even if one is a carriage return.
    const std::size_t most = std::min(max_length_, partial_.max_size() - 2) + 2;
    partial_.append(piece.substr(0, most - partial_.size()));
    if (whole || partial_.size() == most) {
      skipping_ = !whole;
      partial_given_ = true;
      return make_line(partial_);
    }
  }
  if (!ended_ || partial_.empty()) return std::nullopt;
  partial_given_ = true;
  return make_line(partial_);
}

}  // namespace weft::io
