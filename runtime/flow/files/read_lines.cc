// `read_lines`: the lanes cut their pieces of a file into lines.
#include <algorithm>
#include <utility>

#include "runtime/flow/files/reader.h"
#include "weft/io/lines.h"

namespace weft {
namespace internal {
namespace {

template <typename T>
class LineStage final : public Stage {
 public:
  explicit LineStage(const flow::ReadOptions& options)
      : max_length_(options.max_length), truncate_(options.truncate) {}

  // The lines of the last round are written over, which saves allocating each.
  Batch* run(Batches in, Front& /*front*/) override {
    if (in.empty()) return nullptr;
    auto& pieces = BatchOf<TextPiece>::of(*in.front());
    out_.times.clear();
    out_.positions.clear();
    out_.groups.clear();
    std::size_t count = 0;
    std::size_t bytes = 0;
    for (std::size_t row = 0; row < pieces.size(); ++row) {
      bytes += pieces[row].text.size();
      io::LineSplitter splitter(max_length_);
      splitter.feed(pieces[row].text);
      for (std::uint64_t number = pieces[row].line; const auto line = splitter.next();
           ++count, number += number > 0 ? 1 : 0) {
        if (line->too_long && !truncate_) {
          throw StatusError(absl::ResourceExhaustedError("a line of " + pieces[row].block->path +
                                                         " is longer than " +
                                                         std::to_string(max_length_) + " bytes"));
        }
        if (count == out_.size()) out_.add({});
        set(out_[count], line->text, *pieces[row].block, number);
      }
    }
    out_.cells.resize(count);
    out_.row_bytes = kRowBytes<T> + bytes / std::max<std::size_t>(count, 1);
    return &out_;
  }

 private:
  static void set(std::string& line, std::string_view text, const TextBlock& /*block*/,
                  std::uint64_t /*number*/) {
    // Or in time each would be as large as the longest line.
    constexpr std::size_t kMostReused = 2048;
    if (line.capacity() > kMostReused) std::string().swap(line);
    line.assign(text);
  }
  static void set(flow::Line& line, std::string_view text, const TextBlock& block,
                  std::uint64_t number) {
    line.file = block.path;
    line.number = number;
    set(line.text, text, block, number);
  }

  const std::size_t max_length_;
  const bool truncate_;
  BatchOf<T> out_;
};

template <typename T>
Flow<T> lines_of(const std::vector<std::string>& paths, const flow::ReadOptions& options) {
  const auto framer = std::make_shared<Framer>(options.max_length, std::is_same_v<T, flow::Line>);
  return FlowAccess::make<T>(
      file_inputs(paths, options, framer, [options](const StageSetup& /*setup*/) -> StagePtr {
        return std::make_unique<LineStage<T>>(options);
      }));
}

}  // namespace
}  // namespace internal

Flow<std::string> flow::read_lines(const std::vector<std::string>& paths,
                                   const ReadOptions& options) {
  return internal::lines_of<std::string>(paths, options);
}

Flow<flow::Line> flow::read_numbered_lines(const std::vector<std::string>& paths,
                                           const ReadOptions& options) {
  return internal::lines_of<Line>(paths, options);
}

}  // namespace weft
