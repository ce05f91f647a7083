// Files, through calls that block. Failures are thrown as `StatusError`, with the path.
#pragma once

#include <sys/stat.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "runtime/flow/digest.h"
#include "runtime/io/quiet_offload.h"
#include "weft/core/spawn.h"

namespace weft::internal {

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

  // Fewer than `size` only at the end.
  std::string read(std::uint64_t offset, std::size_t size) const;
  void write(std::uint64_t offset, std::string_view bytes) const;
  void truncate(std::uint64_t size) const;
  void sync() const;

  // If the file begins with `prefix`, the digest of that, to go on from.
  std::optional<RunningDigest> match(const Prefix& prefix) const;

 private:
  int fd_ = -1;
  std::string path_;
};

// Makes the name of a new file or folder survive a loss of power.
void sync_parent(const std::string& path);
// The same for each folder above it too, any of which may be as new.
void sync_all_parents(const std::string& path);

bool is_in_seeded_run() noexcept;

// `co_await` calls `function`, which uses only files on a disk, without holding up a worker. Under
// a seed no other thread may take part, so it gives way and then makes the call itself.
template <typename F>
Task<std::invoke_result_t<F&>> on_disk(F function, std::string name) {
  if (!is_in_seeded_run()) co_return co_await offload_quietly(std::move(function), std::move(name));
  co_await yield();
  const QuietCalls quiet;
  co_return function();
}

// Whether `path` names something that is not a file on a disk, such as a pipe or a device.
bool is_special(const std::string& path);

}  // namespace weft::internal
