// Random trees of `when_all`, whose leaves compute, yield, talk, spawn, set timers or throw, under
// timeouts. A tree gives the right sum or the right failure, and none of it outlives its wait.
#include <atomic>
#include <chrono>
#include <stdexcept>
#include <thread>
#include <vector>

#include "stress/driver.h"

namespace stress {
namespace {

using std::chrono::microseconds;
using weft::Task;

struct Tree {
  bool throws = false;
  std::atomic<int> alive = 0;
  std::atomic<int> leaves = 0;
  std::atomic<bool> threw = false;
};

class Alive {
 public:
  explicit Alive(Tree& of) : tree(&of) { ++of.alive; }
  Alive(const Alive& other) : Alive(*other.tree) {}
  Alive& operator=(const Alive&) = delete;
  ~Alive() { --tree->alive; }

  Tree* const tree;
};

Task<> send(Alive /*alive*/, weft::Out<int> out) { co_await out.write(1); }

Task<int> receive(Alive /*alive*/, weft::In<int> in) {
  int sum = 0;
  while (const auto x = co_await in.next()) sum += *x;
  co_return sum;
}

Task<int> one() { co_return 1; }

Task<int> plain_leaf(int kind) {
  if (kind == 0) co_await weft::yield();
  if (kind == 1) co_await weft::when_all(one(), plain_leaf(0), one());
  if (kind == 2) std::this_thread::sleep_for(microseconds(60));  // The worker finds this slow.
  co_return 1;
}

Task<int> leaf(Alive alive, Random& random) {
  ++alive.tree->leaves;
  if (alive.tree->throws && random.one_in(30)) {
    alive.tree->threw = true;
    throw std::runtime_error("thrown on purpose");
  }
  const int kind = random.below(24);
  if (kind > 5) co_return 1;
  auto [in, out] = weft::channel<int>(random.below(2));
  if (kind == 0) co_await weft::yield();
  if (kind == 1)
    co_await weft::select(in.read(), weft::timeout(microseconds(random.between(1, 50))));
  if (kind == 3)
    co_return std::get<0>(
        co_await weft::when_all(receive(alive, std::move(in)), send(alive, std::move(out))));
  if (kind == 2) weft::spawn(send(alive, std::move(out)));
  if (kind == 4)
    co_return (co_await weft::attempt(one(), {.timeout = std::chrono::hours(1)})).value();
  for (int calls = kind == 5 ? 300 : 0; calls > 0; --calls) co_await one();
  co_return 1;
}

// It gives the number of its leaves.
Task<int> node(Alive alive, std::uint64_t seed, int depth) {
  Random random(seed);
  if (depth == 0 || random.one_in(6)) co_return co_await leaf(alive, random);
  if (random.one_in(2)) {
    const auto [a, b] = co_await weft::when_all(node(alive, random.seed(), depth - 1),
                                                node(alive, random.seed(), depth - 1));
    co_return a + b;
  }
  std::vector<Task<int>> tasks(random.below(5));
  for (Task<int>& task : tasks) task = node(alive, random.seed(), depth - 1);
  // Some that have nothing to destroy, which end by another path.
  for (int plain = random.one_in(4) ? random.below(40) : 0; plain > 0; --plain) {
    ++alive.tree->leaves;
    tasks.insert(tasks.begin() + random.below(static_cast<int>(tasks.size()) + 1),
                 plain_leaf(random.below(16)));
  }
  int sum = 0;
  const std::vector<int> parts = co_await weft::when_all(tasks);
  for (const int part : parts) sum += part;
  co_return sum;
}

Task<> grow(std::uint64_t seed) {
  Random random(seed);
  Tree tree{.throws = random.one_in(3)};
  const bool hurried = random.one_in(3);
  const weft::ScopeOptions options = {
      .timeout = hurried ? microseconds(random.between(1, 3000)) : weft::Duration::infinite(),
      .strict = true};
  const absl::StatusOr<int> sum =
      co_await weft::attempt(node(Alive(tree), random.seed(), random.between(1, 6)), options);
  check(tree.alive == 0, "part of a tree outlived its wait");
  if (hurried && absl::IsDeadlineExceeded(sum.status())) co_return;
  check(tree.threw ? absl::IsUnknown(sum.status()) : sum.ok() && *sum == tree.leaves,
        "a tree gave the wrong answer: " + sum.status().ToString());
}

void round(Random& random) {
  const auto pools = some_pools(random);
  for (const auto& pool : pools) {
    for (int trees = random.between(1, 4); trees > 0; --trees) pool->spawn(grow(random.seed()));
  }
  check(weft::sync_wait(grow(random.seed())).ok(), "a run failed");
  for (const auto& pool : pools) check(pool->wait().ok(), "a pool failed");
}

}  // namespace
}  // namespace stress

int main(int argc, char** argv) { return stress::run_rounds(argc, argv, stress::round); }
