// A kernel rounds what is given back up to whole pages, which may be larger than a slab.
#include <cstdint>
#include <map>
#include <set>

#include "runtime/core/base/slabs.h"
#include "tests/support.h"

namespace weft::test {
namespace {

TEST(LargePages, OnlyWholePagesWithNothingLiveGoBack) {
  constexpr std::size_t kPage = 65536;
  constexpr std::size_t kSize = 1024;
  constexpr std::size_t kBetweenLive = 11 * internal::kSlabBytes / kSize;
  static internal::Arena arena([](const void* /*start*/, std::size_t /*size*/) {});
  internal::Depot depot;
  internal::ObjectCache cache;
  std::vector<char*> objects(20 * kBetweenLive);
  for (char*& object : objects) {
    object = static_cast<char*>(cache.take(depot, arena, kSize));
    object[kSize - 1] = 'a';
  }
  for (std::size_t i = 0; i < objects.size(); ++i) {
    if (i % kBetweenLive != 0) cache.put(depot, objects[i], kSize);
  }
  cache.flush(depot);
  depot.trim(arena, kSize);
  arena.release_unused(kPage);
  std::map<std::uintptr_t, std::set<char>> pages;
  for (char* object : objects) {
    pages[reinterpret_cast<std::uintptr_t>(object) / kPage].insert(object[kSize - 1]);
  }
  int released = 0;
  for (const auto& [page, contents] : pages) {
    EXPECT_EQ(contents.size(), 1);
    released += static_cast<int>(contents.count('\0'));
  }
  EXPECT_GT(released, 0);
  for (std::size_t i = 0; i < objects.size(); i += kBetweenLive)
    EXPECT_EQ(objects[i][kSize - 1], 'a');
}

}  // namespace
}  // namespace weft::test
