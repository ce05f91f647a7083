// Text as editors save it: UTF-8 with or without a byte-order mark, or UTF-16 with one.
#pragma once

#include <cstdint>
#include <string>

#include "weft/core/internal/config.h"

namespace weft::internal {
struct DecoderAccess;
void append_utf8(std::string& text, char32_t code_point);
}  // namespace weft::internal

namespace weft::io {

// Gives UTF-8 without the mark. Bytes after no mark pass unchanged, and broken UTF-16 becomes bytes
// that are not valid UTF-8.
class TextDecoder {
 public:
  // An empty chunk is the end of the text. The result may be empty before that.
  std::string decode(std::string chunk);

 private:
  friend internal::DecoderAccess;

  // Checkpoints keep these numbers.
  enum class Encoding : std::uint8_t { kUnknown, kBytes, kUtf16Little, kUtf16Big };

  std::string from_utf16(bool ended);

  Encoding encoding_ = Encoding::kUnknown;
  std::string held_;
};

}  // namespace weft::io
