// Reading a log's generations, oldest first. survey.cc finds them.
#include <fcntl.h>

#include <chrono>
#include <limits>
#include <utility>

#include "runtime/flow/files/line_file.h"
#include "runtime/flow/files/survey.h"

namespace weft::connectors {
namespace {

class FollowedLog final : public LineFile {
 public:
  explicit FollowedLog(LineFileOptions options) : options_(std::move(options)) {
    const std::optional<FilePosition>& from = options_.from;
    if (from && !from->log.empty()) {
      flow::unpack(from->log, state_.generations, state_.bystanders);
      if (state_.generations.empty()) throw std::out_of_range("a log has no generation");
    } else if (from) {
      state_.older_until = from->older_until;
      state_.generations.push_back({.read = from->read,
                                    .seen = from->size,
                                    .stamp = {.inode = from->inode},
                                    .lines = from->lines});
      leave_out_hole(state_.generations.back());
    } else {
      state_.older_until = std::numeric_limits<std::int64_t>::max();
      state_.generations.emplace_back();
    }
  }

  Got start(TimePoint now) override {
    if (!options_.from) const DiskFile must_be_there(options_.path, O_RDONLY);
    Got got;
    if (!look_around(now, got)) got.kind = Got::Kind::kChanging;
    return got;
  }

  Got read(std::size_t most, std::size_t parts, TimePoint now) override {
    parts_ = parts;
    Got got{Got::Kind::kChanging};
    if (needs_survey(now) && !look_around(now, got)) return got;
    got.kind = Got::Kind::kMore;
    std::vector<Generation>& all = state_.generations;
    for (std::size_t i = 0; i + 1 < all.size(); ++i) {
      if (read_from(all[i], most, now, got) || finish(all[i], all[i + 1], now, got)) return got;
    }
    all.erase(std::remove_if(all.begin(), all.end() - 1, is_forgettable), all.end() - 1);
    if (!read_from(all.back(), most, now, got)) got.kind = Got::Kind::kAllSoFar;
    return got;
  }

  TextBlock give_up() override {
    for (auto it = state_.generations.begin(); it + 1 != state_.generations.end(); ++it) {
      if (!it->runs_on && it->is_drained() && it->lines.unfinished() > 0) return add(*it, {});
    }
    return {};
  }

  FilePosition position() const override {
    const Generation& it = state_.generations.back();
    return {false,
            it.read,
            it.stamp.inode,
            it.seen,
            0,
            it.lines,
            flow::pack(state_.generations, state_.bystanders)};
  }

  std::size_t unfinished() const override {
    std::size_t bytes = 0;
    for (const Generation& it : state_.generations) bytes += it.lines.unfinished();
    return bytes;
  }

 private:
  static constexpr std::chrono::milliseconds kBetweenSurveys{250};
  static constexpr std::chrono::seconds kRecent{2};
  static constexpr std::chrono::milliseconds kLongestRotation{500};
  // For a file that has been rotated: until a last line with no line feed is taken to be whole, and
  // until it is closed. After that it is still read if it grows, unless it has been removed.
  static constexpr std::chrono::seconds kQuiet{5};
  static constexpr std::chrono::minutes kKeptOpen{5};

  static bool is_forgettable(const Generation& it) {
    return it.path.empty() && it.text == nullptr && it.lines.unfinished() == 0;
  }

  static bool is_unchanged_for(std::chrono::nanoseconds time, const Stamp& stamp) {
    const auto modified = std::chrono::nanoseconds(stamp.modified);
    return std::chrono::system_clock::now().time_since_epoch() - modified >= time;
  }

  TextBlock add(Generation& it, std::string chunk) const {
    return it.lines.add(std::move(chunk), *options_.framer, parts_,
                        it.path.empty() ? options_.path : it.path);
  }

  // Format 1 took one for text.
  void leave_out_hole(Generation& it) const {
    std::optional<DiskFile> file = DiskFile::find(options_.path);
    if (!file || file->read(0, 1) != std::string(1, '\0')) return;
    FileText whole(*std::move(file), FileText::Use::kSummed);
    FileText text(DiskFile(options_.path, O_RDONLY), FileText::Use::kLog);
    if (!whole.pass(it.read)) return;
    const std::uint64_t hole = whole.size() - text.size();
    if (it.read.length <= hole) it.lines = {};
    text.pass({it.read.length - std::min(hole, it.read.length)});
    it.read = text.prefix();
    it.seen = it.read.length;
  }

  // A short head is too little to show that the live file has been truncated and has regrown.
  bool needs_survey(TimePoint now) {
    Generation& current = state_.generations.back();
    if (is_in_doubt_ || !surveyed_ || now - *surveyed_ >= kBetweenSurveys) return true;
    const std::optional<Stamp> live = Stamp::of(options_.path);
    if (!live || current.text == nullptr) return live || current.text != nullptr;
    if (current.head.size() < kHeadBytes) return *live != current.stamp;
    return !live->is_same_file(current.stamp) || current.text->size() < current.seen ||
           !current.is_intact();
  }

  // Gives false if it must be tried again.
  bool look_around(TimePoint now, Got& got) {
    if (!std::exchange(is_in_doubt_, true)) doubted_ = now;
    std::optional<Findings> found = survey(options_.path, state_,
                                           {.is_recent = surveyed_ && now - *surveyed_ < kRecent,
                                            .accepts_gaps = now - doubted_ >= kLongestRotation});
    if (!found) return false;
    is_in_doubt_ = false;
    surveyed_ = now;
    got.has_rotated = found->has_rotated;
    got.gaps = std::move(found->gaps);
    return true;
  }

  // Gives false if that has no more for now.
  bool read_from(Generation& it, std::size_t most, TimePoint now, Got& got) {
    if (!it.heard) it.heard = now;
    if (it.text == nullptr) return false;
    FileText& text = *it.text;
    if (text.is_plain()) {
      const std::uint64_t size = it.note_size(/*is_live=*/&it == &state_.generations.back());
      if (size <= it.read.length) return false;
      most = std::min<std::uint64_t>(most, size - it.read.length);
    }
    std::string chunk = text.read(most, options_.spares->take(most));
    if (text.is_plain() && (chunk.empty() || !it.is_intact())) {
      it.close();
      is_in_doubt_ = true;
      doubted_ = now;
      got.kind = Got::Kind::kChanging;
      return true;
    }
    if (chunk.empty()) return note_end_of_packed(it, got);
    it.read = text.prefix();
    it.heard = now;
    got.bytes = chunk.size();
    got.block = add(it, std::move(chunk));
    return true;
  }

  // Gives true if the rest of it may still be being written.
  bool note_end_of_packed(Generation& it, Got& got) const {
    const std::string damage = it.text->damage();
    if (!damage.empty() && !is_unchanged_for(kQuiet, Stamp::of(it.text->file())) &&
        is_unchanged_for({}, Stamp::of(it.text->file()))) {
      got.kind = Got::Kind::kChanging;
      return true;
    }
    if (!damage.empty()) note_loss(it, "is compressed, and damaged: " + damage, got);
    it.is_unpacking = false;
    it.close();
    return false;
  }

  void note_loss(Generation& it, const std::string& why, Got& got) const {
    got.gaps.push_back({absl::DataLossError("weft: lines of " + options_.path +
                                            " are lost, since " + it.path + ' ' + why),
                        true});
    it.seen = 0;
    it.lines.drop_unfinished();
  }

  // For an older one that has no more for now. Gives true if it has put its last line in `got`.
  bool finish(Generation& it, Generation& next, TimePoint now, Got& got) const {
    if (it.seen > it.read.length) note_loss(it, "is shorter than the log had been", got);
    const auto quiet_for = now - it.heard.value_or(now);
    if (quiet_for >= kKeptOpen) it.may_grow = false, it.close();
    if (std::exchange(it.runs_on, false) && next.lines.is_at_start())
      next.lines = it.lines.run_on();
    if (it.lines.unfinished() == 0) return false;
    const bool may_grow = it.text != nullptr && quiet_for < kQuiet &&
                          !is_unchanged_for(kQuiet, Stamp::of(it.text->file()));
    if (may_grow) return false;
    got.block = add(it, {});
    return true;
  }

  const LineFileOptions options_;
  LogState state_;
  std::size_t parts_ = 1;
  std::optional<TimePoint> surveyed_;
  bool is_in_doubt_ = false;  // Nothing is read until a survey has succeeded,
  TimePoint doubted_;         // and it has been so since then.
};

}  // namespace

std::unique_ptr<LineFile> followed_log(LineFileOptions options) {
  return std::make_unique<FollowedLog>(std::move(options));
}

}  // namespace weft::connectors
