// Files as the inputs of a flow. One fibre reads each in blocks, and the workers make values of
// those.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "runtime/flow/files/blocks.h"
#include "weft/flow/sources.h"

namespace weft::connectors {

// Some whole records.
struct TextPiece {
  std::shared_ptr<const TextBlock> block;
  std::string_view text;
  std::uint64_t line;
};

// It is for `flow::decode`. Of `options`, `max_length` and `truncate` are not used.
Flow<TextPiece> read_pieces(const std::vector<std::string>& paths, const flow::ReadOptions& options,
                            const std::shared_ptr<const Framer>& framer);

// As `flow::write_lines`, but an empty file first gets the `header` line, and any other must have
// it.
Sink<std::string> lines_after_header(std::string path, std::string header);

}  // namespace weft::connectors
