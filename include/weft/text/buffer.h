// `Buffer`: a position in a text, which is what recognisers read and write.
#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <utility>

#include "weft/core/internal/config.h"

namespace weft::text {

// Copies share the text, which never changes, so any thread may use them.
class Buffer {
 public:
  Buffer() = default;

  // At the start of `text`.
  explicit Buffer(std::string text)
      : owner_(std::make_shared<const std::string>(std::move(text))), text_(*owner_) {}

  // The same, of a text that outlives every copy.
  static Buffer borrow(std::string_view text) noexcept {
    Buffer buffer;
    buffer.text_ = text;
    return buffer;
  }

  // The whole text, what follows the position, and that position in bytes.
  std::string_view text() const noexcept { return text_; }
  std::string_view rest() const noexcept { return text_.substr(position_); }
  std::size_t position() const noexcept { return position_; }
  bool at_end() const noexcept { return position_ == text_.size(); }

  // The byte `offset` places on, or back; '\0' outside the text.
  char lookahead(std::ptrdiff_t offset) const noexcept {
    const std::size_t index = position_ + static_cast<std::size_t>(offset);
    return index < text_.size() ? text_[index] : '\0';
  }
  char get() const noexcept { return lookahead(0); }

  // These two stop at the end.
  [[nodiscard]] Buffer at(std::size_t position) const {
    Buffer moved = *this;
    moved.position_ = std::min(position, text_.size());
    return moved;
  }
  [[nodiscard]] Buffer advanced(std::size_t count = 1) const {
    return at(position_ + std::min(count, rest().size()));
  }

  // The text from here up to `end`.
  std::string_view until(const Buffer& end) const noexcept {
    return rest().substr(0, std::max(end.position_, position_) - position_);
  }

  // The same position in the same text, and not just in an equal one.
  friend bool operator==(const Buffer& a, const Buffer& b) noexcept {
    return a.text_.data() == b.text_.data() && a.text_.size() == b.text_.size() &&
           a.position_ == b.position_;
  }

 private:
  std::shared_ptr<const std::string> owner_;
  std::string_view text_;
  std::size_t position_ = 0;
};

}  // namespace weft::text

template <>
struct std::hash<weft::text::Buffer> {
  std::size_t operator()(const weft::text::Buffer& buffer) const noexcept {
    return std::hash<const char*>()(buffer.rest().data());
  }
};
