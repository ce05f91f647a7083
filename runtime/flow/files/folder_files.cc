#include "runtime/flow/files/folder_files.h"

#include <algorithm>
#include <filesystem>
#include <set>
#include <utility>

#include "runtime/flow/files/folder.h"

namespace weft::connectors {
namespace {

// "app.log" for "old/app.log.2.gz", which may be a later name of that.
std::string family_of(const std::string& path) {
  const std::string name = without_packing(std::filesystem::path(path).filename());
  const std::size_t end = name.find_last_not_of("0123456789.-_");
  return name.substr(0, end + 1);
}

// Whether it is the same name, or one that packing or rotation would make of that.
bool may_come_from(const std::string& path, const std::string& earlier) {
  const std::string name = without_packing(std::filesystem::path(path).filename());
  const std::string before = without_packing(std::filesystem::path(earlier).filename());
  if (name == before || Tag::of(name, before).is_telling()) return true;
  const std::string log = family_of(before);
  return Tag::of(before, log).shape == "after.N" && Tag::of(name, log).shape == "after.N";
}

Prefix whole_of(FileText& text) {
  text.rewind();
  while (!text.read(std::size_t{1} << 18).empty()) {
  }
  return text.prefix();
}

}  // namespace

struct FolderFiles::Look {
  // Those beside a tracked file, whatever their names.
  const std::multimap<std::uint64_t, Listed>& beside(const std::string& path) {
    const auto [it, is_new] = folders.try_emplace(std::filesystem::path(path).parent_path());
    if (is_new) {
      for (Listed& file : list_beside(path)) it->second.emplace(file.stamp.inode, std::move(file));
    }
    return it->second;
  }

  bool is_claimed(const Stamp& stamp) const { return claimed.contains({stamp.inode, stamp.made}); }
  void claim(const Stamp& stamp) { claimed.emplace(stamp.inode, stamp.made); }

  TimePoint now;
  bool takes_more;
  std::map<std::string, Listed> by_path = {};
  std::multimap<std::uint64_t, Listed> by_inode = {};
  std::multimap<std::string, const Listed*> unclaimed = {};       // By their families.
  std::multimap<std::string, const TrackedFile*> by_family = {};  // Likewise.
  std::map<std::string, std::multimap<std::uint64_t, Listed>> folders = {};
  std::set<std::pair<std::uint64_t, std::int64_t>> claimed = {};
  std::map<std::string, Stranger> strangers = {};
  std::vector<Gap> gaps = {};
};

std::vector<Gap> FolderFiles::look(TimePoint now, bool takes_more) {
  Look look{now, takes_more};
  for (const Listed& it : list_files(address_)) {
    look.by_path.emplace(it.path, it);
    look.by_inode.emplace(it.stamp.inode, it);
  }
  if (look.by_path.empty() && !has_looked_ && !reading_.options.follow) {
    throw StatusError(absl::NotFoundError("weft: there are no files in " + address_));
  }
  std::vector<std::uint64_t> homeless;
  for (auto& [turn, file] : tracked_) {
    if (!find_by_inode(file, look)) homeless.push_back(turn);
  }
  for (const auto& [path, it] : look.by_path) {
    if (!look.is_claimed(it.stamp)) look.unclaimed.emplace(family_of(path), &it);
  }
  for (const std::uint64_t turn : homeless) {
    TrackedFile& file = tracked_.at(turn);
    if (!find_by_text(file, look) && gives_up(file, look)) tracked_.erase(turn);
  }
  // Those that have more to give again.
  for (auto it = tracked_.begin(); it != tracked_.end();) {
    const auto place = it++;
    if (place->second.turn == place->first) continue;
    auto node = tracked_.extract(place);
    node.key() = node.mapped().turn;
    tracked_.insert(std::move(node));
  }
  if (!takes_more) return look.gaps;
  if (!look.unclaimed.empty()) {
    for (const auto& [turn, file] : tracked_) look.by_family.emplace(family_of(file.path), &file);
  }
  for (const auto& [path, it] : look.by_path) {
    if (!look.is_claimed(it.stamp)) consider(it, look);
  }
  strangers_ = std::move(look.strangers);
  has_looked_ = true;
  return look.gaps;
}

bool FolderFiles::find_by_inode(TrackedFile& file, Look& look) {
  const auto among = [&](const std::multimap<std::uint64_t, Listed>& files) -> const Listed* {
    const Listed* found = nullptr;
    for (auto [it, end] = files.equal_range(file.stamp.inode); it != end; ++it) {
      const bool fits =
          it->second.stamp.is_same_file(file.stamp) && !look.is_claimed(it->second.stamp);
      if (fits && (found == nullptr || it->second.path == file.path)) found = &it->second;
    }
    return found;
  };
  const Listed* found = among(look.by_inode);
  if (found == nullptr) found = among(look.beside(file.path));
  if (found == nullptr) return false;
  const std::string name = std::filesystem::path(file.path).filename();
  if (!look.by_path.contains(found->path) && look.by_path.contains(file.path) &&
      Tag::of(std::filesystem::path(found->path).filename(), name).is_telling()) {
    look.gaps.push_back(
        {absl::DataLossError("weft: " + file.path + " has been rotated to a name that " + address_ +
                             " does not stand for, so any other rotation of it is not read. For "
                             "such logs, start a job that has the option `rotated`"),
         false});
  }
  const bool has_changed = file.is_done && found->stamp != file.stamp && look.takes_more;
  if (has_changed || file.is_displaced) {
    if (!file.move_to(*found)) return false;
    if (std::exchange(file.is_done, false)) file.turn = ++last_turn_;
    file.rest();
  }
  file.path = found->path;
  file.was_missed = false;
  look.claim(found->stamp);
  return true;
}

bool FolderFiles::find_by_text(TrackedFile& file, Look& look) {
  if (file.guard || file.head.length == 0) return false;
  for (auto [it, end] = look.unclaimed.equal_range(family_of(file.path)); it != end; ++it) {
    const Listed& other = *it->second;
    if (look.is_claimed(other.stamp) || !may_come_from(other.path, file.path)) continue;
    if (!file.move_to(other)) continue;
    if (look.takes_more && std::exchange(file.is_done, false)) file.turn = ++last_turn_;
    file.rest();
    file.was_missed = false;
    look.claim(other.stamp);
    return true;
  }
  return false;
}

// One that is open is read to its end, wherever it is. And a listing can miss a file that is being
// renamed, so that counts only if the next does too.
bool FolderFiles::gives_up(TrackedFile& file, Look& look) {
  if (file.guard) return false;
  file.is_displaced = true;
  const flow::ReadOptions& options = reading_.options;
  const bool is_sure = std::exchange(file.was_missed, true) || !options.follow;
  bool may_be_coming = false;
  for (auto [it, end] = look.unclaimed.equal_range(family_of(file.path)); it != end; ++it) {
    const Listed& other = *it->second;
    if (look.is_claimed(other.stamp) || !may_come_from(other.path, file.path)) continue;
    std::optional<FileText> text = TrackedFile::text_of(other);
    const bool may_grow_to_it =
        options.follow && text && (other.stamp.size < file.head.length || file.begins_as(*text)) &&
        !file.stillness.has_lasted(options.complete_after, other.stamp, look.now);
    may_be_coming |= may_grow_to_it;
  }
  if (!is_sure || may_be_coming) return false;
  const auto namesake = look.by_path.find(file.path);
  std::optional<FileText> text;
  if (namesake != look.by_path.end() && !look.is_claimed(namesake->second.stamp))
    text = TrackedFile::text_of(namesake->second);
  const std::string it = "weft: " + file.path;
  if (text && file.begins_as(*text)) {
    look.gaps.push_back({absl::FailedPreconditionError(
                             it + " has changed within the " + std::to_string(file.had.length) +
                             " bytes that the job had read. Put it back. With on_gap, the job "
                             "would read it afresh"),
                         true});
  } else if (!file.is_done) {
    look.gaps.push_back({absl::DataLossError(it + " was removed, replaced or cut short before the "
                                                  "job had read all of it"),
                         true});
  } else if (text && file.had.length > 0) {
    look.gaps.push_back(
        {absl::DataLossError(it +
                             " has been replaced, and is read as a new file. Whatever was added "
                             "to the old one after the job's last look is lost"),
         false});
  }
  return true;
}

// `gzip -k` leaves both.
bool FolderFiles::is_packed_twin(const Listed& listed, FileText& text, const Look& look) const {
  if (text.is_plain() || listed.stem == listed.path || !look.by_path.contains(listed.stem))
    return false;
  std::optional<FileText> plain = TrackedFile::text_of(look.by_path.at(listed.stem));
  return plain && plain->start(kHeadBytes) == text.start(kHeadBytes) && plain->pass(whole_of(text));
}

// Of a tracked file that may be about to go, or has yet to be given up.
bool FolderFiles::may_be_a_copy(const Listed& listed, FileText& text, const Look& look) const {
  for (auto [it, end] = look.by_family.equal_range(family_of(listed.path)); it != end; ++it) {
    const TrackedFile& file = *it->second;
    if (!may_come_from(listed.path, file.path)) continue;
    if (listed.stamp.size < file.head.length || file.begins_as(text)) return true;
  }
  return false;
}

void FolderFiles::consider(const Listed& listed, Look& look) {
  const flow::ReadOptions& options = reading_.options;
  const auto known = strangers_.find(listed.path);
  Stranger stranger = known != strangers_.end() ? known->second : Stranger();
  const bool is_known_copy = known != strangers_.end() && stranger.turn == 0 &&
                             stranger.stamp == listed.stamp && look.by_path.contains(listed.stem);
  if (is_known_copy) return void(look.strangers[listed.path] = stranger);
  stranger.stamp = listed.stamp;
  if (stranger.turn == 0) stranger.turn = ++last_turn_;
  std::optional<FileText> text = TrackedFile::text_of(listed);
  const bool is_old = !has_looked_ && reading_.is_before_start(listed.stamp);
  const bool is_complete =
      !options.follow || is_old ||
      stranger.stillness.has_lasted(options.complete_after, listed.stamp, look.now);
  bool waits = !text || (!is_complete && (!text->is_plain() || listed.stamp.size < kMagicBytes ||
                                          may_be_a_copy(listed, *text, look)));
  for (auto [it, end] = look.by_family.equal_range(family_of(listed.path)); it != end; ++it) {
    waits |= (it->second->is_displaced || it->second->guard) &&
             may_come_from(listed.path, it->second->path) && !look.is_claimed(it->second->stamp) &&
             text && (it->second->begins_as(*text) || it->second->path == listed.path);
  }
  if (!text && !options.follow) {
    throw StatusError(
        absl::AbortedError("weft: " + listed.path + " went while it was being listed"));
  }
  if (!waits && is_packed_twin(listed, *text, look)) stranger.turn = 0;
  if (waits || stranger.turn == 0) return void(look.strangers[listed.path] = stranger);
  look.claim(listed.stamp);
  TrackedFile& file = tracked_[stranger.turn];
  file.turn = stranger.turn;
  file.path = listed.path;
  file.stamp = listed.stamp;
  file.head = TrackedFile::head_of(*text);
  file.is_done = is_old;
  if (is_old) file.passes_over = text->is_plain() ? text->size() : ~std::uint64_t{0};
}

std::vector<std::uint64_t> FolderFiles::turns() const {
  std::vector<std::uint64_t> all;
  for (const auto& [turn, file] : tracked_) {
    if (!file.is_done) all.push_back(turn);
  }
  for (const auto& [path, it] : strangers_) {
    if (it.turn > 0) all.push_back(it.turn);
  }
  std::ranges::sort(all);
  return all;
}

LineFile::Got FolderFiles::read(std::uint64_t turn, std::size_t most, std::size_t parts,
                                TimePoint now) {
  using Kind = LineFile::Got::Kind;
  constexpr std::size_t kMostOpen = 64;
  const auto found = tracked_.find(turn);
  if (found == tracked_.end()) {
    const auto is_it = [turn](const auto& it) { return it.second.turn == turn; };
    return {std::ranges::any_of(strangers_, is_it) ? Kind::kChanging : Kind::kEnd};
  }
  TrackedFile& file = found->second;
  if (file.is_done) return {Kind::kEnd};
  if (!file.guard) open_.push_back(turn);
  std::erase_if(open_, [&](std::uint64_t it) {
    return it != turn && (!tracked_.contains(it) || !tracked_.at(it).guard);
  });
  for (; open_.size() > kMostOpen; open_.pop_front()) tracked_.at(open_.front()).rest();
  LineFile::Got got = file.read(reading_, most, parts, now);
  if (got.kind == Kind::kChanging) std::erase(open_, turn);
  // Nothing else will look for it.
  if (got.kind == Kind::kChanging && !reading_.options.follow)
    got = {.gaps = look(now, /*takes_more=*/false)};
  return got;
}

}  // namespace weft::connectors
