// Files, through calls that block. Failures are thrown as `StatusError`, with the path.
#pragma once

#include <sys/stat.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "runtime/flow/toolbox/digest.h"
#include "weft/flow/connector/tools.h"

namespace weft::connectors {

// Throws the error in `errno` if `result` is negative.
long checked_call(long result, std::string_view action, const std::string& path);

class DiskFile {
 public:
  DiskFile() = default;
  DiskFile(std::string path, int flags);
  DiskFile(DiskFile&& other) noexcept { *this = std::move(other); }
  DiskFile& operator=(DiskFile&& other) noexcept {
    std::swap(fd_, other.fd_);
    std::swap(path_, other.path_);
    return *this;
  }
  ~DiskFile();

  // For reading. Nothing if there is no such file.
  static std::optional<DiskFile> find(const std::string& path);

  explicit operator bool() const noexcept { return fd_ >= 0; }
  int fd() const noexcept { return fd_; }
  const std::string& path() const noexcept { return path_; }
  struct stat status() const;

  // Fewer than `size` only at the end. It uses the memory of `spare`.
  std::string read(std::uint64_t offset, std::size_t size, std::string spare = {}) const;
  void write(std::uint64_t offset, std::string_view bytes) const;
  void truncate(std::uint64_t size) const;
  void sync() const;

  // If the file begins with `prefix`, the digest of that, to go on from.
  std::optional<RunningDigest> match(const Prefix& prefix) const;

 private:
  int fd_ = -1;
  std::string path_;
};

// Makes the folder and those above it, if need be.
void make_folders(const std::string& path);
// It is no error if there is no such file.
void remove_file(const std::string& path);

// Makes the name of a new file or folder survive a loss of power.
void sync_parent(const std::string& path);
// The same for each folder above it too, any of which may be as new.
void sync_all_parents(const std::string& path);

// Whether `path` names something that is not a file on a disk, such as a pipe or a device.
bool is_special(const std::string& path);

}  // namespace weft::connectors
