// After every test, nothing of Weft's may be left alive.
#include "tests/support.h"

namespace {

class LeakCheck : public testing::EmptyTestEventListener {
  void OnTestEnd(const testing::TestInfo& /*test*/) override {
    // Another thread may still be destroying a fibre that outlived its `run`.
    EXPECT_TRUE(weft::test::eventually([] {
      return weft::stats().live_fibres == 0 && weft::stats().live_channels == 0;
    })) << weft::stats().live_channels
        << " channels are left. " << weft::dump({.max_fibres = 5});
  }
};

}  // namespace

int main(int argc, char** argv) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  testing::InitGoogleMock(&argc, argv);
  testing::UnitTest::GetInstance()->listeners().Append(new LeakCheck);
  return RUN_ALL_TESTS();
}
