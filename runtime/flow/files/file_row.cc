#include "runtime/flow/files/file_row.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <charconv>
#include <cstdio>
#include <filesystem>

#include "absl/strings/str_cat.h"

namespace weft::connectors {
namespace {

void rename_file(const std::string& from, const std::string& to) {
  checked_call(renameat(AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str()), "rename", from);
}

}  // namespace

// Closing is not enough, since the child of a fork may have the descriptor too.
FileRow::~FileRow() {
  if (lock_) flock(lock_.fd(), LOCK_UN);
}

std::string FileRow::name_of(std::uint64_t number) const {
  return absl::StrCat(prefix_, absl::Dec(number, absl::kZeroPad10), suffix_);
}

std::string FileRow::hidden_path(std::uint64_t number) const {
  return folder_ + "/." + name_of(number) + ".unfinished";
}

std::string FileRow::own_path(const char* ending) const {
  return folder_ + "/." + prefix_ + suffix_ + ending;
}

void FileRow::lock(bool may_create) {
  const std::string path = own_path(".lock");
  if (lock_ || (!may_create && access(path.c_str(), F_OK) != 0)) return;
  if (may_create) make_folders(folder_);
  DiskFile file(path, O_RDWR | O_CREAT);
  const int locked = flock(file.fd(), LOCK_EX | LOCK_NB);
  if (locked < 0 && errno == EWOULDBLOCK) {
    throw StatusError(absl::AbortedError("weft: another sink is writing the files " + folder_ +
                                         '/' + prefix_ + '*' + suffix_ +
                                         ". Give each its own prefix"));
  }
  checked_call(locked, "lock", path);
  lock_ = std::move(file);
  if (may_create) sync_all_parents(folder_);
}

std::optional<FileRow::Mark> FileRow::read_mark() const {
  constexpr std::size_t kLongest = 4096;
  const std::optional<DiskFile> file = DiskFile::find(own_path(".mark"));
  if (!file) return std::nullopt;
  const std::string bytes = file->read(0, kLongest);
  const std::string body =
      bytes.substr(0, bytes.size() - std::min(bytes.size(), sizeof(std::uint64_t)));
  if (bytes != body + flow::pack(digest_of(body)))
    throw StatusError(absl::DataLossError("weft: " + file->path() + " is damaged"));
  Mark mark;
  flow::unpack(body, mark.identity, mark.next, mark.lines);
  return mark;
}

FileRow::Numbers FileRow::list() const {
  Numbers numbers;
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(folder_, error)) {
    const std::string name = entry.path().filename();
    const std::size_t start =
        std::min(name.size(), prefix_.size() + (name.starts_with('.') ? 1 : 0));
    const std::string digits = name.substr(start, 10);
    std::uint64_t number = 0;
    std::from_chars(digits.data(), digits.data() + digits.size(), number);
    if (name == name_of(number)) numbers.published.insert(number);
    if (folder_ + '/' + name == hidden_path(number)) numbers.hidden.insert(number);
  }
  errno = error.value();
  if (error && errno != ENOENT) checked_call(-1, "list", folder_);
  return numbers;
}

void FileRow::sync_folder() const { DiskFile(folder_, O_RDONLY | O_DIRECTORY).sync(); }

void FileRow::publish(const Mark& mark, const std::set<std::uint64_t>& numbers) const {
  const std::string body = flow::pack(mark.identity, mark.next, mark.lines);
  const DiskFile file(own_path(".next"), O_WRONLY | O_CREAT | O_TRUNC);
  file.write(0, body + flow::pack(digest_of(body)));
  file.sync();
  rename_file(file.path(), own_path(".mark"));
  sync_folder();
  for (const std::uint64_t number : numbers) {
    const std::string path = folder_ + '/' + name_of(number);
    if (access(path.c_str(), F_OK) == 0) {
      throw StatusError(absl::AlreadyExistsError("weft: something else has written " + path +
                                                 ", which is the job's next file. Move it away"));
    }
    rename_file(hidden_path(number), path);
  }
  if (!numbers.empty()) sync_folder();
}

}  // namespace weft::connectors
