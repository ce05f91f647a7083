// The inputs of `weft match`, cut into pieces that can be matched apart.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>

#include "tools/weft/commands.h"
#include "weft/core/channel.h"
#include "weft/core/task.h"
#include "weft/io/stream.h"

namespace weft::tool {

struct InputFile {
  std::string name;
  std::atomic<bool> enough = false;  // The rest of it cannot change the output.
};

struct Piece {
  std::shared_ptr<InputFile> file;
  std::string text =
      {};  // Whole lines, of which the file's last may lack its ending; or the whole file.
  std::uint64_t first_line = 1;
  std::string error = {};  // Then there is no text.
  bool last = false;

  // Keeps the reader from running far ahead of the output with large pieces.
  std::shared_ptr<void> permit = nullptr;
};

// Every file has a last piece, even if it cannot be read.
Task<> read_pieces(const MatchOptions* options, Out<Piece> out);

// "-" is standard input.
Task<absl::StatusOr<io::Stream>> open_input(std::string path);

}  // namespace weft::tool
