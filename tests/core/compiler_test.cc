// The forms of coroutine that some compiler gets wrong. docs/toolchains.md lists them.
#include <memory>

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
  const std::shared_ptr<int> spare = member;
  EXPECT_OK(sync_wait(write_aggregate(member)));
  EXPECT_EQ(spare.use_count(), 2);
}

}  // namespace
}  // namespace weft::test
