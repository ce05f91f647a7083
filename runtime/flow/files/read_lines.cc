// `read_lines`: the workers cut their pieces of a file into lines.
#include <utility>

#include "runtime/flow/files/reader.h"
#include "weft/flow/connector/source.h"
#include "weft/io/lines.h"

namespace weft {
namespace connectors {
namespace {

void set_line(std::string& line, std::string_view text, const TextBlock& /*block*/,
              std::uint64_t /*number*/) {
  // Or in time each would be as large as the longest line.
  constexpr std::size_t kMostReused = 2048;
  if (line.capacity() > kMostReused) std::string().swap(line);
  line.assign(text);
}

void set_line(flow::Line& line, std::string_view text, const TextBlock& block,
              std::uint64_t number) {
  line.file = block.path;
  line.number = number;
  set_line(line.text, text, block, number);
}

template <typename T>
Flow<T> lines_of(const std::vector<std::string>& paths, const flow::ReadOptions& options) {
  const auto split = [most = options.max_length, truncate = options.truncate](
                         const TextPiece& piece, flow::Output<T>& out) {
    out.note_heap(piece.text.size());
    io::LineSplitter splitter(most);
    splitter.feed(piece.text);
    for (std::uint64_t number = piece.line; const auto line = splitter.next();
         number += number > 0 ? 1 : 0) {
      if (line->too_long && !truncate) {
        throw StatusError(absl::ResourceExhaustedError("a line of " + piece.block->path +
                                                       " is longer than " + std::to_string(most) +
                                                       " bytes"));
      }
      set_line(out.add_reused(), line->text, *piece.block, number);
    }
  };
  const auto framer = std::make_shared<Framer>(options.max_length, std::is_same_v<T, flow::Line>);
  return read_pieces(paths, options, framer) | flow::decode<T>(split);
}

}  // namespace
}  // namespace connectors

Flow<std::string> flow::read_lines(const std::vector<std::string>& paths,
                                   const ReadOptions& options) {
  return connectors::lines_of<std::string>(paths, options);
}

Flow<flow::Line> flow::read_numbered_lines(const std::vector<std::string>& paths,
                                           const ReadOptions& options) {
  return connectors::lines_of<Line>(paths, options);
}

}  // namespace weft
