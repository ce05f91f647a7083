#include "tests/flow/disk_faults.h"

#include <sys/file.h>
#include <sys/types.h>

#include <atomic>
#include <cerrno>
#include <cstddef>
#include <string_view>

namespace {

std::atomic<int> countdown = -1;
std::atomic<const char*> chosen = "";
std::atomic<bool> failed = false;

bool fails(std::string_view operation) {
  if (countdown.load() < 0 || operation != chosen.load() || countdown.fetch_sub(1) != 0)
    return false;
  failed = true;
  errno = ENOSPC;
  return true;
}

}  // namespace

void weft::test::fail_disk_after(int count, const char* operation) {
  chosen = operation;
  countdown = count;
}

bool weft::test::disk_has_failed() { return failed.load(); }

bool weft::test::mend_disk() {
  countdown = -1;
  return failed.exchange(false);
}

extern "C" {

int __real_openat(int folder, const char* path, int flags, int mode);
int __wrap_openat(int folder, const char* path, int flags, int mode) {
  return fails("open") ? -1 : __real_openat(folder, path, flags, mode);
}

ssize_t __real_pread(int fd, void* data, std::size_t size, off_t offset);
ssize_t __wrap_pread(int fd, void* data, std::size_t size, off_t offset) {
  return fails("read") ? -1 : __real_pread(fd, data, size, offset);
}

ssize_t __real_pwrite(int fd, const void* data, std::size_t size, off_t offset);
ssize_t __wrap_pwrite(int fd, const void* data, std::size_t size, off_t offset) {
  if (!fails("write")) return __real_pwrite(fd, data, size, offset);
  __real_pwrite(fd, data, size / 2, offset);
  errno = ENOSPC;
  return -1;
}

int __real_fsync(int fd);
int __wrap_fsync(int fd) { return fails("sync") ? -1 : __real_fsync(fd); }

int __real_ftruncate(int fd, off_t size);
int __wrap_ftruncate(int fd, off_t size) {
  return fails("truncate") ? -1 : __real_ftruncate(fd, size);
}

int __real_flock(int fd, int how);
int __wrap_flock(int fd, int how) {
  return how != LOCK_UN && fails("lock") ? -1 : __real_flock(fd, how);
}

int __real_renameat(int from_folder, const char* from, int to_folder, const char* to);
int __wrap_renameat(int from_folder, const char* from, int to_folder, const char* to) {
  return fails("rename") ? -1 : __real_renameat(from_folder, from, to_folder, to);
}

int __real_unlinkat(int folder, const char* path, int flags);
int __wrap_unlinkat(int folder, const char* path, int flags) {
  return fails("remove") ? -1 : __real_unlinkat(folder, path, flags);
}
}
