// What stands between a stream and its socket once that is encrypted.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace weft::internal {

// Any thread may call these, and none waits. They give what the functions of calls.h do, and
// -EPROTO when there is a `failure`.
class Cipher {
 public:
  virtual ~Cipher() = default;

  virtual long read(std::span<char> buffer, std::uint32_t seen) = 0;
  virtual bool can_read(std::uint32_t seen) = 0;

  // What it has taken may not have been sent until `flush` gives 0.
  virtual long write(std::string_view bytes) = 0;
  virtual long flush() = 0;

  // Adds the message that ends the stream cleanly, the first time. The `flush` that sends it also
  // half-closes the socket.
  virtual long end() = 0;
  // How many bytes that message is, or 0 before `end`.
  virtual std::size_t closing_bytes() = 0;
  virtual std::string take_unsent() = 0;

  virtual absl::Status failure() = 0;
};

}  // namespace weft::internal
