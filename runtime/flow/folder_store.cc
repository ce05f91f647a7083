// Checkpoints as files. One is written under a temporary name, synced and renamed, and the folder
// is synced. A lock on the folder keeps other processes out, and goes with this one however it
// ends.
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <charconv>
#include <cstdio>
#include <filesystem>
#include <set>

#include "runtime/flow/disk.h"
#include "runtime/flow/store.h"
#include "runtime/io/descriptor.h"

namespace weft::internal {
namespace {

class FolderStore final : public Store {
 public:
  explicit FolderStore(std::string folder) : path_(std::move(folder)) {}
  // Closing is not enough, since the child of a fork may have the descriptor too.
  ~FolderStore() override {
    if (folder_) flock(folder_.fd(), LOCK_UN);
  }

  Task<std::vector<std::uint64_t>> open() override {
    return on_disk([this] { return open_now(); }, "open " + path_);
  }

  Task<std::string> read(std::uint64_t number) override {
    return on_disk(
        [this, number] {
          const DiskFile file(path_of(number), O_RDONLY);
          return file.read(0, file.status().st_size);
        },
        "read " + path_of(number));
  }

  Task<> write(std::uint64_t number, const std::string& bytes, std::uint64_t keep_from) override {
    return on_disk([=, this, &bytes] { write_now(number, bytes, keep_from); },
                   "write " + path_of(number));
  }

  std::string name() const override { return path_; }

 private:
  static constexpr std::string_view kStem = "checkpoint-";

  std::string path_of(std::uint64_t number) const {
    return path_ + '/' + std::string(kStem) + std::to_string(number);
  }

  std::vector<std::uint64_t> open_now() {
    std::error_code error;
    std::filesystem::create_directories(path_, error);
    if (error) throw StatusError(system_error(error.value(), "create the folder", path_));
    folder_ = DiskFile(path_, O_RDONLY | O_DIRECTORY);
    const int locked = flock(folder_.fd(), LOCK_EX | LOCK_NB);
    if (locked < 0 && errno == EWOULDBLOCK) {
      throw StatusError(
          absl::AbortedError("weft: another job is using the checkpoints in " + path_));
    }
    checked_call(locked, "lock", path_);
    for (const auto& entry : std::filesystem::directory_iterator(path_)) {
      const std::string name = entry.path().filename();
      if (!name.starts_with(kStem)) continue;
      std::uint64_t number = 0;
      std::from_chars(name.data() + kStem.size(), name.data() + name.size(), number);
      if (name.substr(kStem.size()) == std::to_string(number)) numbers_.insert(number);
    }
    // The run that made the folders may have been killed before it synced them.
    if (numbers_.empty()) sync_all_parents(path_);
    return {numbers_.begin(), numbers_.end()};
  }

  void write_now(std::uint64_t number, const std::string& bytes, std::uint64_t keep_from) {
    const std::string unfinished = path_ + '/' + std::string(kStem) + "unfinished";
    try {
      const DiskFile file(unfinished, O_WRONLY | O_CREAT | O_TRUNC);
      file.write(0, bytes);
      file.sync();
      checked_call(renameat(AT_FDCWD, unfinished.c_str(), AT_FDCWD, path_of(number).c_str()),
                   "rename", unfinished);
    } catch (const StatusError&) {
      unlinkat(AT_FDCWD, unfinished.c_str(), 0);  // The disk may be full.
      throw;
    }
    folder_.sync();
    numbers_.insert(number);
    for (; *numbers_.begin() < keep_from; numbers_.erase(numbers_.begin())) {
      const std::string old = path_of(*numbers_.begin());
      const int removed = unlinkat(AT_FDCWD, old.c_str(), 0);
      if (removed < 0 && errno != ENOENT) checked_call(removed, "remove", old);
    }
  }

  const std::string path_;
  DiskFile folder_;
  std::set<std::uint64_t> numbers_;
};

}  // namespace

std::shared_ptr<Store> folder_store(std::string folder) {
  return std::make_shared<FolderStore>(std::move(folder));
}

}  // namespace weft::internal
