#include "runtime/flow/log_file.h"

#include <fcntl.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <tuple>

#include "weft/core/errors.h"

namespace weft::internal {
namespace {

constexpr std::uint64_t kBlockBytes = std::uint64_t{512} * 1024;
constexpr std::uint64_t kLeastBytes = 16;  // Enough to tell a compressed file by.
constexpr std::uint64_t kTailBytes = 256;

std::int64_t modified(const struct stat& status) {
  return status.st_mtim.tv_sec * 1'000'000'000 + status.st_mtim.tv_nsec;
}

bool is_same_file(const struct stat& a, const struct stat& b) {
  return a.st_ino == b.st_ino && a.st_dev == b.st_dev;
}

}  // namespace

LogFile::LogFile(std::string path, bool follow, bool summed)
    : path_(std::move(path)),
      follow_(follow),
      summed_(summed || follow),
      file_(DiskFile::find(path_).value_or(DiskFile())) {
  if (file_) inode_ = claim_file().st_ino;
  note_older_files();
}

struct stat LogFile::claim_file() {
  const struct stat status = file_.status();
  claim_.emplace(
      FileUse{follow_ ? FileUse::Kind::kFollows : FileUse::Kind::kReads, path_, inode_of(status)});
  return status;
}

void LogFile::note_older_files() {
  if (!follow_) return;
  const std::vector<DiskFile> files = rotated();
  older_until_ = files.empty() ? 0 : modified(files.back().status());
}

// Those beside it that have its name and then a number or a date, oldest first.
std::vector<DiskFile> LogFile::rotated() const {
  const std::filesystem::path own = std::filesystem::absolute(path_);
  const std::string stem = own.filename();
  using Age = std::tuple<std::int64_t, int, std::string>;
  std::vector<std::pair<Age, DiskFile>> found;
  std::error_code unreadable;
  for (const auto& entry : std::filesystem::directory_iterator(own.parent_path(), unreadable)) {
    const std::string name = entry.path().filename();
    const std::string suffix = name.starts_with(stem) ? name.substr(stem.size()) : "";
    if (suffix.size() < 2 || suffix.find_first_of(".-_") != 0 ||
        suffix.find_first_not_of("0123456789.-_") != std::string::npos ||
        is_special(entry.path())) {
      continue;
    }
    if (std::optional<DiskFile> file = DiskFile::find(entry.path())) {
      // "log.2" is older than "log.1", but dates count upwards.
      const int number = suffix.size() <= 4 ? std::atoi(suffix.c_str() + 1) : 0;
      Age age(modified(file->status()), -number, name);
      found.emplace_back(std::move(age), *std::move(file));
    }
  }
  std::ranges::sort(found, {}, [](const auto& it) -> const Age& { return it.first; });
  std::vector<DiskFile> files;
  files.reserve(found.size());
  for (auto& [age, file] : found) files.push_back(std::move(file));
  return files;
}

void LogFile::start(DiskFile file, RunningDigest digest, std::uint64_t offset) {
  file_ = std::move(file);
  digest_ = std::move(digest);
  offset_ = offset;
  if (offset == 0) note_older_files();
  const struct stat status = claim_file();
  inode_ = status.st_ino;
  size_ = status.st_size;
  const std::uint64_t kept = std::min(offset, kTailBytes);
  tail_ = file_.read(offset - kept, kept);
}

bool LogFile::go_on_in(DiskFile& file, const Prefix& read) {
  std::optional<RunningDigest> digest = file.match(read);
  if (!digest) return false;
  start(std::move(file), *std::move(digest), read.length);
  return true;
}

// Any file begins with nothing, so then only the very same one will do.
bool LogFile::find_copy(const Prefix& read, std::uint64_t inode) {
  std::vector<DiskFile> files = rotated();
  const auto is_same = [&](const DiskFile& file) { return file.status().st_ino == inode; };
  std::ranges::reverse(files);
  const auto same = std::ranges::find_if(files, is_same);
  if (same != files.end()) std::rotate(files.begin(), same, same + 1);
  return std::ranges::any_of(files, [&](DiskFile& file) {
    return (read.length > 0 || is_same(file)) && go_on_in(file, read);
  });
}

bool LogFile::resume(const Place& saved, bool ended,
                     const std::function<void(const absl::Status&)>& warn) {
  const bool same_file = file_ && inode_ == saved.inode;
  DiskFile named = std::move(file_);
  if (follow_ && !same_file && find_copy(saved.read, saved.inode)) return true;
  if (follow_ && same_file && saved.read.length == 0) {
    for (DiskFile& file : rotated()) {
      if (modified(file.status()) > saved.older_until) return go_on_in(file, saved.read);
    }
  }
  if (!named) named = DiskFile(path_, O_RDONLY);
  const std::string where = "its first " + std::to_string(saved.read.length) + " bytes";
  if (go_on_in(named, saved.read)) {
    if (!ended || size_ == offset_) return true;
    throw StatusError(absl::FailedPreconditionError(
        "weft: " + path_ + " has grown since the job read to its end, after " + where +
        ". To read a file that grows, follow it from the start of a new job"));
  }
  if (!follow_) {
    throw StatusError(absl::FailedPreconditionError(
        "weft: " + path_ + " has changed since the checkpoint, which had read " + where));
  }
  if (same_file && find_copy(saved.read, saved.inode)) return true;
  if (!same_file || saved.size > saved.read.length) {
    throw StatusError(absl::FailedPreconditionError(
        "weft: " + path_ + " has changed since the checkpoint, which had read " + where +
        ". To go on, unpack the old file and any later ones beside it, each under its own rotated "
        "name, such as " +
        path_ + ".2. Overwrite none"));
  }
  warn(
      absl::DataLossError("weft: " + path_ +
                          " was truncated, and there is no copy beside it. Anything that was added "
                          "between the checkpoint and then is gone. Going on from its top"));
  start(std::move(named), {}, 0);
  return false;
}

// While a file is being rotated, its path may name none. The writer may go on with the old file
// until it has opened the new, so that must have begun.
std::optional<DiskFile> LogFile::successor() const {
  const struct stat own = file_.status();
  std::optional<DiskFile> named = DiskFile::find(path_);
  if (named && is_same_file(named->status(), own)) return std::nullopt;
  std::vector<DiskFile> files = rotated();
  auto next = std::ranges::find_if(
      files, [&](const DiskFile& file) { return is_same_file(file.status(), own); });
  if (next != files.end()) {
    ++next;
  } else {
    next = std::ranges::find_if(
        files, [&](const DiskFile& file) { return modified(file.status()) > modified(own); });
  }
  next =
      std::find_if(next, files.end(), [](const DiskFile& it) { return it.status().st_size > 0; });
  if (next != files.end()) return std::move(*next);
  return named && named->status().st_size > 0 ? std::move(named) : std::nullopt;
}

std::optional<std::string> LogFile::read(std::size_t most) {
  if (!file_) start(DiskFile(path_, O_RDONLY), {}, 0);
  // Whatever was written before the next file began is then read first.
  const bool caught_up = follow_ && offset_ >= size_;
  std::optional<DiskFile> next = caught_up ? successor() : std::nullopt;
  size_ = file_.status().st_size;
  // Some files, such as those of /proc, claim to be empty.
  const std::uint64_t block = std::clamp<std::uint64_t>(most, kLeastBytes, kBlockBytes);
  const std::uint64_t wanted = size_ > offset_ ? std::min(size_ - offset_, block) : 4096;
  std::string bytes = file_.read(offset_, wanted);
  if (follow_ && file_.read(offset_ - tail_.size(), tail_.size()) != tail_) {
    if (find_copy(digest_.prefix(), inode_)) return read(most);
    start(DiskFile(path_, O_RDONLY), {}, 0);
    return std::string();
  }
  if (bytes.empty() && follow_) {
    if (!next) return std::nullopt;
    start(*std::move(next), {}, 0);
  }
  offset_ += bytes.size();
  if (summed_) digest_.add(bytes);
  tail_.append(bytes, bytes.size() - std::min(bytes.size(), kTailBytes));
  tail_.erase(0, tail_.size() - std::min(tail_.size(), kTailBytes));
  return bytes;
}

}  // namespace weft::internal
