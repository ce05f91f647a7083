#include "runtime/flow/files/reading.h"

#include <algorithm>
#include <utility>

namespace weft::connectors {
namespace {

struct LentBlock {
  ~LentBlock() { spares->give(std::move(block.text)); }

  TextBlock block;
  std::shared_ptr<Spares> spares;
};

void add_pieces(TextBlock whole, const std::shared_ptr<Spares>& spares,
                flow::Output<TextPiece>& out) {
  if (whole.parts.empty()) return;
  if (whole.parts.back().end == whole.text.size() && !whole.text.ends_with('\n')) {
    whole.text += '\n';
    ++whole.parts.back().end;
  }
  const std::shared_ptr<LentBlock> lent(new LentBlock{std::move(whole), spares});
  const std::shared_ptr<const TextBlock> block(lent, &lent->block);
  out.note_heap(block->text.size());
  for (const TextBlock::Part& it : block->parts) {
    out.add({block, std::string_view(block->text).substr(it.begin, it.end - it.begin), it.line});
  }
}

std::size_t record_bytes_in(const TextBlock& block, const Framer& framer, std::size_t before) {
  constexpr std::size_t kLookedAt = 32;
  const std::string_view text = std::string_view(block.text).substr(block.parts.front().begin);
  std::size_t records = 0;
  std::size_t end = 0;
  for (std::size_t more = 1; records < kLookedAt && more > 0; end += more) {
    more = framer.find_end(text.substr(end), 0, block.notes);
    records += more > 0 ? 1 : 0;
  }
  return records <= 1 ? std::max(before, end) : end / records;
}

}  // namespace

void Reading::begin(const flow::Start& start) {
  is_saved = start.from != flow::Start::From::kNoCheckpoints;
  warn = start.warn;
}

std::size_t Reading::bytes_for(const flow::Request& request) const {
  constexpr std::size_t kMostBytes = std::size_t{512} * 1024;
  return std::clamp<std::size_t>(std::min(request.values * record_bytes, request.bytes), 16,
                                 kMostBytes);
}

void Reading::report(const std::vector<Gap>& gaps) const {
  for (const Gap& gap : gaps) {
    if (options.on_gap) {
      options.on_gap(gap.status);
    } else if (gap.is_certain) {
      throw StatusError(gap.status);
    } else {
      warn(gap.status);
    }
  }
}

flow::ReadResult Reading::give(LineFile::Got got, flow::Supply supply,
                               flow::Output<TextPiece>& out) {
  report(got.gaps);
  if (got.bytes > 0 && options.on_progress) options.on_progress(got.bytes);
  // With no whole record, it grows so that a long one takes few reads.
  record_bytes = got.block.parts.empty() ? std::max(record_bytes, 2 * got.bytes)
                                         : record_bytes_in(got.block, *framer, record_bytes);
  flow::ReadResult result = supply;
  result.decoded = got.block.text.size() / record_bytes + 1;
  result.wants_checkpoint = got.has_rotated;
  add_pieces(std::move(got.block), spares, out);
  return result;
}

void Reading::warn_of_unfinished(const std::string& path, std::size_t bytes) const {
  if (is_saved || bytes == 0) return;
  warn(absl::DataLossError("weft: read_lines was stopped in the middle of a line of " + path +
                           ", and left out " + std::to_string(bytes) + " bytes of it"));
}

bool Reading::is_before_start(const Stamp& stamp) const {
  return options.from_end ||
         (options.from_time && absl::FromUnixNanos(stamp.modified) < *options.from_time);
}

}  // namespace weft::connectors
