// Reading a whole stream, with its error.
#pragma once

#include <string>

#include "weft/io/stream.h"

namespace weft::test {

using Text = absl::StatusOr<std::string>;

inline Task<Text> read_to_end(io::Stream stream) {
  for (std::string all;;) {
    const Text chunk = co_await stream.read_chunk();
    if (!chunk.ok()) co_return chunk;
    if (chunk->empty()) co_return all;
    all += *chunk;
  }
}

}  // namespace weft::test
