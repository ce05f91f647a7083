// Mapping on several fibres, and so, on a pool, on several threads.
//
//   source | weft::chips::parallel(pool.threads(), compress) | sink
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

#include "weft/chips/internal/apply.h"
#include "weft/chips/internal/limits.h"
#include "weft/chips/pipe.h"
#include "weft/core/spawn.h"

namespace weft {
namespace internal {

inline constexpr std::size_t kLargestBatch = 64;
inline constexpr std::size_t kBatchesPerFibre = 4;

// How many values to map at a time, so that moving them between cores is a small part of the work.
class BatchSize {
 public:
  // Relaxed: any size is correct.
  std::size_t get() const noexcept { return size_.load(std::memory_order_relaxed); }
  void record(std::size_t values, std::chrono::nanoseconds took) noexcept;

 private:
  std::atomic<std::size_t> size_ = 1;
};

namespace bodies {

template <typename T, typename U>
struct Job {
  std::vector<T> values;
  Out<std::vector<U>> results;
};

template <typename T, typename U, typename F>
Task<> map_jobs(F f, std::shared_ptr<BatchSize> batch_size, In<Job<T, U>> jobs) {
  for (;;) {
    Job<T, U> job = co_await jobs.read();
    std::vector<U> results;
    results.reserve(job.values.size());
    if constexpr (kIsTask<ResultOf<F, T>>) {
      T value = std::move(job.values.front());
      results.push_back(co_await consume(f, value));
    } else {
      const auto start = std::chrono::steady_clock::now();
      for (std::size_t i = 0; i < job.values.size(); ++i) {
        T value = std::move(job.values[i]);
        results.push_back(consume(f, value));
      }
      batch_size->record(results.size(), std::chrono::steady_clock::now() - start);
    }
    co_await job.results.write(std::move(results));
    // The stages around this one run here and now, while the other fibres still have jobs.
    co_await yield();
  }
}

template <typename U>
Task<> write_in_order(In<In<std::vector<U>>> order, Out<U> out) {
  for (;;) {
    const In<std::vector<U>> pending = co_await order.read();
    std::vector<U> results = co_await pending.read();
    for (std::size_t i = 0; i < results.size(); ++i) {
      U result = std::move(results[i]);
      co_await out.write(std::move(result));
    }
  }
}

// Each batch has a channel for its results, and those channels queue in the order of the input.
template <typename T, typename U, typename F>
Task<> parallel(std::size_t fibres, F f, In<T> in, Out<U> out) {
  const auto batch_size = std::make_shared<BatchSize>();
  Channel<Job<T, U>> jobs = channel<Job<T, U>>(kBatchesPerFibre * fibres);
  Channel<In<std::vector<U>>> order = channel<In<std::vector<U>>>(kBatchesPerFibre * fibres);
  for (std::size_t i = 0; i < fibres; ++i) spawn(map_jobs<T, U, F>(f, batch_size, jobs.in));
  jobs.in.reset();
  spawn(write_in_order<U>(std::move(order.in), std::move(out)));

  for (;;) {
    Job<T, U> job;
    job.values.push_back(co_await in.read());
    const std::size_t size = batch_size->get();
    job.values.reserve(size);
    while (job.values.size() < size) {
      std::optional<T> value = in.try_read();
      if (!value) break;
      job.values.push_back(*std::move(value));
    }
    Channel<std::vector<U>> results = channel<std::vector<U>>(1);
    job.results = std::move(results.out);
    co_await order.out.write(std::move(results.in));
    co_await jobs.out.write(std::move(job));
  }
}

template <typename T, typename U, typename F>
Task<> map_each(F f, In<T> in, Out<U> out) {
  for (;;) {
    T value = co_await in.read();
    if constexpr (kIsTask<ResultOf<F, T>>) {
      U result = co_await consume(f, value);
      co_await out.write(std::move(result));
    } else {
      U result = consume(f, value);
      co_await out.write(std::move(result));
    }
  }
}

template <typename T, typename U, typename F>
Task<> parallel_unordered(std::size_t fibres, F f, In<T> in, Out<U> out) {
  for (std::size_t i = 0; i < fibres; ++i) spawn(map_each<T, U, F>(f, in, out));
  co_return;
}

}  // namespace bodies
}  // namespace internal

namespace chips {

// Writes `f(x)` for each `x`, in the order of the input, from `fibres` copies of `f` (1 to 65,536).
// `f` may be a coroutine that returns `Task<U>`.
//
// Values that are quick to map go in batches of up to 64, made only of those that are there
// already, so none waits for another to arrive. It reads at most 64 values and 4 * `fibres` + 2
// batches ahead of its output.
template <typename Given = internal::Deduced, typename F>
auto parallel(std::int64_t fibres, F f) {
  return internal::for_input<internal::Input<Given, F>>(
      [count = internal::checked_fibres("parallel", fibres),
       f = std::move(f)]<typename T>(std::type_identity<T>) mutable {
        using U = internal::AwaitedResultOf<F, T>;
        return internal::make_chip<In<T>, Out<U>>({"parallel", "", internal::kLargestBatch},
                                                  internal::bodies::parallel<T, U, F>, count,
                                                  std::move(f));
      });
}

// As `parallel`, but writes each result as soon as it has it, and holds one value for each fibre.
template <typename Given = internal::Deduced, typename F>
auto parallel_unordered(std::int64_t fibres, F f) {
  return internal::for_input<internal::Input<Given, F>>(
      [count = internal::checked_fibres("parallel_unordered", fibres),
       f = std::move(f)]<typename T>(std::type_identity<T>) mutable {
        using U = internal::AwaitedResultOf<F, T>;
        return internal::make_chip<In<T>, Out<U>>("parallel_unordered",
                                                  internal::bodies::parallel_unordered<T, U, F>,
                                                  count, std::move(f));
      });
}

}  // namespace chips
}  // namespace weft
