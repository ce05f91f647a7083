#include "runtime/flow/files/folder.h"

#include <fnmatch.h>

#include <algorithm>
#include <filesystem>
#include <span>

namespace weft::connectors {
namespace {

namespace fs = std::filesystem;

bool has_wildcard(const std::string& text) { return text.find_first_of("*?") != text.npos; }

struct Pattern {
  explicit Pattern(const std::string& address) {
    std::error_code unknown;
    for (const fs::path& part : fs::path(address)) {
      const bool is_fixed =
          parts.empty() && (!has_wildcard(part) || fs::is_directory(root / part, unknown));
      if (part.empty()) continue;
      if (is_fixed) root /= part;
      if (!is_fixed) parts.push_back(part);
    }
  }

  fs::path root;
  std::vector<std::string> parts;
};

// Past the end of a pattern, every name fits that is not hidden.
bool name_fits(std::span<const std::string> parts, const std::string& name) {
  if (parts.empty()) return !name.starts_with('.');
  if (!has_wildcard(parts.front())) return name == parts.front();
  return fnmatch(parts.front().c_str(), name.c_str(), FNM_PERIOD | FNM_NOESCAPE) == 0;
}

// A link to a folder is followed only where the pattern names it, so there can be no loop.
void add_files(const fs::path& folder, std::span<const std::string> parts, bool may_have_gone,
               std::vector<Listed>& files) {
  std::error_code error;
  for (fs::directory_iterator it(folder.empty() ? "." : folder, error), end; !error && it != end;
       it.increment(error)) {
    const fs::path path = folder / it->path().filename();
    if (!name_fits(parts, path.filename())) continue;
    std::error_code unknown;
    if (it->is_directory(unknown)) {
      if (!parts.empty() || !it->is_symlink(unknown))
        add_files(path, parts.subspan(parts.empty() ? 0 : 1), /*may_have_gone=*/true, files);
    } else if (const std::optional<Stamp> stamp = Stamp::of(path); stamp && parts.size() <= 1) {
      files.push_back({path, without_packing(path), *stamp});
    }
  }
  if (!error || (may_have_gone && error == std::errc::no_such_file_or_directory)) return;
  errno = error.value();
  checked_call(-1, "list", folder);
}

}  // namespace

bool names_many_files(const std::string& path) {
  std::error_code unknown;
  return path != "-" && (path.ends_with('/') || fs::is_directory(path, unknown) ||
                         (has_wildcard(path) && !fs::exists(path, unknown)));
}

std::string as_folder_address(const std::string& path) {
  return path.ends_with('/') || has_wildcard(path) ? path : path + '/';
}

std::vector<Listed> list_files(const std::string& address) {
  const Pattern pattern(address);
  std::vector<Listed> files;
  add_files(pattern.root, pattern.parts, /*may_have_gone=*/false, files);
  std::ranges::sort(files, {}, &Listed::path);
  return files;
}

bool folder_covers(const std::string& address, const std::string& path) {
  const auto resolved = [](const fs::path& it) {
    std::error_code unknown;
    return fs::weakly_canonical(fs::absolute(it.empty() ? "." : it), unknown);
  };
  const Pattern pattern(address);
  std::span<const std::string> parts = pattern.parts;
  const fs::path within = resolved(path).lexically_relative(resolved(pattern.root));
  for (const fs::path& name : within) {
    if (name == ".." || !name_fits(parts, name)) return false;
    if (!parts.empty()) parts = parts.subspan(1);
  }
  return parts.empty() && !within.empty();
}

}  // namespace weft::connectors
