#include "runtime/io/file_use.h"

#include <map>
#include <mutex>
#include <stdexcept>
#include <utility>

#include "runtime/core/base/sync.h"
#include "runtime/io/descriptor.h"

namespace weft::internal {
namespace {

struct FilesInUse {
  struct Writers {
    int count = 0;
    bool owned = false;
    bool warned = false;
  };

  std::mutex mutex;
  std::list<const FileUse*> readers;
  std::map<std::string, Writers> writers;  // By inode.
};

}  // namespace

std::optional<FileUse> use_of(const io::Stream& stream, FileUse::Kind kind) {
  struct stat status{};
  if (!stream || StreamAccess::descriptor(stream)->kind() != Descriptor::Kind::kFile ||
      fstat(stream.fd(), &status) != 0 || !S_ISREG(status.st_mode)) {
    return std::nullopt;
  }
  return FileUse{kind, stream.name(), inode_of(status)};
}

void refuse_second_writer(const std::string& name) {
  throw std::invalid_argument(
      "weft: two sinks would write " + name +
      " at once, and each would destroy the other's lines. Merge their flows into one "
      "write_lines, or give each a file of its own");
}

FileClaim::FileClaim(FileUse use) : use_(std::move(use)) {
  FilesInUse& all = immortal<FilesInUse>();
  std::unique_lock hold(all.mutex);
  if (use_.writes()) {
    FilesInUse::Writers& writers = all.writers[use_.inode];
    const bool owns = use_.kind == FileUse::Kind::kOwns;
    if (writers.count > 0 && (owns || writers.owned)) refuse_second_writer(use_.name);
    ++writers.count;
    writers.owned = owns;
    return;
  }
  reader_ = all.readers.insert(all.readers.end(), &use_);
  const auto found = all.writers.find(use_.inode);
  if (use_.kind == FileUse::Kind::kFollows || found == all.writers.end() || !found->second.owned ||
      std::exchange(found->second.warned, true)) {
    return;
  }
  hold.unlock();
  warn("weft: " + use_.name +
       " is being read while flow::write_lines writes it, so the reader gets only what has been "
       "written so far. Read it afterwards, or follow it");
}

FileClaim::~FileClaim() {
  FilesInUse& all = immortal<FilesInUse>();
  const std::lock_guard hold(all.mutex);
  if (!use_.writes()) {
    all.readers.erase(reader_);
  } else if (const auto found = all.writers.find(use_.inode); --found->second.count == 0) {
    all.writers.erase(found);
  }
}

bool FileClaim::is_owned(const std::string& inode) {
  FilesInUse& all = immortal<FilesInUse>();
  const std::lock_guard hold(all.mutex);
  const auto found = all.writers.find(inode);
  return found != all.writers.end() && found->second.owned;
}

std::vector<FileUse> FileClaim::readers() {
  FilesInUse& all = immortal<FilesInUse>();
  const std::lock_guard hold(all.mutex);
  std::vector<FileUse> uses;
  uses.reserve(all.readers.size());
  for (const FileUse* use : all.readers) uses.push_back(*use);
  return uses;
}

}  // namespace weft::internal
