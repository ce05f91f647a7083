#include "runtime/flow/claims.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <iterator>
#include <map>
#include <stdexcept>

#include "runtime/chips/file_body.h"
#include "runtime/chips/netlist.h"
#include "runtime/flow/ends.h"
#include "runtime/flow/files/folder.h"
#include "runtime/flow/toolbox.h"

namespace weft::internal {
namespace {

// Where the file is or will be, and its inode if it has one. A pipe or device has none.
std::vector<std::string> true_names(const FileUse& use) {
  namespace fs = std::filesystem;
  constexpr int kMostLinks = 40;
  if (!use.inode.empty()) return {use.inode};
  const std::string path = use.name != "-" ? use.name : use.writes() ? "/dev/stdout" : "/dev/stdin";
  if (is_special(path)) return {};
  std::error_code error;
  fs::path place = fs::absolute(path, error);
  for (int links = 0; links < kMostLinks && fs::is_symlink(place, error); ++links) {
    place = place.parent_path() / fs::read_symlink(place, error);
  }
  const fs::path resolved = fs::weakly_canonical(place, error);
  std::vector<std::string> names = {error ? path : resolved.string()};
  if (struct stat status{}; stat(path.c_str(), &status) == 0) names.push_back(inode_of(status));
  return names;
}

void refuse_any_of(const std::vector<FileUse>& inputs, const std::vector<FileUse>& outputs) {
  std::map<std::string, const FileUse*> written;
  const auto is_owned = [&written](const std::string& name) {
    const auto found = written.find(name);
    return found != written.end() && found->second->kind == FileUse::Kind::kOwns;
  };
  for (const FileUse& output : outputs) {
    for (const std::string& name : true_names(output)) {
      if (is_owned(name)) refuse_second_writer(written[name]->name);
      const bool is_first = written.emplace(name, &output).second;
      if (!is_first && output.kind == FileUse::Kind::kOwns) refuse_second_writer(output.name);
    }
  }
  for (const FileUse& input : inputs) {
    const std::string file = input.name == "-" ? "the file on standard input" : input.name;
    for (const std::string& name : true_names(input)) {
      if (is_owned(name)) {
        throw std::invalid_argument(
            "weft: write_lines would empty " + file +
            ", which the same job reads, or another that is running. Write to another file");
      }
      if (input.kind == FileUse::Kind::kReads && written.contains(name)) {
        throw std::invalid_argument(
            "weft: the job would add to " + file +
            " while it reads that, and so read its own results. Write to another file");
      }
    }
  }
}

void refuse_any_within(const std::vector<std::string>& folders,
                       const std::vector<std::string>& written) {
  for (const std::string& folder : folders) {
    const std::optional<std::string> found = connectors::first_covered(folder, written);
    if (!found) continue;
    throw std::invalid_argument("weft: the job would write " + *found + " while it reads " +
                                folder + ", and so read its own files. Put those elsewhere");
  }
}

// Other processes are told by a lock on bytes that no file has. Its length says whose it is.
constexpr off_t kLockedFrom = off_t{0x57656674} << 31;

struct flock lock_of(short type, off_t length) {
  struct flock lock{};
  lock.l_type = type;
  lock.l_whence = SEEK_SET;
  lock.l_start = kLockedFrom;
  lock.l_len = length;
  return lock;
}

// It is not, for a lock of another kind, or on a file system that has none.
bool is_held_by_another(int fd, const std::string& checkpointed_as) {
  constexpr off_t kPlain = 1;
  connectors::RunningDigest digest;
  digest.add(checkpointed_as);
  const off_t own =
      checkpointed_as.empty() ? kPlain : 2 + static_cast<off_t>(digest.prefix().digest >> 16);
  for (;;) {
    struct flock lock = lock_of(F_WRLCK, own);
    if (fcntl(fd, F_OFD_SETLK, &lock) == 0 || errno != EAGAIN) return false;
    if (fcntl(fd, F_OFD_GETLK, &lock) != 0) return false;
    if (lock.l_type == F_UNLCK) continue;
    return lock.l_start == kLockedFrom && (own == kPlain || lock.l_len != own);
  }
}

}  // namespace

OutputClaim::OutputClaim(int fd, const FileUse& use, const std::string& checkpointed_as)
    : fd_(fd), in_process_(use) {
  std::vector<FileUse> readers = FileClaim::readers();
  if (struct stat status{};
      !checkpointed_as.empty() || (fstat(fd, &status) == 0 && status.st_size == 0)) {
    std::erase_if(readers, [](const FileUse& it) { return it.kind == FileUse::Kind::kFollows; });
  }
  refuse_any_of(readers, {use});
  if (is_held_by_another(fd, checkpointed_as)) {
    throw std::invalid_argument("weft: write_lines in another process is writing " + use.name +
                                ", and each would destroy the other's lines");
  }
}

// Closing is not enough, since the child of a fork may have the descriptor too.
OutputClaim::~OutputClaim() {
  struct flock lock = lock_of(F_UNLCK, 0);
  fcntl(fd_, F_OFD_SETLK, &lock);
}

std::vector<FileUse> files_read_by(const SourceOperator& source) {
  std::vector<FileUse> files;
  if (!source.path.empty()) {
    files.push_back(
        {source.follows ? FileUse::Kind::kFollows : FileUse::Kind::kReads, source.path});
  }
  for (const FileBody* body : bodies_in<FileBody>(source.chip)) {
    if (!body->use.writes()) files.push_back(body->use);
  }
  return files;
}

Task<> refuse_shared_files(const Outline& outline, const std::string& checkpoints) {
  std::vector<FileUse> inputs;
  std::vector<FileUse> outputs;
  std::vector<std::string> folders;
  std::vector<std::string> written;  // A path for each kind of file that the job makes.
  if (!checkpoints.empty()) written.push_back(checkpoints + "/checkpoint-1");
  for (const Outline::Entry& entry : outline.entries) {
    if (const auto* source = entry.op().as<SourceOperator>()) {
      std::ranges::move(files_read_by(*source), std::back_inserter(inputs));
      if (source->kind == "folder") folders.push_back(source->address);
    } else if (const auto* sink = entry.op().as<SinkOperator>()) {
      for (const WriterBody* body : bodies_in<WriterBody>(sink->chip)) {
        if (body->kind == "folder") {
          written.push_back(
              std::string(body->address).replace(body->address.rfind('*'), 1, "0000000001"));
        }
        if (body->kind != "file") continue;
        outputs.push_back({body->is_standard_output() ? FileUse::Kind::kAdds : FileUse::Kind::kOwns,
                           body->address});
      }
      for (const FileBody* body : bodies_in<FileBody>(sink->chip)) {
        (body->use.writes() ? outputs : inputs).push_back(body->use);
      }
    }
  }
  for (const FileUse& it : outputs) written.push_back(it.name != "-" ? it.name : "/dev/stdout");
  if (!folders.empty() && !written.empty())
    co_await on_disk([&] { refuse_any_within(folders, written); }, "compare a job's files");
  if (outputs.empty() || inputs.size() + outputs.size() == 1) co_return;
  co_await on_disk([&] { refuse_any_of(inputs, outputs); }, "compare a job's files");
}

}  // namespace weft::internal
