// Files in and out. One fibre reads a file in blocks of whole lines, and the lanes cut those up.
#include <sys/stat.h>

#include <algorithm>
#include <chrono>
#include <utility>

#include "weft/chips/io.h"
#include "weft/flow/sources.h"
#include "weft/io/decoder.h"
#include "weft/io/offload.h"
#include "weft/io/time.h"

namespace weft {
namespace internal {
namespace {

constexpr std::size_t kBlockBytes = std::size_t{512} * 1024;

template <typename T>
T value_or_throw(absl::StatusOr<T> result) {
  if (!result.ok()) throw StatusError(result.status());
  return *std::move(result);
}

Task<io::Stream> open_for_lines(const std::string& path) {
  if (path == "-") co_return value_or_throw(io::standard_input());
  co_return value_or_throw(co_await io::open_file(path));
}

enum class Change : std::uint8_t { kNone, kTruncated, kReplaced };

// While a file is being rotated, its path may name none.
Change change_in(const io::Stream& file, const std::string& path, std::int64_t read) {
  struct stat open{};
  struct stat named{};
  if (fstat(file.fd(), &open) != 0) return Change::kNone;
  if (open.st_size < read) return Change::kTruncated;
  // The writer may go on with the old file until it has opened the new, so that must have begun.
  const bool replaced = stat(path.c_str(), &named) == 0 && named.st_size > 0 &&
                        (named.st_ino != open.st_ino || named.st_dev != open.st_dev);
  return replaced && fstat(file.fd(), &open) == 0 && open.st_size == read ? Change::kReplaced
                                                                          : Change::kNone;
}

// Gathers bytes into blocks that end with a line.
class Blocks {
 public:
  Blocks(const std::string& path, const flow::ReadOptions& options)
      : path_(path), options_(options) {}

  // An empty chunk is the end of a file. The result may be empty.
  std::string add(std::string chunk) {
    const bool ended = chunk.empty();
    if (std::exchange(at_start_, ended)) refuse_compressed(chunk);
    chunk = decoder_.decode(std::move(chunk));
    if (ended) decoder_ = {};
    const std::size_t last = chunk.rfind('\n');
    if (last == std::string::npos && !ended) {
      // It keeps enough to show that the line is too long, even if that ends in a carriage return.
      if (partial_.size() <= options_.max_length || partial_.size() - options_.max_length < 2)
        partial_ += chunk;
      return {};
    }
    std::string rest = ended ? std::string() : chunk.substr(last + 1);
    chunk.resize(chunk.size() - rest.size());
    chunk.insert(0, std::exchange(partial_, std::move(rest)));
    return chunk;
  }

 private:
  void refuse_compressed(std::string_view start) const {
    for (const std::string_view magic :
         {"\x1f\x8b", "\x28\xb5\x2f\xfd", "\xfd\x37zXZ", "PK\x03\x04"}) {
      if (!start.starts_with(magic)) continue;
      throw StatusError(absl::InvalidArgumentError(
          path_ + " is compressed: unpack it, or pipe it to standard input"));
    }
  }

  const std::string& path_;
  const flow::ReadOptions& options_;
  io::TextDecoder decoder_;
  std::string partial_;
  bool at_start_ = true;
};

Task<> read_blocks(std::string path, flow::ReadOptions options, Out<std::string> out) {
  constexpr std::chrono::milliseconds kPoll{50};
  const std::stop_token& stop = options.stop_token;
  io::Stream file = co_await open_for_lines(path);
  struct stat status{};
  const bool regular = fstat(file.fd(), &status) == 0 && S_ISREG(status.st_mode);
  Blocks blocks(path, options);
  for (std::int64_t read = 0; !stop.stop_requested();) {
    std::string chunk;
    if (regular) {
      // A followed file is mostly at its end, where a large buffer would go to waste.
      const bool grew = fstat(file.fd(), &status) == 0 && status.st_size > read;
      chunk.resize(grew ? std::min<std::size_t>(status.st_size - read, kBlockBytes) : 4096);
      chunk.resize(value_or_throw(co_await file.read(chunk)));
    } else {
      absl::StatusOr<std::string> some = co_await file.read_chunk(stop);
      if (absl::IsCancelled(some.status()) && stop.stop_requested()) co_return;
      chunk = value_or_throw(std::move(some));
    }
    read += static_cast<std::int64_t>(chunk.size());
    if (options.on_progress && !chunk.empty()) options.on_progress(chunk.size());
    const bool at_end = chunk.empty();
    const bool follows = options.follow && regular && path != "-";
    if (at_end && follows) {
      if (co_await offload([&] { return change_in(file, path, read); }) == Change::kNone) {
        co_await sleep_for(kPoll);
        continue;
      }
      file = co_await open_for_lines(path);
      read = 0;
    }
    std::string block = blocks.add(std::move(chunk));
    if (!block.empty()) co_await out.write(std::move(block));
    if (at_end && !follows) co_return;
  }
}

// Some whole lines of a block.
struct Piece {
  std::shared_ptr<const std::string> block;
  std::string_view text;
};

// Cuts the next block into a piece for each lane, so that all have work in every round.
Task<BatchPtr> read_pieces(const Endpoint<kRead>& endpoint, std::size_t lanes) {
  constexpr std::size_t kLeastBytes = 4096;
  const BatchPtr blocks = co_await read_batch<std::string>(endpoint, 1);
  if (blocks == nullptr) co_return nullptr;
  const auto block = std::make_shared<std::string>(std::move(BatchOf<std::string>::of(*blocks)[0]));
  if (!block->ends_with('\n')) *block += '\n';
  auto pieces = std::make_unique<BatchOf<Piece>>();
  const std::size_t share = std::max(kLeastBytes, block->size() / lanes);
  for (std::string_view rest = *block; !rest.empty();) {
    const std::size_t length = rest.find('\n', std::min(share, rest.size() - 1)) + 1;
    pieces->add({block, rest.substr(0, length)});
    rest.remove_prefix(length);
  }
  co_return std::move(pieces);
}

constexpr Codec kBlockCodec = {value_ops<std::string>(), read_pieces, nullptr, nullptr};

class LineStage final : public Stage {
 public:
  LineStage(std::string path, const flow::ReadOptions& options)
      : path_(std::move(path)), max_length_(options.max_length), truncate_(options.truncate) {}

  // The lines of the last round are written over, which saves allocating each.
  Batch* run(Batches in, Nanos& /*watermark*/) override {
    if (in.empty()) return nullptr;
    auto& pieces = BatchOf<Piece>::of(*in.front());
    out_.times.clear();
    out_.positions.clear();
    out_.groups.clear();
    std::size_t count = 0;
    for (std::size_t row = 0; row < pieces.size(); ++row) {
      io::LineSplitter splitter(max_length_);
      splitter.feed(pieces[row].text);
      for (; const auto line = splitter.next(); ++count) {
        if (line->too_long && !truncate_) {
          throw StatusError(absl::ResourceExhaustedError("a line of " + path_ + " is longer than " +
                                                         std::to_string(max_length_) + " bytes"));
        }
        if (count == out_.size()) out_.add({});
        out_[count].assign(line->text);
      }
    }
    out_.cells.resize(count);
    return &out_;
  }

 private:
  const std::string path_;
  const std::size_t max_length_;
  const bool truncate_;
  BatchOf<std::string> out_;
};

Task<> write_file(std::string path, In<std::string> in) {
  absl::StatusOr<io::Stream> file = path == "-" ? io::standard_output() : io::Stream();
  if (path != "-") file = co_await io::open_file(path, io::FileMode::kTruncate);
  co_await chips::write_lines(value_or_throw(std::move(file)))(std::move(in));
}

}  // namespace
}  // namespace internal

Flow<std::string> flow::read_lines(const std::vector<std::string>& paths,
                                   const ReadOptions& options) {
  using namespace internal;
  if (paths.empty()) throw_usage_error("weft: flow::read_lines was given no paths");
  Inputs inputs;
  for (const std::string& path : paths) {
    const Inputs blocks =
        source_node({.kind = Operator::Kind::kSource,
                     .name = "read " + path,
                     .make = [path, options](const StageSetup& /*setup*/) -> StagePtr {
                       return std::make_unique<LineStage>(path, options);
                     },
                     .chip = ChipAccess::recipe(make_chip<Out<std::string>>(
                         {"read_lines", "W*"}, read_blocks, path, options)),
                     .codec = &kBlockCodec,
                     .per_lane = 1});
    inputs.push_back(blocks.front());
  }
  return FlowAccess::make<std::string>(std::move(inputs));
}

Sink<std::string> flow::write_lines(std::string path) {
  return internal::make_chip<In<std::string>>({"write_lines", "R+", 256}, internal::write_file,
                                              std::move(path));
}

}  // namespace weft
