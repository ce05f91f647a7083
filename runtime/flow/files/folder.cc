#include "runtime/flow/files/folder.h"

#include <fnmatch.h>

#include <algorithm>
#include <filesystem>
#include <set>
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

fs::path resolved(const fs::path& path) {
  std::error_code unknown;
  return fs::weakly_canonical(fs::absolute(path.empty() ? "." : path), unknown);
}

// It follows links, but lists no folder twice for the same rest of a pattern.
struct Walk {
  explicit Walk(const std::string& address) : pattern(address) { add(pattern.root, pattern.parts); }

  void add(const fs::path& folder, std::span<const std::string> parts) {
    if (!folders.emplace(resolved(folder), parts.size()).second) return;
    std::error_code error;
    for (fs::directory_iterator it(folder.empty() ? "." : folder, error), end; !error && it != end;
         it.increment(error)) {
      const fs::path path = folder / it->path().filename();
      if (!name_fits(parts, path.filename())) continue;
      std::error_code unknown;
      if (it->is_directory(unknown)) {
        add(path, parts.subspan(parts.empty() ? 0 : 1));
      } else if (const std::optional<Stamp> stamp = Stamp::of(path); stamp && parts.size() <= 1) {
        files.push_back({path, without_packing(path), *stamp});
      }
    }
    if (!error || (folder != pattern.root && error == std::errc::no_such_file_or_directory)) return;
    errno = error.value();
    checked_call(-1, "list", folder);
  }

  const Pattern pattern;
  std::set<std::pair<fs::path, std::size_t>> folders;  // With how many parts are left.
  std::vector<Listed> files;
};

bool path_fits(std::span<const std::string> parts, const fs::path& within) {
  for (const fs::path& name : within) {
    if (name == ".." || !name_fits(parts, name)) return false;
    if (!parts.empty()) parts = parts.subspan(1);
  }
  return parts.empty() && !within.empty();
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
  Walk walk(address);
  std::ranges::sort(walk.files, {}, &Listed::path);
  return std::move(walk.files);
}

std::optional<std::string> first_covered(const std::string& address,
                                         const std::vector<std::string>& paths) {
  const Walk walk(address);
  for (const std::string& path : paths) {
    const fs::path place = resolved(path);
    for (const auto& [folder, left] : walk.folders) {
      if (path_fits(std::span(walk.pattern.parts).last(left), place.lexically_relative(folder)))
        return path;
    }
  }
  return std::nullopt;
}

}  // namespace weft::connectors
