#include "runtime/flow/files/line_file.h"

#include <fcntl.h>

#include <algorithm>
#include <utility>

#include "runtime/flow/files/sighting.h"
#include "weft/core/errors.h"

namespace weft::connectors {
namespace {

class WholeFile final : public LineFile {
 public:
  explicit WholeFile(LineFileOptions options)
      : options_(std::move(options)), at_(options_.from.value_or(FilePosition())) {}

  Got start(TimePoint /*now*/) override {
    FileText& text = open();
    if (!text.is_readable()) {
      refuse(
          absl::StatusCode::kInvalidArgument,
          "is compressed with " + std::string(text.packing()) + ": unpack it, or use gzip or zstd");
    }
    if (text.start(1).empty()) check_is_whole();
    if (options_.from) go_to_place();
    // A job may have more files than a process may have open.
    if (at_.read.length == 0 || at_.ended) close();
    return {at_.ended ? Got::Kind::kEnd : Got::Kind::kMore};
  }

  Got read(std::size_t most, std::size_t parts, TimePoint /*now*/) override {
    FileText& text = open();
    std::string chunk = text.read(most, options_.spares->take(most));
    const std::size_t bytes = chunk.size();
    if (options_.is_saved) at_.read = text.prefix();
    if (bytes == 0) {
      check_is_whole();
      at_.ended = true;
      close();
    }
    return {at_.ended ? Got::Kind::kEnd : Got::Kind::kMore,
            at_.lines.add(std::move(chunk), *options_.framer, parts, options_.path), bytes};
  }

  void note_passed_over() override { at_.lines.passed_over = at_.lines.unfinished(); }
  FilePosition position() const override { return at_; }
  std::size_t unfinished() const override { return at_.lines.unfinished(); }

 private:
  FileText& open() {
    if (text_) return *text_;
    text_.emplace(DiskFile(options_.path, O_RDONLY),
                  options_.is_saved ? FileText::Use::kSummed : FileText::Use::kOnce);
    const struct stat status = text_->file().status();
    claim_.emplace(text_->file().fd(), options_.path, flow::FileGuard::Use::kReads);
    at_.inode = status.st_ino;
    at_.size = text_->is_plain() ? status.st_size : 0;
    return *text_;
  }

  void close() { text_.reset(), claim_.reset(); }

  [[noreturn]] void refuse(absl::StatusCode code, const std::string& why) const {
    throw StatusError(absl::Status(code, "weft: " + options_.path + ' ' + why));
  }

  void check_is_whole() {
    if (!text_->damage().empty()) {
      refuse(absl::StatusCode::kDataLoss, "is compressed, and damaged: " + text_->damage());
    }
    if (std::cmp_less(text_->file().status().st_size, at_.size)) {
      refuse(absl::StatusCode::kDataLoss, "was cut short while the job was reading it");
    }
  }

  void go_to_place() {
    constexpr auto kChanged = absl::StatusCode::kFailedPrecondition;
    const std::string where = "its first " + std::to_string(at_.read.length) + " bytes";
    if (!at_.log.empty()) {
      std::vector<Generation> state;
      flow::unpack(at_.log, state);
      const auto is_done = [](const Generation& it) {
        return it.is_drained() && it.lines.unfinished() == 0;
      };
      if (!state.empty() && !std::all_of(state.begin(), state.end() - 1, is_done)) {
        refuse(kChanged, "was being followed, and has rotations that are not yet read. Follow it");
      }
      at_.log.clear();
    }
    if (!text_->pass(at_.read))
      refuse(kChanged, "has changed since the checkpoint, which had read " + where +
                           ". Put it back; or to read it afresh, first run the job once without "
                           "it, and with its reader's name in CheckpointOptions::discard");
    if (at_.ended && !text_->read(1).empty()) {
      refuse(kChanged, "has grown since the job read to its end, after " + where +
                           ". To read a file that grows, follow it from the start of a new job");
    }
  }

  const LineFileOptions options_;
  FilePosition at_;
  std::optional<FileText> text_;
  std::optional<flow::FileGuard> claim_;
};

}  // namespace

FilePosition FilePosition::from(std::string_view bytes) {
  FilePosition it;
  bytes = flow::unpack(bytes, it.ended, it.read, it.inode, it.size, it.older_until, it.lines);
  it.lines.line = it.read.length > 0 ? 0 : 1;
  if (!bytes.empty())
    flow::unpack(bytes, it.lines.line, it.lines.notes, it.lines.passed_over, it.log);
  return it;
}

std::string FilePosition::bytes() const {
  return flow::pack(ended, read, inode, size, older_until, lines, lines.line, lines.notes,
                    lines.passed_over, log);
}

std::unique_ptr<LineFile> whole_file(LineFileOptions options) {
  return std::make_unique<WholeFile>(std::move(options));
}

bool has_what_was_read(const FilePosition& position, const std::string& path, bool may_be_rotated) {
  std::vector<Generation> known;
  if (!position.log.empty()) flow::unpack(position.log, known);
  if (known.empty()) known.push_back({.read = position.read});
  Listing listing = list_rotations(path, {});
  if (!may_be_rotated) listing.others.clear();
  if (listing.live) listing.others.push_back(*listing.live);
  return std::ranges::any_of(listing.others, [&](const Listed& listed) {
    Sighting file(listed);
    return std::ranges::any_of(known, [&](const Generation& it) {
      if (it.read.length == 0) return it.stamp.made != 0 && file.stamp.is_same_file(it.stamp);
      try {
        return file.text() != nullptr && file.continues(it);
      } catch (const FileMoved&) {
        throw StatusError(absl::UnavailableError("weft: " + path + " is being rotated"));
      }
    });
  });
}

}  // namespace weft::connectors
