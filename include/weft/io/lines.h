// Cutting chunks of bytes into lines.
//
//   splitter.feed(chunk);
//   while (auto line = splitter.next()) use(line->text);
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

#include "weft/core/internal/config.h"

namespace weft::io {

// Lines end in LF or CRLF, or at the end of the stream. It never holds much more than the limit.
class LineSplitter {
 public:
  // The most bytes in a line, unless the constructor is given another limit.
  static constexpr std::size_t kDefaultLimit = std::size_t{1} << 20;

  // A line that it has found.
  struct Line {
    std::string_view text;  // Without its ending. Valid until the next call of any member.
    bool too_long = false;  // Then `text` is only its start.
  };

  explicit LineSplitter(std::size_t max_length = kDefaultLimit) : max_length_(max_length) {}

  // `chunk` must stay alive until `next` gives nothing. An empty one is the end of the stream.
  void feed(std::string_view chunk) noexcept {
    rest_ = chunk;
    ended_ = chunk.empty();
  }

  // A line that is too long is given once, as soon as that is known, and the rest of it is skipped.
  std::optional<Line> next();

 private:
  Line make_line(std::string_view text) const noexcept;

  std::size_t max_length_;
  std::string_view rest_;
  std::string partial_;
  bool partial_given_ = false;
  bool skipping_ = false;
  bool ended_ = false;
};

}  // namespace weft::io
