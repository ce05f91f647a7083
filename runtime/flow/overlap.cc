#include "runtime/flow/overlap.h"

#include <filesystem>
#include <map>

#include "runtime/flow/connect/sources.h"
#include "runtime/flow/files/folder.h"
#include "runtime/flow/files/folder_readers.h"

namespace weft::internal {
namespace {

using Files = std::vector<connectors::Listed>;

Files files_read(const SavedOperator& saved) {
  if (saved.is_folder())
    return connectors::files_read_from_folder(SavedPartitions::from(*saved.position).own);
  const auto at = connectors::FilePosition::from(*saved.position);
  if (at.read.length == 0 && at.log.empty()) return {};
  return {{saved.resolved, saved.resolved, {.inode = at.inode, .size = at.size}}};
}

// A reader will say what is wrong with one that is missing.
Files files_to_read(const SavedOperator& today) try {
  if (today.is_folder()) return connectors::list_files(today.address);
  const std::optional<connectors::Stamp> stamp = connectors::Stamp::of(today.address);
  return stamp ? Files{{today.address, today.address, *stamp}} : Files();
} catch (const StatusError&) {
  return {};
}

}  // namespace

std::optional<std::string> file_read_again(const SavedOperator& saved, const SavedOperator& today) {
  const auto reads_files = [](const SavedOperator& it) {
    return it.role == SavedOperator::Role::kSource && (it.is_file() || it.is_folder());
  };
  if (!reads_files(saved) || !reads_files(today) || !saved.position || saved.untouched ||
      (saved.is_file() && today.is_file())) {
    return std::nullopt;
  }
  const auto name_of = [](const connectors::Listed& it) {
    return std::filesystem::path(it.path).filename().string();
  };
  std::multimap<std::string, connectors::Listed> by_name;
  for (const connectors::Listed& it : files_read(saved)) by_name.emplace(name_of(it), it);
  for (const connectors::Listed& file : files_to_read(today)) {
    for (auto [it, end] = by_name.equal_range(name_of(file)); it != end; ++it) {
      std::error_code unknown;
      if (file.stamp.is_same_file(it->second.stamp) || file.stamp.size == it->second.stamp.size ||
          std::filesystem::equivalent(file.path, it->second.path, unknown)) {
        return file.path;
      }
    }
  }
  return std::nullopt;
}

}  // namespace weft::internal
