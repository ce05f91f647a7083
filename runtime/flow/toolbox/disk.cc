#include "runtime/flow/toolbox/disk.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <system_error>

namespace weft::connectors {

long checked_call(long result, std::string_view action, const std::string& path) {
  if (result >= 0) return result;
  const int number = errno;
  throw StatusError({absl::ErrnoToStatusCode(number), "cannot " + std::string(action) + ' ' + path +
                                                          ": " +
                                                          std::generic_category().message(number)});
}

DiskFile::DiskFile(std::string path, int flags) : path_(std::move(path)) {
  fd_ = static_cast<int>(
      checked_call(openat(AT_FDCWD, path_.c_str(), flags | O_CLOEXEC, 0666), "open", path_));
}

DiskFile::~DiskFile() {
  if (fd_ >= 0) close(fd_);
}

std::optional<DiskFile> DiskFile::find(const std::string& path) {
  DiskFile file;
  file.path_ = path;
  file.fd_ = openat(AT_FDCWD, path.c_str(), O_RDONLY | O_CLOEXEC);
  if (file.fd_ < 0 && errno == ENOENT) return std::nullopt;
  checked_call(file.fd_, "open", path);
  return file;
}

struct stat DiskFile::status() const {
  struct stat status{};
  checked_call(fstat(fd_, &status), "examine", path_);
  return status;
}

std::string DiskFile::read(std::uint64_t offset, std::size_t size, std::string spare) const {
  std::string bytes = std::move(spare);
  bytes.resize(size);
  std::size_t done = 0;
  for (long count = 1; count > 0 && done < size; done += count) {
    count =
        checked_call(pread(fd_, bytes.data() + done, size - done, offset + done), "read", path_);
  }
  bytes.resize(done);
  return bytes;
}

void DiskFile::write(std::uint64_t offset, std::string_view bytes) const {
  for (std::size_t done = 0; done < bytes.size();) {
    done += checked_call(pwrite(fd_, bytes.data() + done, bytes.size() - done, offset + done),
                         "write", path_);
  }
}

void DiskFile::truncate(std::uint64_t size) const {
  checked_call(ftruncate(fd_, size), "truncate", path_);
}

void DiskFile::sync() const { checked_call(fsync(fd_), "sync", path_); }

std::optional<RunningDigest> DiskFile::match(const Prefix& prefix) const {
  constexpr std::uint64_t kStep = std::uint64_t{256} * 1024;
  if (static_cast<std::uint64_t>(status().st_size) < prefix.length) return std::nullopt;
  RunningDigest digest;
  for (std::uint64_t offset = 0; offset < prefix.length; offset += kStep) {
    digest.add(read(offset, std::min(kStep, prefix.length - offset)));
  }
  if (digest.prefix() != prefix) return std::nullopt;
  return digest;
}

void make_folders(const std::string& path) {
  std::error_code error;
  std::filesystem::create_directories(path, error);
  errno = error.value();
  if (error) checked_call(-1, "create the folder", path);
}

void remove_file(const std::string& path) {
  const int removed = unlinkat(AT_FDCWD, path.c_str(), 0);
  if (removed < 0 && errno != ENOENT) checked_call(removed, "remove", path);
}

void sync_parent(const std::string& path) {
  DiskFile(std::filesystem::canonical(path).parent_path(), O_RDONLY | O_DIRECTORY).sync();
}

// One that may not be read, or synced, was not made by this job.
void sync_all_parents(const std::string& path) {
  sync_parent(path);
  std::filesystem::path folder = std::filesystem::canonical(path).parent_path();
  while (folder.has_relative_path()) {
    folder = folder.parent_path();
    if (access(folder.c_str(), R_OK | W_OK) == 0) DiskFile(folder, O_RDONLY | O_DIRECTORY).sync();
  }
}

bool is_special(const std::string& path) {
  struct stat status{};
  return path == "-" || (stat(path.c_str(), &status) == 0 && !S_ISREG(status.st_mode));
}

}  // namespace weft::connectors
