// One look at a folder. folder_files.h gives the steps.
#include <algorithm>
#include <filesystem>
#include <set>
#include <utility>

#include "runtime/flow/files/folder.h"
#include "runtime/flow/files/folder_files.h"

namespace weft::connectors {
namespace {

std::string name_in_folder(const std::string& path) {
  return without_packing(std::filesystem::path(path).filename());
}

// Whether it is the same name, or one that packing or rotation would make of that.
bool is_later_name(const std::string& path, const std::string& earlier) {
  const std::string name = name_in_folder(path);
  const std::string before = name_in_folder(earlier);
  if (name == before || name.starts_with(before + '.') || Tag::of(name, before).is_telling())
    return true;
  const std::string log = std::filesystem::path(before).stem();
  return name == log ||
         (Tag::of(before, log).shape == "after.N" && Tag::of(name, log).is_telling());
}

Prefix whole_of(FileText& text) {
  text.rewind();
  while (!text.read(std::size_t{1} << 18).empty()) {
  }
  return text.prefix();
}

struct Files {
  void add(const std::vector<Listed>& files) {
    for (const Listed& it : files)
      by_inode.emplace(it.stamp.inode, &by_path.emplace(it.path, it).first->second);
  }

  bool has(const std::string& path) const { return by_path.contains(path); }

  // By that path, if it has several.
  const Listed* find(const Stamp& stamp, const std::string& path) const {
    const Listed* found = nullptr;
    for (auto [it, end] = by_inode.equal_range(stamp.inode); it != end; ++it) {
      const bool fits = it->second->stamp.is_same_file(stamp);
      if (fits && (found == nullptr || it->second->path == path)) found = it->second;
    }
    return found;
  }

  std::map<std::string, Listed> by_path;
  std::multimap<std::uint64_t, const Listed*> by_inode;
};

class FolderLook {
 public:
  FolderLook(const std::string& address, const Reading& reading, FolderFiles::State& state,
             TimePoint now, bool takes_more)
      : address_(address),
        reading_(reading),
        options_(reading.options),
        state_(state),
        now_(now),
        takes_more_(takes_more) {}

  std::vector<Gap> run() && {
    listed_.add(list_files(address_));
    if (listed_.by_path.empty() && !state_.has_looked && !options_.follow) {
      throw StatusError(absl::NotFoundError("weft: there are no files in " + address_));
    }
    for (auto& [turn, file] : state_.tracked) {
      if (!find_by_inode(file)) homeless_.insert(turn);
    }
    for (const auto& [path, it] : listed_.by_path) {
      if (!is_claimed(it.stamp)) examine(it);
    }
    std::erase_if(homeless_, [this](std::uint64_t turn) {
      return find_copy_beside(state_.tracked.at(turn)) ||
             (gives_up(turn) && state_.tracked.erase(turn) > 0);
    });
    if (takes_more_) take_strangers();
    put_in_turn();
    return std::move(gaps_);
  }

 private:
  // A file that nothing has claimed.
  struct Unknown {
    const Listed& file;
    FolderFiles::Stranger stranger;
    bool is_complete = false;
    bool is_readable = false;  // Enough of it is there to tell what it is.
    Prefix head = {};
    std::vector<std::uint64_t> alike = {};  // The tracked files that it begins as.
  };

  bool is_claimed(const Stamp& stamp) const { return claimed_.contains({stamp.inode, stamp.made}); }

  void note_gap(bool is_certain, const std::string& text,
                absl::StatusCode code = absl::StatusCode::kDataLoss) {
    gaps_.push_back({absl::Status(code, "weft: " + text), is_certain});
  }

  // The files of its folder, whether or not the address stands for them.
  const Files& beside(const std::string& path) {
    const auto [it, is_new] = beside_.try_emplace(std::filesystem::path(path).parent_path());
    if (is_new) it->second.add(list_beside(path));
    return it->second;
  }

  const Listed* find(const Stamp& stamp, const std::string& path) {
    const Listed* const found = listed_.find(stamp, path);
    return found != nullptr ? found : beside(path).find(stamp, path);
  }

  // Gives false unless that has all that was read.
  bool move(TrackedFile& file, const Listed& to) {
    if (!file.move_to(to)) return false;
    if (takes_more_ && std::exchange(file.is_done, false)) file.turn = ++state_.last_turn;
    file.rest();
    return true;
  }

  void claim(TrackedFile& file, const Listed& found) {
    file.path = found.path;
    file.was_missed = false;
    claimed_.emplace(found.stamp.inode, found.stamp.made);
  }

  bool find_by_inode(TrackedFile& file) {
    const Listed* const found = find(file.stamp, file.path);
    if (found == nullptr || is_claimed(found->stamp)) return false;
    if (!listed_.has(found->path) && listed_.has(file.path) &&
        Tag::of(name_in_folder(found->path), name_in_folder(file.path)).is_telling()) {
      note_gap(false, file.path + " has been rotated to a name that " + address_ +
                          " does not stand for, so any other rotation of it is not read. For such "
                          "logs, start a job that has the option `rotated`");
    }
    // `cp -p` may leave both the size and the time as they were.
    const bool has_changed =
        file.is_done && takes_more_ &&
        (found->stamp != file.stamp || found->stamp.touched != file.stamp.touched);
    if ((has_changed || file.is_displaced) && !move(file, *found)) return false;
    claim(file, *found);
    return true;
  }

  std::vector<std::uint64_t> tracked_that_begin(std::string_view start) {
    if (!std::exchange(is_indexed_, true)) {
      for (const auto& [turn, file] : state_.tracked) {
        if (file.head.length > 0) by_head_[file.head.length].emplace(file.head.digest, turn);
      }
    }
    std::vector<std::uint64_t> turns;
    for (const auto& [length, files] : by_head_) {
      if (length > start.size()) break;
      const auto [first, end] = files.equal_range(digest_of(start.substr(0, length)));
      for (auto it = first; it != end; ++it) turns.push_back(it->second);
    }
    return turns;
  }

  void examine(const Listed& listed) {
    const auto known = state_.strangers.find(listed.path);
    Unknown it{listed, known != state_.strangers.end() ? known->second : FolderFiles::Stranger()};
    if (it.stranger.turn == 0 && it.stranger.stamp == listed.stamp && listed_.has(listed.stem)) {
      return void(strangers_[listed.path] = it.stranger);
    }
    it.stranger.stamp = listed.stamp;
    it.is_complete = !options_.follow || is_old(listed) ||
                     it.stranger.stillness.has_lasted(options_.complete_after, listed.stamp, now_);
    if (std::optional<FileText> text = TrackedFile::text_of(listed)) {
      const std::string start = text->start(TrackedFile::kKnownBytes);
      it.head = {start.size(), digest_of(start)};
      it.alike = tracked_that_begin(start);
      // No mark of a packing has a line feed.
      it.is_readable = it.is_complete || (text->is_plain() ? start.size() >= kMagicBytes ||
                                                                 start.find('\n') != start.npos
                                                           : text->damage().empty());
    } else if (!options_.follow) {
      throw StatusError(
          absl::AbortedError("weft: " + listed.path + " went while it was being listed"));
    }
    if (!std::ranges::any_of(it.alike,
                             [&](std::uint64_t turn) { return takes_over(turn, listed); }))
      unknown_.push_back(std::move(it));
  }

  // A few bytes are too little to show that it is a copy, unless its name agrees.
  bool takes_over(std::uint64_t turn, const Listed& listed) {
    TrackedFile& file = state_.tracked.at(turn);
    if (!homeless_.contains(turn) || file.guard) return false;
    const std::string was = file.path;
    const bool is_named = is_later_name(listed.path, was);
    if (!is_named && std::max(file.had.length, file.head.length) < kHeadBytes) return false;
    if (!move(file, listed)) return false;
    if (!is_named) {
      note_gap(false, was + " has gone, and " + listed.path +
                          " begins with all that the job had of it. That part is not read again");
    }
    claim(file, listed);
    homeless_.erase(turn);
    return true;
  }

  // It may have been compressed, to a name that the address does not stand for.
  bool find_copy_beside(TrackedFile& file) {
    if (file.guard || file.head.length == 0) return false;
    const std::map<std::string, Listed>& files = beside(file.path).by_path;
    for (auto it = files.upper_bound(file.path);
         it != files.end() && it->first.starts_with(file.path); ++it) {
      const Listed& other = it->second;
      if (listed_.has(other.path) || is_claimed(other.stamp) ||
          !is_later_name(other.path, file.path))
        continue;
      const bool is_readable = other.path.ends_with(".gz") || other.path.ends_with(".zst") ||
                               other.path == without_packing(other.path);
      if (!is_readable && file.is_done) {
        note_gap(
            false,
            file.path + " has gone, and " + other.path +
                " cannot be unpacked. Whatever was added after the job's last look is not read");
      }
      if (!is_readable || !move(file, other)) continue;
      claim(file, other);
      return true;
    }
    return false;
  }

  bool may_be_of(const Unknown& it, std::uint64_t turn, const TrackedFile& file) const {
    return std::ranges::count(it.alike, turn) > 0 ||
           (it.file.path == file.path && it.head.length < file.head.length);
  }

  // One that is open is read to its end, wherever it is. And a listing can miss a file that is
  // being renamed, so that counts only if the next does too.
  bool gives_up(std::uint64_t turn) {
    TrackedFile& file = state_.tracked.at(turn);
    if (file.guard) return false;
    file.is_displaced = true;
    if (!std::exchange(file.was_missed, true) && options_.follow) return false;
    const Unknown* namesake = nullptr;
    bool has_look_alike = false;
    for (const Unknown& it : unknown_) {
      if (!it.is_complete && may_be_of(it, turn, file)) return false;
      if (it.file.path == file.path) namesake = &it;
      has_look_alike |= may_be_of(it, turn, file);
    }
    if (namesake != nullptr && std::ranges::count(namesake->alike, turn) > 0) {
      note_gap(true,
               file.path + " has changed within the " + std::to_string(file.had.length) +
                   " bytes that the job had read. Put it back. With on_gap, the job would read it "
                   "afresh",
               absl::StatusCode::kFailedPrecondition);
    } else if (!file.is_done && !file.is_drained) {
      note_gap(true, file.path +
                         " was removed, replaced or cut short before the job had read all "
                         "of it. With on_gap, the job would go on");
    } else if (namesake != nullptr && file.had.length > 0) {
      note_gap(false, file.path +
                          " has been replaced, and is read as a new file. Whatever was added "
                          "to the old one after the job's last look is lost");
    } else if (has_look_alike) {
      note_gap(false,
               file.path + " has gone, and another file begins as it did. That is read whole");
    } else if (!file.is_done) {
      note_gap(false, file.path +
                          " went before it was known to be complete. Whatever was added to "
                          "it after the job's last look is lost");
    }
    return true;
  }

  bool is_old(const Listed& listed) const {
    return !state_.has_looked && reading_.is_before_start(listed.stamp);
  }

  bool must_wait(const Unknown& it) const {
    const bool may_be_twin = it.file.stem != it.file.path && listed_.has(it.file.stem);
    if (!it.is_readable || (!it.is_complete && (may_be_twin || !it.alike.empty()))) return true;
    return std::ranges::any_of(homeless_, [&](std::uint64_t turn) {
      const TrackedFile& file = state_.tracked.at(turn);
      return it.file.path == file.path || may_be_of(it, turn, file);
    });
  }

  // `gzip -k` leaves both.
  bool is_packed_twin(const Listed& listed) const {
    if (listed.stem == listed.path || !listed_.has(listed.stem)) return false;
    std::optional<FileText> text = TrackedFile::text_of(listed);
    std::optional<FileText> plain = TrackedFile::text_of(listed_.by_path.at(listed.stem));
    return text && plain && plain->start(kHeadBytes) == text->start(kHeadBytes) &&
           plain->pass(whole_of(*text));
  }

  void warn_of_copy(const Unknown& it) {
    for (const std::uint64_t turn : it.alike) {
      const auto other = state_.tracked.find(turn);
      if (other == state_.tracked.end() || other->second.had.length < kHeadBytes) continue;
      std::optional<FileText> text = TrackedFile::text_of(it.file);
      if (!text || !text->pass(other->second.had)) continue;
      return note_gap(false, it.file.path + " begins with all that the job has read of " +
                                 other->second.path + ". Both are there, so both are read");
    }
  }

  void track(const Unknown& it) {
    TrackedFile& file = state_.tracked[it.stranger.turn];
    file.turn = it.stranger.turn;
    file.stamp = it.file.stamp;
    file.head = it.head;
    claim(file, it.file);
    if (!is_old(it.file)) return warn_of_copy(it);
    std::optional<FileText> text = TrackedFile::text_of(it.file);
    file.is_done = true;
    file.passes_over = text && !text->is_plain() ? ~std::uint64_t{0} : it.file.stamp.size;
  }

  void take_strangers() {
    for (const auto& [path, it] : state_.strangers) {
      if (it.turn == 0 || it.stamp.size == 0 || listed_.find(it.stamp, path) != nullptr) continue;
      note_gap(false, path +
                          " went before it was read. It seemed to be a copy of another file, or "
                          "to be only begun");
    }
    for (Unknown& it : unknown_) {
      if (is_claimed(it.file.stamp)) continue;  // It has two names.
      if (it.stranger.turn == 0) it.stranger.turn = ++state_.last_turn;
      const bool waits = must_wait(it);
      if (!waits && is_packed_twin(it.file)) it.stranger.turn = 0;
      if (waits || it.stranger.turn == 0) {
        strangers_[it.file.path] = it.stranger;
      } else {
        track(it);
      }
    }
    state_.strangers = std::move(strangers_);
    state_.has_looked = true;
  }

  // For those that have more to give again.
  void put_in_turn() {
    for (auto it = state_.tracked.begin(); it != state_.tracked.end();) {
      const auto place = it++;
      if (place->second.turn == place->first) continue;
      auto node = state_.tracked.extract(place);
      node.key() = node.mapped().turn;
      state_.tracked.insert(std::move(node));
    }
  }

  const std::string& address_;
  const Reading& reading_;
  const flow::ReadOptions& options_;
  FolderFiles::State& state_;
  const TimePoint now_;
  const bool takes_more_;

  Files listed_;
  std::map<std::string, Files> beside_;  // By folder.
  // The turns of the tracked files, by the lengths and checksums of their heads.
  std::map<std::uint64_t, std::multimap<std::uint64_t, std::uint64_t>> by_head_;
  bool is_indexed_ = false;
  std::set<std::pair<std::uint64_t, std::int64_t>> claimed_;
  std::set<std::uint64_t> homeless_;
  std::deque<Unknown> unknown_;
  std::map<std::string, FolderFiles::Stranger> strangers_;
  std::vector<Gap> gaps_;
};

}  // namespace

std::vector<Gap> FolderFiles::look(TimePoint now, bool takes_more) {
  return FolderLook(address_, reading_, state, now, takes_more).run();
}

}  // namespace weft::connectors
