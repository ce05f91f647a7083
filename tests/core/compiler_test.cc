// The forms of coroutine that some compiler gets wrong. docs/toolchains.md lists them.
#include <memory>
#include <vector>

#include "tests/support.h"

namespace weft::test {
namespace {

Task<int> counted_call(int& calls) { co_return ++calls; }

Task<int> choose_by_operator(int n, int& calls) {
  co_return n == 0 ? 0 : 1 + co_await counted_call(calls);
}

Task<int> choose_by_statement(int n, int& calls) {
  if (n == 0) co_return 0;
  co_return 1 + co_await counted_call(calls);
}

TEST(Compiler, LeavesOutABranchThatIsNotTaken) {
  int calls = 0;
  EXPECT_EQ(*sync_wait(choose_by_statement(0, calls)), 0);
  EXPECT_EQ(calls, 0);
  EXPECT_EQ(*sync_wait(choose_by_operator(0, calls)), 0);
#if defined(__clang__)
  EXPECT_EQ(calls, 0);
#else
  EXPECT_EQ(calls, 1) << "This GCC has been mended: say so in docs/toolchains.md.";
#endif
}

Task<int> identity(int x) { co_return x; }

Task<int> await_a_choice(bool first, int& calls) {
  co_return co_await (first ? identity(0) : identity(++calls));
}

Task<std::vector<int>> sleep_holding(const std::shared_ptr<int>& /*held*/) {
  co_await select(channel<int>().in.read(), timeout(std::chrono::hours(1)));
  co_return std::vector<int>();
}

Task<> loop_over_an_await(const std::shared_ptr<int>& held, int& sum) {
  for (const int x : co_await sleep_holding(std::shared_ptr<int>(held))) sum += x;
}

// The two forms are known to be wrong in GCC, so there only their results are checked.
TEST(Compiler, AwaitsOneSideOfAChoiceAndDestroysARangesTemporaries) {
  int calls = 0;
  EXPECT_EQ(*sync_wait(await_a_choice(true, calls)), 0);
  const auto held = std::make_shared<int>();
  const auto cut_short = [&]() -> Task<absl::Status> {
    int sum = 0;
    co_return co_await scope(loop_over_an_await(held, sum), {.timeout = std::chrono::seconds(1)});
  };
  EXPECT_TRUE(absl::IsDeadlineExceeded(sync_wait(cut_short(), {.virtual_time = true})));
#if defined(__clang__)
  EXPECT_EQ(calls, 0);
  EXPECT_EQ(held.use_count(), 1);
#endif
}

Task<> branch_with_no_locals(int& calls, bool& taken) {
  if (co_await counted_call(calls) == 1) taken = true;
}

TEST(Compiler, RunsAnIfThatAwaitsInACoroutineWithNoLocals) {
  int calls = 0;
  bool taken = false;
  EXPECT_OK(sync_wait(branch_with_no_locals(calls, taken)));
  EXPECT_TRUE(taken);
}

struct Aggregate {
  std::shared_ptr<int> member;
  int number;
};

Task<> write_aggregate(const std::shared_ptr<int>& member) {
  auto [in, out] = channel<Aggregate>(1);
  co_await out.write(Aggregate{member, 1});
}

TEST(Compiler, DestroysAMemberOfAnAwaitedAggregateOnce) {
  const auto member = std::make_shared<int>();
  const std::vector<std::shared_ptr<int>> spare = {member};
  EXPECT_OK(sync_wait(write_aggregate(member)));
  EXPECT_EQ(spare.front().use_count(), 2);
}

}  // namespace
}  // namespace weft::test
