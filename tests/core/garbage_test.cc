// The collector paces itself by what it last found live, so this has a process of its own.
#include <algorithm>

#include "tests/support.h"

namespace weft::test {
namespace {

struct Node {
  explicit Node(std::atomic<int>& count) : farewell(count) {}
  Farewell farewell;
  Traced<Node> self;
  Traced<Node> next;
};

// Each cycle may have a tail, which only its end can free.
TEST(Garbage, StaysInProportionHoweverFastItIsMade) {
  constexpr int kObjects = 240'000;
  for (const int tail : {0, 3}) {
    std::atomic<int> destroyed = 0;
    int most = 0;
    const auto churn = [&]() -> Task<> {
      for (int made = 0; made < kObjects; made += 1 + tail) {
        const Traced<Node> knot = make_traced<Node>(destroyed);
        knot->self = knot;
        for (int i = 0; i < tail; ++i) {
          Traced<Node> node = make_traced<Node>(destroyed);
          node->next = std::move(knot->next);
          knot->next = std::move(node);
        }
        most = std::max(most, made - destroyed);
      }
      co_return;
    };
    Pool pool({.threads = 2});
    pool.spawn(churn);
    EXPECT_OK(pool.wait());
    EXPECT_LT(most, 100'000);
    EXPECT_TRUE(eventually([&] {
      collect();
      return destroyed == kObjects;
    }));
  }
}

}  // namespace
}  // namespace weft::test
