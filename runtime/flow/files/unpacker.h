// Telling how bytes are compressed, and unpacking them.
#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <string_view>

namespace weft::connectors {

// Enough of a file's first bytes for `packing_of`.
inline constexpr std::size_t kMagicBytes = 10;

// Such as "gzip" or "xz". It is empty for plain text.
std::string_view packing_of(std::string_view start);

class Unpacker {
 public:
  // Null unless that packing can be read.
  static std::unique_ptr<Unpacker> make(std::string_view packing);

  virtual ~Unpacker() = default;

  // Takes some of `input`, and gives up to `most` bytes. It gives none only once it has taken all.
  // Throws `std::runtime_error` with the cause, if the bytes are damaged.
  virtual std::string unpack(std::string_view& input, std::size_t most) = 0;

  // Whether the input may end here.
  bool is_whole = false;
};

}  // namespace weft::connectors
