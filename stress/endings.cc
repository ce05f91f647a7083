// Random jobs that end in the ways that could lose work, each with an outcome that is known:
//
// - Permits that only a destructor gives back: every job runs.
// - A failure under a random nest of tasks, scopes and chips: no reader takes it for the end.
// - A child that borrows its parent's endpoint: the parent gets its answer.
// - A reader that closes and drains: it reads all that was accepted.
// - A pipeline that takes some of a shared channel: the rest are still there.
#include <array>
#include <atomic>
#include <chrono>
#include <string>
#include <thread>

#include "stress/driver.h"
#include "weft/weft.h"

namespace stress {
namespace {

using weft::In;
using weft::Out;
using weft::Task;
using Ends = weft::Channel<int>;
using Pools = std::vector<std::unique_ptr<weft::Pool>>;
namespace chips = weft::chips;

weft::Pool& any_of(const Pools& pools, Random& random) {
  return *pools[random.below(static_cast<int>(pools.size()))];
}

void wait_for_all(const Pools& pools) {
  for (const auto& pool : pools) check(pool->wait().ok(), "a pool failed");
}

Task<> job(weft::Traced<Ends> permits, bool selects, std::atomic<int>* done) {
  co_await permits->in.read();
  struct Permit {
    ~Permit() { check(back.try_write(0), "a permit could not be given back"); }
    const Out<int>& back;
  } const permit{permits->out};
  done->fetch_add(1, std::memory_order_relaxed);
  const Ends own = weft::channel<int>();
  if (selects) co_await weft::select(own.in.read(), own.out.write(1));
  co_await own.in.read();
}

void permits(Random& random) {
  std::atomic<int> done = 0;
  const Pools pools = some_pools(random);
  const int jobs = random.between(1, 40);
  {
    const int count = random.between(1, 3);
    const auto ends = weft::make_traced<Ends>(weft::channel<int>(count));
    for (int i = 0; i < count; ++i) ends->out.blocking_write(0);
    for (int i = 0; i < jobs; ++i) any_of(pools, random).spawn(job(ends, random.one_in(3), &done));
  }
  wait_for_all(pools);
  check(done == jobs, "a job that could have had a permit was reclaimed");
}

Task<> fail_under(int depth, std::uint64_t seed, weft::Pool* other, Out<int> given) {
  Random random(seed);
  if (depth == 0) {
    const Out<int> out = std::move(given);
    for (int i = random.below(4); i > 0; --i) co_await out.write(i);
    throw std::runtime_error("thrown on purpose");
  }
  const weft::Source<int> inner = weft::chip(fail_under, depth - 1, random.seed(), other);
  const int how = random.below(5);
  if (how == 0) co_return co_await inner(std::move(given));
  if (how == 1) throw weft::StatusError(co_await weft::attempt(inner(std::move(given))));
  const weft::Source<int> source = how == 2   ? chips::on(*other, inner)
                                   : how == 3 ? inner | chips::fold(0, std::plus<int>())
                                              : inner | chips::parallel(2, [](int x) { return x; });
  co_await (source | chips::sink_to_channel(std::move(given)));
}

void failure(Random& random) {
  weft::Pool other({.threads = some_workers(random)});
  weft::Pool pool({.threads = some_workers(random), .strict = random.one_in(2)});
  const auto commit = [](In<int> in) -> Task<> {
    while (co_await in.next()) {
    }
    fail("a failed stream looked whole");
  };
  auto [in, out] = weft::channel<int>(random.below(3));
  for (int i = random.between(1, 3); i > 0; --i) pool.spawn(commit, in);
  pool.spawn(fail_under(random.below(5), random.seed(), &other, std::move(out)));
  const absl::Status status = pool.wait();
  check(status.message() == "thrown on purpose", "the failure became " + status.ToString());
  check(!in.status().ok(), "a failed stream's status is OK");
}

struct Client {
  Task<> fetch(int hops, int pause) const {
    if (pause > 0) co_await weft::sleep_for(std::chrono::microseconds(pause));
    if (hops > 0) co_return weft::spawn(fetch(hops - 1, pause));
    co_await replies.write(42);
  }
  Out<int> replies;
};

void borrowing(Random& random) {
  const Pools pools = some_pools(random, {.strict = true});
  std::atomic<int> answered = 0;
  const auto ask = [&answered](bool traced, int hops, int pause) -> Task<> {
    auto [in, out] = weft::channel<int>();
    const Client local{out};
    const auto shared = weft::make_traced<Client>(std::move(out));
    weft::spawn((traced ? *shared : local).fetch(hops, pause));
    if (co_await in.read() == 42) ++answered;
  };
  const int askers = random.between(1, 20);
  for (int i = 0; i < askers; ++i) {
    any_of(pools, random).spawn(ask, random.one_in(2), random.below(4), random.below(200));
  }
  wait_for_all(pools);
  check(answered == askers, "a lender was reclaimed");
}

void close_and_drain(Random& random) {
  std::atomic<int> accepted = 0;
  const Pools pools = some_pools(random, {.strict = true});
  const auto ends = weft::channel<std::string>(random.below(4));
  const auto writer = [&accepted](Out<std::string> out, bool selects) -> Task<> {
    for (;; ++accepted) {
      const std::string text(30, 'x');
      bool taken = false;
      if (selects) {
        taken = std::get<0>(co_await weft::select(out.offer(text)));
      } else {
        taken = co_await out.offer(text);
      }
      if (!taken) co_return;
    }
  };
  for (int i = random.between(1, 6); i > 0; --i) {
    any_of(pools, random).spawn(writer, ends.out, random.one_in(3));
  }
  int read = random.below(50);
  for (int i = 0; i < read; ++i) ends.in.blocking_next();
  ends.in.close();
  while (ends.in.try_read()) ++read;
  wait_for_all(pools);
  check(read == accepted, "a value was accepted and never read");
}

void take_some(Random& random) {
  constexpr int kJobs = 40;
  const Pools pools = some_pools(random, {.strict = true});
  const Ends jobs = weft::channel<int>(kJobs);
  std::atomic<int> taken = 0;
  int wanted = 0;
  for (int i = random.between(1, 4); i > 0; --i) {
    const int count = random.below(10);
    wanted += count;
    any_of(pools, random)
        .spawn(chips::source_from_channel(jobs.in) | chips::epsilon() | chips::take(count) |
               chips::procedure([&](int) { ++taken; }));
  }
  const int written = random.between(wanted, kJobs);
  for (int i = 0; i < written; ++i) jobs.out.blocking_write(i);
  wait_for_all(pools);
  int left = 0;
  while (jobs.in.try_read()) ++left;
  check(taken == wanted && left == written - wanted, "a job was taken that nobody wanted");
}

void round(Random& random) {
  constexpr std::array kKinds = {permits, failure, borrowing, close_and_drain, take_some};
  kKinds[random.below(kKinds.size())](random);
}

}  // namespace
}  // namespace stress

int main(int argc, char** argv) { return stress::run_rounds(argc, argv, stress::round); }
