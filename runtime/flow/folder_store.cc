// Checkpoints as files. Pieces are synced, and then the folder. A head is written under a temporary
// name, synced and renamed, and the folder is synced again. A lock on the folder keeps other
// processes out, and goes with this one however it ends.
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <charconv>
#include <cstdio>
#include <filesystem>
#include <set>

#include "runtime/flow/store.h"
#include "runtime/flow/toolbox.h"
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
  Task<std::vector<std::uint64_t>> look() override {
    return on_disk([this] { return list(); }, "list " + path_);
  }

  Task<std::string> read(std::uint64_t number) override { return read_file(path_of(number)); }
  Task<std::string> get(const StoredPiece& piece) override {
    return read_file(path_of(piece.name));
  }

  // No head names a piece of this number, so one that a killed run left may be written over.
  Task<std::string> put(std::uint64_t number, const std::string& bytes) override {
    std::string name = std::to_string(number) + '.' + std::to_string(unsynced_++);
    pieces_.insert(name);
    co_await on_disk([&] { write_file(path_of(name), bytes); }, "write " + path_of(name));
    co_return name;
  }

  Task<> write(std::uint64_t number, const std::string& bytes, const Kept& kept) override {
    return on_disk([=, this, &bytes, &kept] { write_now(number, bytes, kept); },
                   "write " + path_of(number));
  }

  std::string name() const override { return path_; }

 private:
  static constexpr std::string_view kHeadStem = "checkpoint-";
  static constexpr std::string_view kPieceStem = "piece-";

  std::string path_of(std::uint64_t number) const {
    return path_ + '/' + std::string(kHeadStem) + std::to_string(number);
  }
  std::string path_of(const std::string& piece) const {
    return path_ + '/' + std::string(kPieceStem) + piece;
  }

  static Task<std::string> read_file(const std::string& path) {
    return on_disk(
        [path] {
          const std::optional<DiskFile> file = DiskFile::find(path);
          return file ? file->read(0, file->status().st_size) : std::string();
        },
        "read " + path);
  }

  static void write_file(const std::string& path, const std::string& bytes) {
    try {
      const DiskFile file(path, O_WRONLY | O_CREAT | O_TRUNC);
      file.write(0, bytes);
      file.sync();
    } catch (const StatusError&) {
      unlinkat(AT_FDCWD, path.c_str(), 0);  // The disk may be full.
      throw;
    }
  }

  std::vector<std::uint64_t> list() {
    numbers_.clear();
    std::error_code error;
    for (const auto& entry : std::filesystem::directory_iterator(path_, error)) {
      const std::string name = entry.path().filename();
      if (name.starts_with(kPieceStem) &&
          name.find_first_not_of("0123456789.", kPieceStem.size()) == std::string::npos) {
        pieces_.insert(name.substr(kPieceStem.size()));
      }
      if (!name.starts_with(kHeadStem)) continue;
      std::uint64_t number = 0;
      std::from_chars(name.data() + kHeadStem.size(), name.data() + name.size(), number);
      if (name.substr(kHeadStem.size()) == std::to_string(number)) numbers_.insert(number);
    }
    if (error) throw StatusError(system_error(error.value(), "list the folder", path_));
    return {numbers_.begin(), numbers_.end()};
  }

  std::vector<std::uint64_t> open_now() {
    connectors::make_folders(path_);
    folder_ = DiskFile(path_, O_RDONLY | O_DIRECTORY);
    const int locked = flock(folder_.fd(), LOCK_EX | LOCK_NB);
    if (locked < 0 && errno == EWOULDBLOCK) {
      throw StatusError(
          absl::AbortedError("weft: another job is using the checkpoints in " + path_));
    }
    checked_call(locked, "lock", path_);
    std::vector<std::uint64_t> numbers = list();
    // The run that made the folders may have been killed before it synced them.
    if (numbers.empty()) connectors::sync_all_parents(path_);
    return numbers;
  }

  void write_now(std::uint64_t number, const std::string& bytes, const Kept& kept) {
    if (std::exchange(unsynced_, 0) > 0) folder_.sync();
    const std::string unfinished = path_ + '/' + std::string(kHeadStem) + "unfinished";
    write_file(unfinished, bytes);
    checked_call(renameat(AT_FDCWD, unfinished.c_str(), AT_FDCWD, path_of(number).c_str()),
                 "rename", unfinished);
    folder_.sync();
    numbers_.insert(number);
    for (; *numbers_.begin() < kept.heads_from; numbers_.erase(numbers_.begin())) {
      connectors::remove_file(path_of(*numbers_.begin()));
    }
    for (const std::string& piece : std::exchange(pieces_, kept.pieces)) {
      if (!kept.pieces.contains(piece)) connectors::remove_file(path_of(piece));
    }
  }

  const std::string path_;
  DiskFile folder_;
  std::set<std::uint64_t> numbers_;
  std::set<std::string> pieces_;
  std::size_t unsynced_ = 0;  // The pieces since the last head.
};

}  // namespace

std::shared_ptr<Store> folder_store(std::string folder) {
  return std::make_shared<FolderStore>(std::move(folder));
}

}  // namespace weft::internal
