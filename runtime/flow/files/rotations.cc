#include "runtime/flow/files/rotations.h"

#include <fcntl.h>

#include <algorithm>
#include <charconv>
#include <filesystem>
#include <map>
#include <set>
#include <tuple>

namespace weft::connectors {
namespace {

constexpr const char* kDigits = "0123456789";

std::optional<Stamp> stamp_at(int folder, const char* path, int flags) {
  struct statx status{};
  if (statx(folder, path, flags, STATX_BASIC_STATS | STATX_BTIME, &status) != 0 ||
      !S_ISREG(status.stx_mode)) {
    return std::nullopt;
  }
  const auto nanos = [](const statx_timestamp& it) {
    return it.tv_sec * 1'000'000'000 + it.tv_nsec;
  };
  return Stamp{status.stx_ino, status.stx_size,
               (status.stx_mask & STATX_BTIME) != 0 ? nanos(status.stx_btime) : 0,
               nanos(status.stx_mtime), nanos(status.stx_ctime)};
}

// `text` is a separator, and then numbers with others between them.
Tag parse_tag(const std::string& place, const std::string& text) {
  if (text.find_first_of(".-_") != 0 || text.find_first_of(kDigits) != 1 ||
      text.find_first_not_of("0123456789.-_T:Z") != std::string::npos) {
    return {};
  }
  Tag tag;
  for (const char* at = text.data(); at < text.data() + text.size(); ++at) {
    if (*at >= '0' && *at <= '9') {
      at = std::from_chars(at, text.data() + text.size(), tag.numbers.emplace_back()).ptr;
    }
  }
  const auto is_digit = [](char it) { return it >= '0' && it <= '9'; };
  const auto digits = std::ranges::count_if(text, is_digit);
  const bool is_one = tag.numbers.size() == 1;
  std::string pattern = text.substr(1);
  if (is_one && digits <= 3) {
    tag.kind = Tag::Kind::kNumber;
    pattern = "N";
  } else if (digits >= 6 && (pattern.starts_with("20") || (is_one && digits >= 8))) {
    tag.kind = Tag::Kind::kDate;
    pattern = "D";
  } else {
    tag.kind = Tag::Kind::kOther;
    std::ranges::replace_if(pattern, is_digit, '0');
  }
  tag.shape = place + text.front() + pattern;
  return tag;
}

std::filesystem::path followed(const std::filesystem::path& path) {
  constexpr int kMostLinks = 40;
  std::filesystem::path place = path;
  std::error_code error;
  for (int links = 0; links < kMostLinks && is_symlink(place, error); ++links) {
    place = place.parent_path() / read_symlink(place, error);
  }
  return place;
}

// A folder that is not there, or may not be listed, shows no files.
template <typename Visit>
void visit_beside(const std::filesystem::path& path, Visit visit) {
  const std::filesystem::path folder = path.parent_path();
  std::error_code error;
  for (std::filesystem::directory_iterator it(folder.empty() ? "." : folder, error), end;
       !error && it != end; it.increment(error)) {
    visit(folder / it->path().filename());
  }
  if (!error || error == std::errc::no_such_file_or_directory ||
      error == std::errc::permission_denied) {
    return;
  }
  errno = error.value();
  checked_call(-1, "list", folder);
}

}  // namespace

std::string without_packing(std::filesystem::path path) {
  static const std::set<std::string> endings = {".7z",  ".Z",    ".br", ".bz2", ".gz",  ".lz",
                                                ".lz4", ".lzma", ".xz", ".zip", ".zst", ".zstd"};
  return endings.contains(path.extension()) ? path.replace_extension() : path;
}

std::optional<Stamp> Stamp::of(const std::string& path) {
  return stamp_at(AT_FDCWD, path.c_str(), 0);
}

Stamp Stamp::of(const DiskFile& file) {
  return stamp_at(file.fd(), "", AT_EMPTY_PATH).value_or(Stamp());
}

Tag Tag::of(const std::string& name, const std::string& log) {
  if (name.starts_with(log)) return parse_tag("after", name.substr(log.size()));
  const std::string stem = std::filesystem::path(log).stem();
  const std::string ending = log.substr(stem.size());
  if (name.size() <= log.size() || !name.starts_with(stem) || !name.ends_with(ending)) return {};
  return parse_tag("inside", name.substr(stem.size(), name.size() - log.size()));
}

bool Listing::is_like(const Listing& other) const {
  const auto same = [](const Listed& a, const Listed& b) { return a.stamp.is_same_file(b.stamp); };
  const auto by_path = [](const Listing& it) {
    std::map<std::string, std::pair<std::uint64_t, std::int64_t>> all;
    for (const Listed& file : it.others) all[file.path] = {file.stamp.inode, file.stamp.made};
    return all;
  };
  return (live && other.live ? same(*live, *other.live) : !live && !other.live) &&
         by_path(*this) == by_path(other);
}

Listing list_rotations(const std::string& log, std::span<const std::string> known) {
  const std::filesystem::path real = followed(log);
  Listing listing;
  std::set<std::pair<std::uint64_t, std::int64_t>> inodes;
  if (const std::optional<Stamp> stamp = Stamp::of(log)) {
    listing.live = {real, real, *stamp};
    inodes.emplace(stamp->inode, stamp->made);
  }
  const auto add = [&](const std::string& path, const Tag& tag) {
    const std::optional<Stamp> stamp = Stamp::of(path);
    if (stamp && inodes.emplace(stamp->inode, stamp->made).second) {
      listing.others.push_back({path, without_packing(path), *stamp, tag});
    }
  };
  const auto add_if_named = [&](const std::filesystem::path& path) {
    const std::string name = without_packing(path.filename());
    Tag tag = Tag::of(name, std::filesystem::path(log).filename());
    if (tag.kind == Tag::Kind::kNone) tag = Tag::of(name, real.filename());
    const bool is_packed_log = name == real.filename() && name != path.filename();
    if (tag.kind != Tag::Kind::kNone || is_packed_log) return add(path, tag);
    const std::optional<Stamp> stamp =
        name.starts_with(real.filename().string()) ? Stamp::of(path) : std::nullopt;
    if (stamp && !inodes.contains({stamp->inode, stamp->made}))
      listing.oddly_named.push_back({path, path, *stamp});
  };
  visit_beside(real, add_if_named);
  if (real != log) visit_beside(log, add_if_named);
  for (const std::string& path : known) add(path, {});
  std::ranges::sort(listing.others, {}, [](const Listed& it) {
    const bool is_dated = it.tag.kind == Tag::Kind::kDate;
    const bool counts_down = it.tag.kind == Tag::Kind::kNumber;
    return std::tuple(is_dated ? it.tag.numbers : std::vector<std::uint64_t>(),
                      counts_down ? ~it.tag.numbers.front() : 0, it.stamp.modified, it.path);
  });
  return listing;
}

std::vector<Listed> list_beside(const std::string& path) {
  std::vector<Listed> files;
  visit_beside(path, [&](const std::string& it) {
    if (const std::optional<Stamp> stamp = Stamp::of(it)) files.push_back({it, it, *stamp});
  });
  return files;
}

std::optional<std::string> find_beside(const std::string& log, const Stamp& stamp) {
  for (const Listed& it : list_beside(followed(log))) {
    if (it.stamp.is_same_file(stamp)) return it.path;
  }
  return std::nullopt;
}

}  // namespace weft::connectors
