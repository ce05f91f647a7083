// What workers do to each other: loops that a second one could slow down, and the latency of
// requests beside a job that fills them all.
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <stop_token>
#include <string>
#include <thread>
#include <vector>

#include "bench/fibres.h"
#include "weft/io/stream.h"

namespace bench {
namespace {

using namespace std::chrono_literals;
using weft::Task;
using Clock = std::chrono::steady_clock;

constexpr Word kTurns = 2'000'000;
constexpr Word kContenders = 8;

template <typename Make>
Task<> contend(Make make, Word* result) {
  std::vector<Task<Word>> tasks(kContenders);
  for (Task<Word>& task : tasks) task = make();
  const std::vector<Word> counts = co_await weft::when_all(tasks);
  for (const Word count : counts) *result += count;
}

Task<Word> count_under(const weft::Mutex& mutex, Word& count) {
  for (Word i = 0; i < kTurns / kContenders; ++i) {
    const auto guard = co_await mutex.lock();
    ++count;
  }
  co_return 0;
}

Task<> contended_mutex(Word* result) {
  const weft::Mutex mutex;
  co_await contend([&] { return count_under(mutex, *result); }, result);
}

Task<Word> look_at(weft::Traced<Word> shared) { co_return *shared; }

Task<Word> copy_often(weft::Traced<Word> shared) {
  Word sum = 0;
  for (Word i = 0; i < kTurns / kContenders; ++i) sum += co_await look_at(shared);
  co_return sum;
}

Task<> traced_copies(Word* result) {
  const auto shared = weft::make_traced<Word>(1);
  co_await contend([&] { return copy_often(shared); }, result);
}

Task<Word> one() { co_return 1; }

Task<> small_forks(Word* result) {
  for (Word i = 0; i < kTurns / 2; ++i) {
    const auto [a, b] = co_await weft::when_all(one(), one());
    *result += a + b;
  }
}

Task<> wide_forks(Word* result) {
  std::vector<Task<Word>> tasks(1000);
  for (Word i = 0; i < kTurns / tasks.size(); ++i) {
    for (Task<Word>& task : tasks) task = one();
    const std::vector<Word> ones = co_await weft::when_all(tasks);
    for (const Word value : ones) *result += value;
  }
}

Workload on_one_and_two(const char* name, Task<> (*work)(Word*)) {
  return {
      name,
      "ns a turn",
      kTurns,
      constant(kTurns),
      {{"weft 1", [=] { return on_pool(1, work); }}, {"weft 2", [=] { return on_pool(2, work); }}},
      {}};
}

// The Go peer has the same job and the same client.
constexpr Word kRequests = 500;
constexpr auto kSliceOfJob = 100us;
constexpr int kJobsForEachWorker = 4;

Task<> job(std::stop_token stop) {
  while (!stop.stop_requested()) {
    for (const auto end = Clock::now() + kSliceOfJob; Clock::now() < end;) {
    }
    co_await weft::yield();
  }
}

Task<> answer(weft::io::Stream client) {
  for (;;) {
    const std::string request = (co_await client.read_chunk()).value();
    if (request.empty()) co_return;
    require(co_await client.write(request));
  }
}

// The 99th percentile of the time for a byte to go through a local socket and back.
Sample requests_beside_job(int threads) {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data()) != 0)
    require(absl::UnknownError("socketpair"));
  weft::Pool pool({.threads = threads});
  pool.spawn(answer(weft::io::Stream::adopt(ends[0]).value()));
  for (int i = 0; i < kJobsForEachWorker * threads; ++i) pool.spawn(job(pool.stop_token()));
  std::vector<double> delays;
  for (char byte = 'x'; delays.size() < kRequests;) {
    std::this_thread::sleep_for(500us);
    const auto sent = Clock::now();
    if (write(ends[1], &byte, 1) != 1 || read(ends[1], &byte, 1) != 1 || byte != 'x') break;
    delays.push_back(static_cast<double>((Clock::now() - sent).count()));
  }
  close(ends[1]);
  require(pool.shutdown(10s));
  std::ranges::sort(delays);
  return {delays.at(delays.size() * 99 / 100), delays.size()};
}

std::vector<Workload> workloads() {
  Workload latency = {"beside_job", "us for 99% of requests", 1e3, constant(kRequests), {}, {}};
  // With two workers the client has no CPU of its own, so they are not compared with one.
  for (const int threads : {1, 2}) {
    const std::string n = " on " + std::to_string(threads) + " busy";
    latency.contenders.push_back({"weft" + n, [=] { return requests_beside_job(threads); }});
    latency.contenders.push_back({"go" + n, [=] { return go(threads, "besidejob", kRequests); }});
    latency.ratios.push_back({"go" + n, "weft" + n, 1});
  }
  return {on_one_and_two("contended_mutex", contended_mutex),
          on_one_and_two("traced_copies", traced_copies),
          on_one_and_two("small_forks", small_forks), on_one_and_two("wide_forks", wide_forks),
          latency};
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) { return bench::run_all(argc, argv, bench::workloads()); }
