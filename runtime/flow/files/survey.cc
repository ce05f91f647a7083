// 1. Each older generation and bystander claims its file. What is left is *unknown*.
// 2. The current generation has been *displaced* unless the live file has it, and no unknown file
//    has more of it. If it has, the unknown files are the generations that followed it. If not,
//    they are no part of the log.
// 3. All that is worked out first, and counts only if no file has been renamed or truncated since.
#include "runtime/flow/files/survey.h"

#include <fcntl.h>

#include <algorithm>

#include <map>
#include <set>
#include <utility>

#include "runtime/flow/files/sighting.h"

namespace weft::connectors {
namespace {

class Surveyor {
 public:
  Surveyor(const std::string& log, LogState& state, SurveyTerms terms)
      : log_(log),
        state_(state),
        current_(state.generations.back()),
        terms_(terms),
        homes_(state.generations.size()),
        stands_(state.bystanders.size()) {}

  std::optional<Findings> run() && {
    look();
    claim_unchanged();
    for (Sighting& file : files_) file.is_claimed = file.is_claimed || is_being_packed(file);
    claim_older(current_.known() + 1, /*loosely=*/true);
    claim_older(current_.known(), /*loosely=*/false);
    place_current();
    claim_older(0, /*loosely=*/true);
    claim_shorter_copies();
    find_unknown();
    is_displaced_ ? find_successors() : note_strangers();
    note_lost();
    if (!has_stood_still() || (may_mend_itself_ && !terms_.accepts_gaps)) return std::nullopt;
    commit();
    return Findings{is_displaced_, std::move(gaps_)};
  }

 private:
  Sighting*& home() { return homes_.back(); }
  bool current_is_empty() const { return current_.known() == 0; }

  void note_gap(bool is_certain, const std::string& text,
                absl::StatusCode code = absl::StatusCode::kDataLoss) {
    gaps_.push_back({absl::Status(code, "weft: " + text), is_certain});
    may_mend_itself_ |= is_certain;
  }

  void look() {
    for (Generation& it : state_.generations) {
      if (it.text != nullptr && it.text->is_plain() && !it.is_intact()) it.close();
      if (!it.path.empty()) known_.push_back(it.path);
    }
    listing_ = list_rotations(log_, known_);
    if (listing_.live) live_.emplace(*listing_.live);
    for (const Listed& it : listing_.others) files_.emplace_back(it);
    if (live_ && (live_->text() == nullptr || !live_->text()->is_plain())) {
      const DiskFile readable(log_, O_RDONLY);
      throw StatusError(
          absl::InvalidArgumentError(log_ + " is compressed, and so cannot be followed"));
    }
  }

  template <typename Fits>
  Sighting* claim(Fits fits) {
    const auto found =
        std::ranges::find_if(files_, [&](Sighting& it) { return !it.is_claimed && fits(it); });
    if (found == files_.end()) return nullptr;
    found->is_claimed = true;
    return &*found;
  }

  void claim_unchanged() {
    for (std::size_t i = 0; i + 1 < homes_.size(); ++i) {
      const Generation& it = state_.generations[i];
      if (it.text == nullptr && (!it.is_drained() || it.may_grow)) continue;
      homes_[i] = claim([&](Sighting& file) { return file.stamp == it.stamp; });
    }
    for (std::size_t i = 0; i < stands_.size(); ++i) {
      stands_[i] = claim([&](Sighting& file) { return file.stamp == state_.bystanders[i].stamp; });
    }
  }

  bool is_open_on(const Generation& it, const Sighting& file) const {
    return it.text != nullptr && Stamp::of(it.text->file()).is_same_file(file.stamp);
  }

  static bool is_copy_of_open(Sighting& file, Generation& it) {
    if (file.text() == nullptr) return file.stamp.modified == Stamp::of(it.text->file()).modified;
    file.is_at_position = false;
    return !file.is_empty() && !file.is_damaged() && file.text()->is_start_of(*it.text);
  }

  bool has_text_of(Sighting& file, Generation& it) {
    if (is_open_on(it, file)) return true;
    if (stays_open(it) && it.text->is_plain()) {
      return (file.text() == nullptr || file.head().starts_with(it.head)) &&
             is_copy_of_open(file, it);
    }
    // Any file begins with nothing.
    return (it.known() > 0 || file.stamp.is_same_file(it.stamp)) && file.continues(it);
  }

  // One that has kept that inode or time is the likeliest.
  template <typename Fits>
  Sighting* claim_near(const Stamp& stamp, bool loosely, Fits fits) {
    Sighting* found = claim([&](Sighting& it) { return it.stamp.is_same_file(stamp) && fits(it); });
    if (found != nullptr) return found;
    found = claim([&](Sighting& it) { return it.stamp.modified == stamp.modified && fits(it); });
    return found != nullptr || !loosely ? found : claim(fits);
  }

  // Generations may begin alike, so those of which most is known choose first. This is for those
  // with at least `least` bytes.
  void claim_older(std::uint64_t least, bool loosely) {
    for (std::size_t i = 0; i < stands_.size(); ++i) {
      const Bystander& it = state_.bystanders[i];
      if (stands_[i] != nullptr || std::max<std::uint64_t>(it.length, it.head.size()) < least)
        continue;
      stands_[i] = claim_near(it.stamp, loosely, [&](Sighting& file) { return file.is(it); });
    }
    std::multimap<std::uint64_t, std::size_t, std::greater<>> longest;
    for (std::size_t i = 0; i + 1 < homes_.size(); ++i) {
      const Generation& it = state_.generations[i];
      if (homes_[i] == nullptr && it.known() >= least) longest.emplace(it.known(), i);
    }
    for (const auto& [known, i] : longest) {
      Generation& it = state_.generations[i];
      homes_[i] = claim_near(it.stamp, loosely, [&](Sighting& file) {
        // A few words are no reason to take a file that came after the current one's.
        const bool is_too_new = it.head.size() < kHeadBytes && home() != nullptr &&
                                &file > home() && file.head() != it.head &&
                                !file.stamp.is_same_file(it.stamp);
        return !is_too_new && has_text_of(file, it);
      });
    }
  }

  // One that is open may have been compressed before its late lines came, and so be longer than its
  // copy. That proves least of all, and so comes last.
  void claim_shorter_copies() {
    for (std::size_t i = 0; i < homes_.size() - (is_displaced_ ? 0 : 1); ++i) {
      Generation& it = state_.generations[i];
      if (homes_[i] != nullptr || !stays_open(it) || !it.text->is_plain()) continue;
      homes_[i] = claim(
          [&](Sighting& file) { return file.path != file.stem && is_copy_of_open(file, it); });
    }
  }

  // The live file has been written since that copy was made, and is no longer for it.
  bool is_rewritten_since(const Sighting& copy) const {
    return copy.path == copy.stem && live_->stamp.size == copy.stamp.size &&
           live_->stamp.modified > copy.stamp.modified;
  }

  bool is_copy_of_live(Sighting& file) {
    if (!live_ || file.text() == nullptr || file.is_empty() || is_rewritten_since(file))
      return false;
    file.is_at_position = false;
    return file.text()->is_start_of(*live_->text());
  }

  // It may have been replaced by a longer copy of itself, or restored from a backup.
  bool live_has_current() {
    if (!live_) return current_.stamp.inode == 0;
    const Sighting* const copy = last_copy();
    if (live_->text()->size() < current_.seen || (copy != nullptr && is_rewritten_since(*copy)))
      return false;
    if (is_open_on(current_, *live_)) return true;
    if (current_is_empty()) return current_.stamp.inode == 0 || !was_renamed_;
    if (current_.text != nullptr && (current_.text->file().status().st_nlink > 0 ||
                                     !current_.text->is_start_of(*live_->text()))) {
      return false;
    }
    return live_->continues(current_);
  }

  void place_current() {
    was_renamed_ =
        current_.stamp.inode != 0 && !(live_ && live_->stamp.is_same_file(current_.stamp));
    const bool is_live = live_has_current();
    home() = claim([&](Sighting& file) {
      return file.stamp.is_same_file(current_.stamp) && has_text_of(file, current_);
    });
    Sighting* const copy = home() == nullptr && !is_live ? last_copy() : nullptr;
    if (copy != nullptr) copy->is_claimed = false;
    if (home() == nullptr) {
      home() = claim([&](Sighting& file) {
        if (is_live && (file.text() == nullptr || !file.agrees_with(current_.head) ||
                        (!was_renamed_ && (is_copy_of_live(file) || !file.tag.is_telling())))) {
          return false;
        }
        return has_text_of(file, current_);
      });
    }
    is_displaced_ = !is_live || home() != nullptr;
    // Lines that came between the copy and the truncation are not in the copy.
    if (home() == nullptr && !is_live && !was_renamed_ && !current_is_empty()) {
      home() = claim([&](Sighting& file) {
        file.is_at_position = false;
        return !file.head().empty() && file.agrees_with(current_.head);
      });
    }
    if (copy != nullptr) copy->is_claimed = true;
  }

  // It is the one that was made for the truncation.
  Sighting* last_copy() const {
    for (std::size_t i = stands_.size(); i-- > 0;) {
      if (state_.bystanders[i].is_copy && stands_[i] != nullptr) return stands_[i];
    }
    return nullptr;
  }

  // Its plain text is still beside it.
  bool is_being_packed(Sighting& file) {
    return file.path != file.stem && std::ranges::any_of(files_, [&](Sighting& it) {
             return it.path == file.stem && file.agrees_with(it.head());
           });
  }

  void find_unknown() {
    for (Sighting& file : files_) {
      if (file.is_claimed || file.tag.kind == Tag::Kind::kNone) continue;
      const bool may_be_copy = !was_renamed_ && current_.stamp.inode != 0;
      if (file.is_empty()) {
        // One that was renamed may yet be written.
        if (!may_be_copy && file.path == file.stem) unknown_.push_back(&file);
        continue;
      }
      if ((may_be_copy || state_.older_until) && !was_renamed_ && !file.is_damaged() &&
          is_copy_of_live(file)) {
        strangers_.push_back(file.as_bystander(/*is_copy=*/true));
      } else if (predates_job(file) || is_early_copy(file)) {
        strangers_.push_back(file.as_bystander());
      } else {
        unknown_.push_back(&file);
      }
    }
    // With nothing to know it by, its own file is just the first of them.
    is_displaced_ |= current_is_empty() && std::ranges::any_of(unknown_, [](const Sighting* it) {
                       return it->tag.is_telling();
                     });
  }

  // It was made of the current generation before that was rotated.
  bool is_early_copy(Sighting& file) {
    return home() != nullptr && &file < home() && file.text() != nullptr &&
           home()->stamp.is_same_file(current_.stamp) && home()->text() != nullptr &&
           home()->text()->is_plain() && file.text()->is_start_of(*home()->text());
  }

  bool predates_job(const Sighting& file) {
    if (!state_.older_until) return false;
    if (home() == nullptr) return file.stamp.modified <= *state_.older_until;
    return std::pair(file.stamp.modified, &file - files_.data()) <
           std::pair(home()->stamp.modified, home() - files_.data());
  }

  void note_stranger(Sighting& file, bool may_be_rotation) {
    strangers_.push_back(file.as_bystander());
    if (!may_be_rotation || file.is_empty()) return;
    note_gap(false, file.path + " is not read, since nothing shows that it is a rotation of " +
                        log_ + " and not another log");
  }

  void note_strangers() {
    for (Sighting* file : unknown_) {
      if (!file->is_damaged()) note_stranger(*file, current_is_empty());
    }
  }

  void find_successors() {
    const Tag* const own =
        home() != nullptr && home()->tag.kind != Tag::Kind::kNone ? &home()->tag : nullptr;
    for (Sighting* file : unknown_) {
      if (own != nullptr ? file->tag.shape != own->shape : !file->tag.is_telling()) {
        note_stranger(*file, true);
      } else if (file->text() == nullptr) {
        note_stranger(*file, false);
        note_gap(true, "lines of " + log_ + " are in " + file->path +
                           ", which cannot be read. It must be plain, gzip or zstd, and readable");
      } else {
        successors_.push_back(file);
      }
    }
    if (successors_.empty() ? own == nullptr || own->kind != Tag::Kind::kNumber
                            : successors_.front()->tag.kind != Tag::Kind::kNumber)
      return;
    // The listing has them as if they count down.
    if (own != nullptr ? !successors_.empty() && successors_.front()->tag.numbers > own->numbers
                       : seem_to_count_up()) {
      std::ranges::reverse(successors_);
    }
    if (own != nullptr) check_numbers(*own);
  }

  // Compressing a file may change its time, so the times of two such prove nothing.
  bool seem_to_count_up() const {
    const auto is_plain = [](const Sighting* it) { return it->path == it->stem; };
    const auto is_no_newer = [](const Sighting* a, const Sighting* b) {
      return a->stamp.modified <= b->stamp.modified;
    };
    return (successors_.size() > 2 || std::ranges::all_of(successors_, is_plain)) &&
           std::ranges::adjacent_find(successors_, is_no_newer) == successors_.end();
  }

  // Most count down to 1 for the newest. Some count up, and then the lowest may have been removed.
  void check_numbers(const Tag& own) {
    std::set<std::uint64_t> all;
    for (const Sighting& it : files_) {
      if (it.tag.shape == own.shape) all.insert(it.tag.numbers[0]);
    }
    const std::uint64_t from = own.numbers[0];
    const std::uint64_t last = successors_.empty() ? from : successors_.back()->tag.numbers[0];
    const bool counts_up = last > from || (last == from && terms_.is_recent);
    for (std::uint64_t number = counts_up ? from : 1; number < std::max(from, last); ++number) {
      if (all.contains(number)) continue;
      may_mend_itself_ = true;
      return note_gap(last != from, "the rotation of " + log_ + " that is numbered " +
                                        std::to_string(number) + " is missing, and " +
                                        (last != from ? "came" : "may have come") + " after " +
                                        home()->path);
    }
  }

  void note_lost() {
    for (std::size_t i = 0; i < homes_.size(); ++i) {
      const Generation& it = state_.generations[i];
      const bool is_current = i + 1 == homes_.size();
      if (is_current && !is_displaced_) return;
      if (!it.is_drained() && !stays_open(it) &&
          !(homes_[i] != nullptr && homes_[i]->is_at_position)) {
        return note_loss(it, "before the job had read all of it");
      }
      if (it.may_grow && it.text == nullptr && homes_[i] == nullptr) {
        note_gap(false, "a rotation of " + log_ +
                            " was removed while the job was not looking, and a slow writer may "
                            "have added to it");
      }
    }
    if (was_renamed_ && !terms_.is_recent) note_odd_names();
    if (home() != nullptr && home()->tag.kind != Tag::Kind::kNone && !may_be_mistaken()) return;
    if (home() == nullptr && !stays_open(current_) && current_is_empty() && was_renamed_) {
      const std::optional<std::string> path = find_beside(log_, current_.stamp);
      if (path && current_.stamp.made != 0 && Stamp::of(*path).value_or(Stamp()).size > 0)
        return note_loss(current_, "");
    }
    if (home() != nullptr || stays_open(current_) || current_is_empty()) {
      const bool is_in_sight =
          current_is_empty() || (home() != nullptr && home()->tag.is_telling());
      if (terms_.is_recent || (is_in_sight && has_older_file())) return;
      return note_gap(false, log_ +
                                 " was rotated while the job was not looking, and no file shows "
                                 "how many times. Lines may have gone with one that was removed");
    }
    if (!was_renamed_ && live_ && current_.head.size() == kHeadBytes &&
        live_->head() == current_.head) {
      return note_gap(true,
                      log_ +
                          " begins as it did, but has changed in the part that the job has read. "
                          "To read it all again, give read_lines an on_gap",
                      absl::StatusCode::kFailedPrecondition);
    }
    if (was_renamed_) return note_loss(current_, "with anything that was added after those");
    note_gap(false, log_ +
                        " was truncated, and there is no copy beside it. Anything that was added "
                        "after the job had last read it is gone");
  }

  // Such as "log.old", if it was begun after the current generation and ended before the live file.
  void note_odd_names() {
    for (const Listed& it : listing_.oddly_named) {
      if (current_.stamp.made == 0 || it.stamp.made < current_.stamp.made || it.stamp.size == 0 ||
          it.stamp.is_same_file(current_.stamp) ||
          (live_ && it.stamp.modified > live_->stamp.made)) {
        continue;
      }
      note_gap(false, it.path + " may have lines of " + log_ +
                          ", but has no rotation's name, and is not read");
    }
  }

  // All that is known of the current generation is how the next begins too.
  bool may_be_mistaken() {
    if (home()->stamp.is_same_file(current_.stamp) || stays_open(current_)) return false;
    Sighting* const next = !successors_.empty() ? successors_.front() : live_ ? &*live_ : nullptr;
    return current_.known() < kHeadBytes && next != nullptr && next->agrees_with(current_.head) &&
           !next->head().empty();
  }

  // Rotation removes the oldest first, so then none that came later is missing.
  bool has_older_file() const {
    const auto is_found = [](const Sighting* it) { return it != nullptr && it->tag.is_telling(); };
    return std::any_of(homes_.begin(), homes_.end() - 1, is_found) ||
           std::ranges::any_of(stands_, is_found) || (state_.older_until && !strangers_.empty());
  }

  void note_loss(const Generation& it, const std::string& when) {
    const std::string read = "the job had read " + std::to_string(it.read.length) + " bytes";
    const std::optional<std::string> path =
        was_renamed_ ? find_beside(log_, it.stamp) : std::nullopt;
    if (path && *path != (live_ ? live_->path : "")) {
      return note_gap(true,
                      log_ + " has changed since " + read + " of what is now " + *path +
                          ". To go on, put the old file beside it under a rotated name, such as " +
                          log_ + ".1, with any later ones",
                      absl::StatusCode::kFailedPrecondition);
    }
    note_gap(true, "a part of " + log_ + ", of which " + read + ", has been truncated or removed " +
                       when +
                       ". Put it back under a rotated name, or go on without it by giving "
                       "read_lines an on_gap");
  }

  // On a file other than the live one.
  bool stays_open(const Generation& it) const {
    return it.text != nullptr && !(live_ && is_open_on(it, *live_));
  }

  bool has_stood_still() {
    if (live_ && (live_->text()->start(live_->head().size()) != live_->head() ||
                  Stamp::of(live_->text()->file()).size < live_->stamp.size)) {
      return false;
    }
    if (!is_displaced_ && current_.text != nullptr && !current_.is_intact()) return false;
    const Listing again = list_rotations(log_, known_);
    // A copy that is growing may be of lines that the live file no longer has.
    const auto is_unchanged = [&](const Listed& it) {
      const auto file = std::ranges::find(files_, it.path, &Listed::path);
      return file->is_claimed || !file->tag.is_telling() || file->stamp.size > 0 ||
             it.stamp.size == 0;
    };
    return again.is_like(listing_) && std::ranges::all_of(again.others, is_unchanged);
  }

  void settle(Generation& it, Sighting& file) {
    if (it.text == nullptr && file.is_at_position) {
      it.open(std::move(*file.text()), log_);
      if (file.head().size() > it.head.size()) it.head = file.head();
    }
    if (it.text != nullptr && it.text->is_plain())
      it.note_size(/*is_live=*/live_ && &file == &*live_);
    it.stamp = file.stamp;
    it.path = file.path;
  }

  void begin(Generation& it, Sighting& file) {
    file.text()->rewind();
    file.is_at_position = true;
    it.close();
    settle(it, file);
  }

  void commit() {
    std::vector<Bystander> bystanders;
    for (std::size_t i = 0; i < stands_.size(); ++i) {
      if (stands_[i] == nullptr || stands_[i] == home()) continue;
      Bystander& it = bystanders.emplace_back(std::move(state_.bystanders[i]));
      if (it.stamp != stands_[i]->stamp) it = stands_[i]->as_bystander(it.is_copy);
      it.path = stands_[i]->path;
      it.is_copy &= !is_displaced_;
    }
    std::ranges::move(strangers_, std::back_inserter(bystanders));
    state_.bystanders = std::move(bystanders);
    state_.older_until.reset();

    if (is_displaced_ && !stays_open(current_)) current_.close();
    const bool was_truncated = is_displaced_ && !was_renamed_ && current_.stamp.inode != 0;
    current_.runs_on = was_truncated;
    current_.may_grow = is_displaced_ && !was_truncated;
    for (std::size_t i = 0; i < homes_.size() - (is_displaced_ ? 0 : 1); ++i) {
      Generation& it = state_.generations[i];
      homes_[i] != nullptr ? settle(it, *homes_[i]) : it.path.clear();
      if (it.text == nullptr && it.path.empty()) it.stamp = {};
      it.may_grow &= it.text != nullptr && it.text->is_plain();
      if (it.text != nullptr || it.is_drained()) continue;
      it.seen = 0;
      it.is_unpacking = false;
      it.lines.drop_unfinished();
    }
    if (!is_displaced_) return settle_live();
    for (Sighting* file : successors_) {
      begin(state_.generations.emplace_back(Generation{
                .runs_on = was_truncated, .may_grow = !was_truncated && file->text()->is_plain()}),
            *file);
    }
    state_.generations.emplace_back();
    if (live_) begin(state_.generations.back(), *live_);
  }

  void settle_live() {
    if (!live_) return;
    if (current_is_empty()) return begin(current_, *live_);
    if (!is_open_on(current_, *live_)) current_.close();
    if (live_->head().size() > current_.head.size()) current_.head = live_->head();
    settle(current_, *live_);
  }

  const std::string& log_;
  LogState& state_;
  Generation& current_;  // Until generations are added.
  const SurveyTerms terms_;
  std::vector<std::string> known_;
  Listing listing_;
  std::optional<Sighting> live_;
  std::vector<Sighting> files_;

  std::vector<Sighting*> homes_;   // Of each generation, unless that is the live file.
  std::vector<Sighting*> stands_;  // Of each bystander.
  bool was_renamed_ = false;       // The live file is not the one that had the current generation.
  bool is_displaced_ = false;
  std::vector<Sighting*> unknown_;
  std::vector<Sighting*> successors_;
  std::vector<Bystander> strangers_;
  std::vector<Gap> gaps_;
  bool may_mend_itself_ = false;
};

}  // namespace

std::uint64_t Generation::note_size(bool is_live) {
  std::uint64_t size = text->size();
  if (head.size() < kHeadBytes && !is_live) {
    if (std::string start = text->start(kHeadBytes); start.starts_with(head))
      head = std::move(start);
  }
  if (head.size() < kHeadBytes) size = std::max<std::uint64_t>(head.size(), read.length);
  seen = std::max(seen, size);
  return size;
}

void Generation::open(FileText in, const std::string& log) {
  text = std::make_unique<FileText>(std::move(in));
  claim.emplace(text->file().fd(), log, flow::FileGuard::Use::kFollows);
  is_unpacking = !text->is_plain();
}

std::optional<Findings> survey(const std::string& log, LogState& state, SurveyTerms terms) {
  try {
    return Surveyor(log, state, terms).run();
  } catch (const FileMoved&) {
    return std::nullopt;
  }
}

}  // namespace weft::connectors
