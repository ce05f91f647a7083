// The process is told that pages are 64 KiB, and what it gives back is checked against that.
#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>

#include "runtime/core/base/slabs.h"
#include "tests/support.h"

namespace {

constexpr std::size_t kPage = 65536;
std::atomic<int> releases = 0;
std::atomic<int> crooked = 0;

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier, readability-identifier-naming): for `ld --wrap`.
extern "C" long __real_sysconf(int name);
extern "C" long __wrap_sysconf(int name) {
  return name == _SC_PAGESIZE ? long{kPage} : __real_sysconf(name);
}
extern "C" int __real_madvise(void* start, std::size_t length, int advice);
extern "C" int __wrap_madvise(void* start, std::size_t length, int advice) {
  if (advice == MADV_DONTNEED) {
    ++releases;
    crooked += (reinterpret_cast<std::uintptr_t>(start) | length) % kPage != 0 ? 1 : 0;
  }
  return __real_madvise(start, length, advice);
}
// NOLINTEND(bugprone-reserved-identifier, readability-identifier-naming)

namespace weft::test {
namespace {

TEST(LargePages, OnlyWholePagesWithNothingLiveGoBack) {
  constexpr std::size_t kSize = 1024;
  constexpr std::size_t kBetweenLive = 11 * internal::kSlabBytes / kSize;
  static internal::Arena arena([](const void* /*start*/, std::size_t /*size*/) {});
  internal::Depot depot;
  internal::ObjectCache cache;
  std::vector<char*> objects(20 * kBetweenLive);
  for (char*& object : objects) {
    object = static_cast<char*>(cache.take(depot, arena, kSize));
    *object = 'a';
  }
  for (std::size_t i = 0; i < objects.size(); ++i) {
    if (i % kBetweenLive != 0) cache.put(depot, objects[i], kSize);
  }
  cache.flush(depot);
  depot.trim(arena, kSize);
  arena.release_unused();
  EXPECT_GT(releases, 0);
  EXPECT_EQ(crooked, 0);
  for (std::size_t i = 0; i < objects.size(); i += kBetweenLive) EXPECT_EQ(*objects[i], 'a');
}

}  // namespace
}  // namespace weft::test
