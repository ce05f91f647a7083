#include "runtime/flow/files/tracked_file.h"

#include <algorithm>
#include <chrono>
#include <utility>

namespace weft::connectors {
namespace {

std::optional<DiskFile> open_if_same(const std::string& path, const Stamp& stamp) {
  std::optional<DiskFile> file = DiskFile::find(path);
  return file && Stamp::of(*file).is_same_file(stamp) ? std::move(file) : std::nullopt;
}

}  // namespace

bool Stillness::has_lasted(Duration length, const Stamp& stamp, TimePoint now) {
  if (std::exchange(stamp_, stamp) != stamp) since_ = now;
  const auto age = std::chrono::system_clock::now().time_since_epoch() -
                   std::chrono::nanoseconds(stamp.modified);
  return age >= length.nanoseconds() || now >= length.after(since_);
}

std::optional<FileText> TrackedFile::text_of(const Listed& file) {
  std::optional<DiskFile> disk = open_if_same(file.path, file.stamp);
  if (!disk) return std::nullopt;
  FileText text(*std::move(disk), FileText::Use::kLog);
  if (text.is_readable()) return text;
  throw StatusError(absl::InvalidArgumentError("weft: " + file.path + " is compressed with " +
                                               std::string(text.packing()) +
                                               ": unpack it, or use gzip or zstd"));
}

bool TrackedFile::begins_as(FileText& other) const {
  return head.length > 0 && digest_of(other.start(head.length)) == head.digest;
}

bool TrackedFile::move_to(const Listed& file) {
  std::optional<FileText> found = text_of(file);
  if (!found || (head.length > 0 && !begins_as(*found)) || !found->pass(had)) return false;
  text = std::move(found);
  guard.emplace(text->file().fd(), file.path, flow::FileGuard::Use::kFollows);
  path = file.path;
  is_drained &= std::exchange(stamp, file.stamp) == file.stamp;
  is_displaced = false;
  return true;
}

void TrackedFile::rest() {
  // A short text is soon read again, and its unpacker may be large.
  constexpr std::uint64_t kShort = std::uint64_t{1} << 20;
  guard.reset();
  if (is_done || is_displaced || had.length < kShort) text.reset();
  if (text) text->set_file({});
}

bool TrackedFile::wake() {
  if (guard) return true;
  if (!text) return move_to({path, path, stamp});
  std::optional<DiskFile> file = open_if_same(path, stamp);
  if (!file) return false;
  text->set_file(*std::move(file));
  guard.emplace(text->file().fd(), path, flow::FileGuard::Use::kFollows);
  return true;
}

LineFile::Got TrackedFile::read(const Reading& reading, std::size_t most, std::size_t parts,
                                TimePoint now) {
  LineFile::Got got;
  const auto displaced = [&] {
    is_displaced = true;
    rest();
    return LineFile::Got{LineFile::Got::Kind::kChanging};
  };
  if (is_displaced || !wake()) return displaced();
  const Stamp before = Stamp::of(text->file());
  if (text->is_plain() && before.size < stamp.size) return displaced();
  const bool is_old = had.length < passes_over;
  if (is_old) most = std::min<std::uint64_t>(most, passes_over - had.length);
  if (text->is_plain()) most = std::min<std::uint64_t>(most, before.size + 1);
  std::string chunk = text->read(most, reading.spares->take(most));
  if (text->is_plain() && (!text->still_ends_as_read() || (head.length > 0 && !begins_as(*text))))
    return displaced();
  stamp = before;
  had = text->prefix();
  got.bytes = chunk.size();
  if (got.bytes > 0) {
    if (head.length < kKnownBytes && text->is_plain()) {
      const std::string start = text->start(kKnownBytes);
      head = {start.size(), digest_of(start)};
    }
    if (std::exchange(ended_within_line, false)) go_on_after_end(chunk, got);
    if (!chunk.empty()) got.block = lines.add(std::move(chunk), *reading.framer, parts, path);
    if (is_old) got.block = {}, lines.passed_over = lines.unfinished();
  } else if (!reading.options.follow ||
             stillness.has_lasted(reading.options.complete_after, before, now)) {
    finish(reading, parts, got);
  } else {
    got.kind = LineFile::Got::Kind::kAllSoFar;
  }
  const bool has_all = text && text->is_plain() ? had.length >= text->size()
                                                : text && got.bytes == 0 && text->damage().empty();
  is_drained = has_all && lines.unfinished() == 0;
  return got;
}

void TrackedFile::go_on_after_end(std::string& chunk, LineFile::Got& got) {
  const std::size_t line_end = chunk.starts_with("\r\n") ? 2 : chunk.starts_with('\n') ? 1 : 0;
  chunk.erase(0, line_end);
  if (line_end > 0 && lines.line > 0) ++lines.line;
  if (line_end > 0) return;
  got.gaps.push_back(
      {absl::DataLossError("weft: " + path +
                           " was taken to be complete, and its last line has grown since that was "
                           "read. Give its writer longer with complete_after, or have that rename "
                           "each file into place"),
       true});
}

// `lines` is left as it would be if the file went on.
void TrackedFile::finish(const Reading& reading, std::size_t parts, LineFile::Got& got) {
  if (!text->damage().empty()) {
    got.gaps.push_back(
        {absl::DataLossError("weft: " + path + " is compressed, and damaged: " + text->damage() +
                             (reading.options.follow
                                  ? ". If it is still being written, raise complete_after"
                                  : "")),
         true});
  } else if (had.length > passes_over) {
    got.block = Blocks(lines).add({}, *reading.framer, parts, path);
  }
  if (!got.block.parts.empty()) ended_within_line = true, lines.drop_unfinished();
  got.kind = LineFile::Got::Kind::kEnd;
  is_done = true;
  rest();
}

}  // namespace weft::connectors
