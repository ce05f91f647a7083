#include "runtime/core/base/bulk.h"

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <fstream>
#include <memory_resource>
#include <ranges>
#include <span>
#include <string>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "runtime/core/base/barrier.h"
#include "runtime/core/base/biased_lock.h"
#include "runtime/core/base/memory.h"
#include "runtime/core/base/sync.h"

namespace weft::internal {
namespace {

constexpr std::size_t kMiB = std::size_t{1} << 20;

// Not from /proc/self/statm, which under an emulator counts the emulator's own memory too.
std::size_t mapped_bytes() {
  std::ifstream maps("/proc/self/maps");
  std::size_t total = 0;
  for (std::string line; std::getline(maps, line);) {
    total +=
        std::stoull(line.substr(line.find('-') + 1), nullptr, 16) - std::stoull(line, nullptr, 16);
  }
  return total;
}

// Another thread's pass marks every lock that is biased, to revoke them all with one barrier. A run
// that passed its own such lock by would take the fibres there for live, and return without them.
TEST(BiasedLock, IsCheapForItsOwnThreadWhileAnotherRevokesIt) {
  internal::prepare_process_barrier();
  internal::BiasedLock lock;
  const internal::ThreadState& own = internal::thread_state();
  const std::array locks = {&lock};
  const std::jthread other([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) internal::BiasedLock::revoke_all(locks);
  });
  int passed_by = 0;
  for (int i = 0; i < 200'000; ++i) {
    if (lock.lock_if_cheap(own)) {
      lock.grant(own);
      lock.unlock();
    } else {
      ++passed_by;
    }
  }
  EXPECT_EQ(passed_by, 0);
}

TEST(Bulk, BlocksOnEitherSideOfEachBoundaryAreWholeAndApart) {
  std::vector<std::span<char>> blocks;
  for (const std::size_t boundary : {kMiB / 2, 2 * kMiB, 4 * kMiB}) {
    for (const std::size_t size : {boundary - 1, boundary, boundary + 1}) {
      blocks.emplace_back(static_cast<char*>(allocate_bulk(size)), size);
      std::ranges::fill(blocks.back(), static_cast<char>(blocks.size()));
    }
  }
  char mark = 0;
  for (const std::span<char> block : blocks) {
    EXPECT_EQ(std::ranges::count(block, ++mark), std::ssize(block));
    deallocate_bulk(block.data(), block.size());
  }
}

TEST(Bulk, AVectorKeepsItsValuesAsItGrowsOutOfTheHeap) {
  const auto values = std::views::iota(std::uint64_t{0}, std::uint64_t{kMiB});
  BulkVector<std::uint64_t> grown;
  // NOLINTNEXTLINE(performance-inefficient-vector-operation)
  for (const std::uint64_t value : values) grown.push_back(value);
  EXPECT_TRUE(std::ranges::equal(grown, values));
}

TEST(Bulk, AnArenaGivesBackAllThatWasMapped) {
  const std::size_t before = mapped_bytes();
  ASSERT_GT(before, 0);
  for (int round = 0; round < 100; ++round) {
    std::pmr::monotonic_buffer_resource arena(&bulk_resource());
    ASSERT_NE(arena.allocate(3 * kMiB), nullptr);
  }
  // A sanitizer keeps freed memory for a while, and reports a leak itself.
  if (!kSanitized) {
    EXPECT_LT(mapped_bytes(), before + kMiB);
  }
}

// Otherwise where the system put the program would decide whether a literal counts as a loan.
TEST(Memory, AFarAddressIsNotTakenForAFrames) {
  void* const frame = allocate(kSizeStep);
  const std::uintptr_t far = reinterpret_cast<std::uintptr_t>(frame) ^ (std::uintptr_t{1} << 44);
  EXPECT_TRUE(may_be_allocated_here(frame));
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  EXPECT_FALSE(may_be_allocated_here(reinterpret_cast<const void*>(far)));
  deallocate(frame, kSizeStep);
}

}  // namespace
}  // namespace weft::internal
