// Buffers, shared channels, outside threads, timeouts and fork-join, against Go, tokio,
// Boost.Cobalt and oneTBB.
#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <mutex>
#include <numeric>
#include <string>
#include <thread>
#include <vector>

#include "bench/fibres.h"
#include "bench/peers.h"

namespace bench {
namespace {

using namespace std::chrono_literals;
using weft::In;
using weft::Out;
using weft::Pool;
using weft::Task;
using Total = std::atomic<Word>;

constexpr Word kValues = 4'000'000;
constexpr std::size_t kCapacity = 1024;
constexpr std::size_t kRun = 256;
constexpr int kClients = 16;

Task<> write_numbers(Word count, Out<Word> out) {
  for (Word i = 0; i < count; ++i) co_await out.write(i);
}

Task<> add_up(In<Word> in, Total* total) {
  Word sum = 0;
  while (const auto x = co_await in.next()) sum += *x;
  *total += sum;
}

template <int kSides>
void through_buffer(Pool& pool, Total& total) {
  const auto channel = weft::channel<Word>(kCapacity);
  for (int i = 0; i < kSides; ++i) {
    pool.spawn(write_numbers(kValues / kSides, channel.out));
    pool.spawn(add_up(channel.in, &total));
  }
}

void from_thread(Pool& pool, Total& total) {
  auto [in, out] = weft::channel<Word>(kCapacity);
  pool.spawn(add_up(std::move(in), &total));
  for (Word i = 0; i < kValues; ++i) out.blocking_write(i);
}

void to_thread(Pool& pool, Total& total) {
  auto [in, out] = weft::channel<Word>(kCapacity);
  pool.spawn(write_numbers(kValues, std::move(out)));
  Word sum = 0;
  while (const auto x = in.blocking_next()) sum += *x;
  total = sum;
}

Task<> write_runs(Out<Word> out) {
  std::array<Word, kRun> run{};
  for (Word first = 0; first < kValues; first += kRun) {
    std::iota(run.begin(), run.end(), first);
    co_await out.write_many(run);
  }
}

Task<> add_runs(In<Word> in, Total* total) {
  std::array<Word, kRun> run{};
  Word sum = 0;
  while (const std::size_t count = co_await in.read_many(run))
    sum = std::reduce(run.begin(), run.begin() + count, sum);
  *total += sum;
}

void many(Pool& pool, Total& total) {
  auto [in, out] = weft::channel<Word>(kCapacity);
  pool.spawn(write_runs(std::move(out)));
  pool.spawn(add_runs(std::move(in), &total));
}

void many_from_thread(Pool& pool, Total& total) {
  auto [in, out] = weft::channel<Word>(kCapacity);
  pool.spawn(add_runs(std::move(in), &total));
  std::array<Word, kRun> run{};
  for (Word first = 0; first < kValues; first += kRun) {
    std::iota(run.begin(), run.end(), first);
    out.blocking_write_many(run);
  }
}

Task<> write_lines(Out<std::string> out) {
  const std::string line(100, 'x');
  for (Word i = 0; i < kValues; ++i) co_await out.write(std::string(line));
}

Task<> measure_lines(In<std::string> in, Total* total) {
  Word sum = 0;
  while (const auto line = co_await in.next()) sum += line->size();
  *total += sum;
}

void strings(Pool& pool, Total& total) {
  auto [in, out] = weft::channel<std::string>(kCapacity);
  pool.spawn(write_lines(std::move(out)));
  pool.spawn(measure_lines(std::move(in), &total));
}

Task<> add_with_timeout(In<Word> in, Total* total) {
  Word sum = 0;
  for (;;) {
    const auto got = co_await weft::select(in.next(), weft::timeout(10s));
    if (got.index() != 0 || !std::get<0>(got)) break;
    sum += *std::get<0>(got);
  }
  *total += sum;
}

void timeouts(Pool& pool, Total& total) {
  auto [in, out] = weft::channel<Word>();
  pool.spawn(write_numbers(kValues, std::move(out)));
  pool.spawn(add_with_timeout(std::move(in), &total));
}

struct Request {
  Word x;
  Out<Word> reply;
};

Task<> serve(In<Request> in) {
  for (;;) {
    const Request request = co_await in.read();
    co_await request.reply.write(request.x);
  }
}

constexpr Word kRequests = 800'000;

Task<> ask(Out<Request> out, Total* total) {
  Word sum = 0;
  for (Word i = 0; i < kRequests / kClients; ++i) {
    auto reply = weft::channel<Word>(1);
    Request request{1, std::move(reply.out)};
    co_await out.write(std::move(request));
    sum += co_await reply.in.read();
  }
  *total += sum;
}

void requests(Pool& pool, Total& total) {
  auto [in, out] = weft::channel<Request>(64);
  pool.spawn(serve(std::move(in)));
  for (int i = 0; i < kClients; ++i) pool.spawn(ask(out, &total));
}

Task<> add_one(Word* sum) {
  ++*sum;
  co_return;
}

Task<> run_with_deadlines(Total* total) {
  Word sum = 0;
  for (Word i = 0; i < kRequests / kClients; ++i)
    require(co_await weft::scope(add_one(&sum), {.timeout = 10s}));
  *total += sum;
}

void deadlines(Pool& pool, Total& total) {
  for (int i = 0; i < kClients; ++i) pool.spawn(run_with_deadlines(&total));
}

Task<Word> fib(int n) {
  if (n < 2) co_return n;
  const auto [a, b] = co_await weft::when_all(fib(n - 1), fib(n - 2));
  co_return a + b;
}

Task<Word> queens(Board board) {
  if (board.is_full()) co_return 1;
  std::array<Task<Word>, 16> tries;
  std::size_t count = 0;
  for (std::uint32_t free = board.free(); free != 0; free &= free - 1)
    tries[count++] = queens(board.with(free & -free));
  const std::vector<Word> counts = co_await weft::when_all(std::span(tries).first(count));
  co_return std::reduce(counts.begin(), counts.end());
}

Task<Word> sky(Word first, Word size) {
  if (size == 1) co_return first;
  std::array<Task<Word>, 10> parts;
  for (Word i = 0; i < parts.size(); ++i) parts[i] = sky(first + i * size / 10, size / 10);
  const std::vector<Word> sums = co_await weft::when_all(parts);
  co_return std::reduce(sums.begin(), sums.end());
}

// From the first spawn until every fibre has gone.
template <typename Start>
auto on_workers(Start start) {
  return [start](int threads) {
    Pool pool({.threads = threads});
    return timed([&] {
      Total total = 0;
      start(pool, total);
      require(pool.wait());
      return total.load();
    });
  };
}

struct Everyday {
  std::string name;
  std::string peer;  // The workload that the peers run.
  Word size;
  Word checksum;
  double on_one = 0;  // The targets, in times Go.
  double on_two = 0;
  bool has_tokio = true;
  bool has_cobalt = false;
  double units = static_cast<double>(size);
};

template <typename Start>
Workload beside_peers(const Everyday& it, Start start) {
  Workload workload = against_go(
      {it.name, "ns an operation", it.units, constant(it.checksum), {}, {}}, on_workers(start),
      [=](int threads) { return go(threads, it.peer, static_cast<std::int64_t>(it.size)); },
      it.on_one, it.on_two);
  const auto add = [&](const std::string& peer, int threads) {
    const std::optional<std::string> program = newer_peer(peer + "_peer");
    const std::string n = " " + std::to_string(threads);
    if (!program) return;
    workload.contenders.push_back({peer + n, [=] {
                                     return sample_from(*program + n + " " + it.peer + " " +
                                                        std::to_string(it.size));
                                   }});
  };
  for (const int threads : {1, 2}) {
    if (it.has_tokio) add("tokio", threads);
  }
  if (it.has_cobalt) add("cobalt", 1);
  return workload;
}

template <typename Make, typename Tbb>
Workload beside_tbb(Workload workload, Make make, Tbb tbb, double target) {
  const bool has_weft = !workload.contenders.empty();
  const auto weft =
      on_workers([=](Pool& pool, Total& total) { total = pool.submit(make()).get(); });
  for (const int threads : {1, 2}) {
    const std::string n = " " + std::to_string(threads);
    if (!has_weft) workload.contenders.push_back({"weft" + n, [=] { return weft(threads); }});
    workload.contenders.push_back({"tbb" + n, [=] { return tbb(threads); }});
    workload.ratios.push_back({"tbb" + n, "weft" + n, target});
  }
  return workload;
}

Task<> bounce(Word rounds, Out<Word> there, In<Word> back, Total* total) {
  Word x = 0;
  for (; rounds > 0; --rounds) {
    co_await there.write(x);
    x = co_await back.read();
  }
  *total = x;
}

// `far` has the other end.
void bounce_off(Pool& far, Word rounds, Pool& pool, Total& total) {
  auto there = weft::channel<Word>();
  auto back = weft::channel<Word>();
  far.spawn(increment(std::move(there.in), std::move(back.out)));
  pool.spawn(bounce(rounds, std::move(there.out), std::move(back.in), &total));
}

constexpr Word kTrips = 100'000;

Sample two_pools(int threads) {
  Pool far({.threads = threads});
  return on_workers([&](Pool& pool, Total& total) { bounce_off(far, kTrips, pool, total); })(
      threads);
}

using Clock = std::chrono::steady_clock;
constexpr Word kLoneMessages = 300;

Task<> note_delays(In<Clock::time_point> in, std::vector<double>* delays) {
  while (const auto sent = co_await in.next())
    delays->push_back(static_cast<double>((Clock::now() - *sent).count()));
}

// The median, from an outside thread to a pool that has gone to sleep.
Sample lone_messages(int threads) {
  std::vector<double> delays;
  Pool pool({.threads = threads});
  auto [in, out] = weft::channel<Clock::time_point>(kCapacity);
  pool.spawn(note_delays(std::move(in), &delays));
  for (Word i = 0; i < kLoneMessages; ++i) {
    std::this_thread::sleep_for(2ms);
    out.blocking_write(Clock::now());
  }
  out.reset();
  require(pool.wait());
  std::ranges::sort(delays);
  return {delays.at(delays.size() / 2), delays.size()};
}

Task<> count_under_lock(Total* total) {
  const weft::Mutex mutex;
  Word count = 0;
  for (Word i = 0; i < kValues; ++i) {
    const auto guard = co_await mutex.lock();
    ++count;
  }
  *total = count;
}

// In a fibre too, since the C library skips its atomic instructions while there is only one thread.
Task<> count_under_standard_lock(Total* total) {
  std::mutex mutex;
  Word count = 0;
  for (Word i = 0; i < kValues; ++i) {
    const std::lock_guard guard(mutex);
    ++count;
  }
  *total = count;
  co_return;
}

Contender locking(const char* name, Task<> (*count)(Total*), int threads) {
  return {
      name, [=] {
        return on_workers([=](Pool& pool, Total& total) { pool.spawn(count(&total)); })(threads);
      }};
}

std::vector<Workload> workloads() {
  const Word all = triangle(kValues);
  constexpr Word kRounds = kValues / 4;
  constexpr Word kLeaves = 1'000'000;
  const auto make_fib = [] { return fib(30); };
  return {
      beside_peers({"from_thread", "fromthread", kValues, all, 1.5, 1.5}, from_thread),
      beside_peers({"to_thread", "tothread", kValues, all, 0, 0, false}, to_thread),
      beside_peers({"shared_buffer", "shared", kValues, 4 * triangle(kValues / 4), 4, 5},
                   through_buffer<4>),
      beside_peers({"buffer", "buffered", kValues, all, 4, 5, true, true}, through_buffer<1>),
      beside_peers({"strings", "strings", kValues, 100 * kValues, 1.5, 3}, strings),
      beside_peers({"many", "buffered", kValues, all, 10, 10, false}, many),
      beside_peers({"many_from_thread", "fromthread", kValues, all, 10, 10, false},
                   many_from_thread),
      beside_peers({"timeout", "timeout", kValues, all, 4, 4, false}, timeouts),
      beside_peers({"request", "request", kRequests, kRequests, 4, 4}, requests),
      beside_peers({"deadline", "deadline", kRequests, kRequests, 5, 5}, deadlines),
      beside_peers({"rendezvous", "pingpong", kRounds, kRounds, 5, 5, true, true, 2 * kRounds},
                   [](Pool& pool, Total& total) { bounce_off(pool, kRounds, pool, total); }),
      beside_tbb(
          beside_peers({"fib", "fib", 30, 832'040, 0, 0, true, false, 1'346'268},
                       [=](Pool& pool, Total& total) { total = pool.submit(make_fib()).get(); }),
          make_fib, [](int threads) { return tbb_fib(threads, 30); }, 2),
      beside_tbb(
          {"queens", "ms", 1e6, constant(14'200), {}, {}}, [] { return queens({(1U << 12) - 1}); },
          [](int threads) { return tbb_queens(threads, 12); }, 0),
      beside_tbb(
          {"skynet_when_all", "ms", 1e6, constant(triangle(kLeaves)), {}, {}},
          [] { return sky(0, kLeaves); }, [](int threads) { return tbb_skynet(threads, kLeaves); },
          0),
      {"mutex",
       "ns to lock and unlock",
       kValues,
       constant(kValues),
       {locking("weft 1", count_under_lock, 1), locking("weft 2", count_under_lock, 2),
        locking("std::mutex", count_under_standard_lock, 1)},
       {{.over = "weft 1", .under = "std::mutex", .at_most = 2}}},
      {"two_pools",
       "ns a round trip",
       kTrips,
       constant(kTrips),
       {{"weft 1", [] { return two_pools(1); }}, {"weft 2", [] { return two_pools(2); }}},
       {}},
      {"lone_message",
       "us",
       1e3,
       constant(kLoneMessages),
       {{"weft 1", [] { return lone_messages(1); }}, {"weft 2", [] { return lone_messages(2); }}},
       {}},
  };
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) { return bench::run_all(argc, argv, bench::workloads()); }
