// Operators on each value, and those that change a flow's shape. A result has the time of the value
// that it came from.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <ranges>
#include <type_traits>
#include <utility>
#include <vector>

#include "weft/chips/internal/apply.h"
#include "weft/chips/internal/limits.h"
#include "weft/chips/internal/range_reader.h"
#include "weft/flow/stream.h"

namespace weft {
namespace internal {

template <typename T, typename U, typename F>
class MapStage final : public Stage {
 public:
  explicit MapStage(F function) : function_(std::move(function)) {}

  Batch* run(Batches in, Nanos& /*watermark*/) override {
    if (in.empty()) return nullptr;
    auto& batch = BatchOf<T>::of(*in.front());
    out_.clear();
    out_.fill(batch.size(), [this, cell = batch.cells.data()](std::size_t i) -> U {
      return consume(function_, cell[i].value);
    });
    out_.times.swap(batch.times);
    out_.positions.swap(batch.positions);
    batch.clear();
    return &out_;
  }

 private:
  F function_;
  BatchOf<U> out_;
};

template <typename T, typename F>
class FilterStage final : public Stage {
 public:
  explicit FilterStage(F function) : function_(std::move(function)) {}

  Batch* run(Batches in, Nanos& /*watermark*/) override {
    if (in.empty()) return nullptr;
    auto& batch = BatchOf<T>::of(*in.front());
    if (rows_.size() < batch.size()) rows_.resize(batch.size());
    std::uint32_t* const rows = rows_.data();
    std::size_t kept = 0;
    std::uint32_t row = 0;
    for (const Cell<T>& cell : batch.cells) {
      rows[kept] = row++;
      kept += std::invoke(function_, cell.value) ? 1 : 0;
    }
    batch.keep({rows, kept});
    return &batch;
  }

 private:
  F function_;
  std::vector<std::uint32_t> rows_;
};

template <typename R>
struct ElementOf {
  using Type = std::ranges::range_value_t<R>;
};
template <typename U>
struct ElementOf<std::optional<U>> {
  using Type = U;
};

template <typename T, typename U, typename F>
class FlatMapStage final : public Stage {
 public:
  explicit FlatMapStage(F function) : function_(std::move(function)) {}

  Batch* run(Batches in, Nanos& /*watermark*/) override {
    if (in.empty()) return nullptr;
    auto& batch = BatchOf<T>::of(*in.front());
    out_.clear();
    const bool timed = !batch.times.empty();
    const bool placed = !batch.positions.empty();
    for (std::size_t i = 0, count = batch.size(); i < count; ++i) {
      const auto add = [&](U&& value) {
        out_.add(std::move(value));
        if (timed) out_.times.push_back(batch.times[i]);
        if (placed) out_.positions.push_back(batch.positions[i]);
      };
      if constexpr (std::is_same_v<ResultOf<F, T>, std::optional<U>>) {
        if (std::optional<U> result = consume(function_, batch[i])) add(*std::move(result));
      } else {
        for (RangeReader<ResultOf<F, T>> all(consume(function_, batch[i])); all.next();)
          add(all.take());
      }
    }
    batch.clear();
    return &out_;
  }

 private:
  F function_;
  BatchOf<U> out_;
};

// Awaits `call(0)` to `call(count - 1)`, each while it holds one of the permits in `permits`.
Task<> call_each(std::size_t count, std::size_t bound, std::shared_ptr<void> permits,
                 std::function<Task<>(std::size_t)> call);
std::shared_ptr<void> make_permits(std::size_t count);

template <typename T, typename U, typename F>
class AsyncMapStage final : public Stage {
 public:
  AsyncMapStage(std::size_t bound, F function, const StageSetup& setup)
      : function_(std::move(function)), bound_(bound) {
    if (setup.lane == 0) setup.shared = make_permits(bound);
    permits_ = setup.shared;
  }

  Task<Batch*> run_waiting(Batches in, Nanos& /*watermark*/) override {
    if (in.empty()) co_return nullptr;
    auto& batch = BatchOf<T>::of(*in.front());
    std::vector<std::optional<U>> results(batch.size());
    co_await call_each(batch.size(), bound_, permits_,
                       [&](std::size_t i) { return call(function_, batch[i], results[i]); });
    out_.clear();
    out_.fill(results.size(), [&](std::size_t i) { return *std::move(results[i]); });
    out_.times.swap(batch.times);
    out_.positions.swap(batch.positions);
    co_return &out_;
  }

 private:
  static Task<> call(F function, T& value, std::optional<U>& result) {
    result.emplace(co_await consume(function, value));
  }

  const F function_;
  const std::size_t bound_;
  std::shared_ptr<void> permits_;
  BatchOf<U> out_;
};

// Adds an operator whose stage is an `S`, made from a copy of `function`.
template <typename S, typename F>
Inputs add_stage(const Inputs& inputs, const char* name, F function) {
  static_assert(std::is_copy_constructible_v<F>,
                "Each worker has its own copy of a flow's functions, so they must be copyable.");
  return add_to_each(
      inputs, {.name = name,
               .make = [function = std::move(function)](const StageSetup& /*setup*/) -> StagePtr {
                 return std::make_unique<S>(function);
               }});
}

}  // namespace internal

namespace flow {

// `f(x)` for each `x`.
template <typename F>
auto map(F f) {
  return internal::StepOf([f = std::move(f)]<typename T, typename Time, typename KeyOf>(
                              Flow<T, Time, KeyOf> flow) {
    using namespace internal;
    using U = ResultOf<F, T>;
    static_assert(!std::is_void_v<U>, "The function returns nothing: use weft::chips::procedure.");
    static_assert(!kIsTask<U>, "For a coroutine, use weft::flow::map_async.");
    return FlowAccess::make<U, Time, KeyAfterMap<KeyOf>>(
        add_stage<MapStage<T, U, F>>(FlowAccess::inputs(flow), "map", f));
  });
}

// The values for which `f(x)` is true.
template <typename F>
auto filter(F f) {
  return internal::StepOf(
      [f = std::move(f)]<typename T, typename Time, typename KeyOf>(Flow<T, Time, KeyOf> flow) {
        using namespace internal;
        return FlowAccess::make<T, Time>(
            add_stage<FilterStage<T, F>>(FlowAccess::inputs(flow), "filter", f),
            FlowAccess::key_of(flow));
      });
}

// Each element of `f(x)`, which is a range or a `std::optional`.
template <typename F>
auto flat_map(F f) {
  return internal::StepOf(
      [f = std::move(f)]<typename T, typename Time, typename KeyOf>(Flow<T, Time, KeyOf> flow) {
        using namespace internal;
        using U = typename ElementOf<ResultOf<F, T>>::Type;
        return FlowAccess::make<U, Time, KeyAfterMap<KeyOf>>(
            add_stage<FlatMapStage<T, U, F>>(FlowAccess::inputs(flow), "flat_map", f));
      });
}

// `co_await f(x)` for each `x`, in order, with at most `bound` calls (1 to 65,536) in progress for
// each input. It is for look-ups. A batch goes on when the last of its calls has returned.
template <typename F>
auto map_async(std::int64_t bound, F f) {
  return internal::StepOf(
      [most = internal::checked_fibres("flow::map_async", bound),
       f = std::move(f)]<typename T, typename Time, typename KeyOf>(Flow<T, Time, KeyOf> flow) {
        using namespace internal;
        static_assert(kIsTask<ResultOf<F, T>>,
                      "The function must return a weft::Task: or use flow::map.");
        using U = AwaitedResultOf<F, T>;
        const auto make = [most, f](const StageSetup& setup) -> StagePtr {
          return std::make_unique<AsyncMapStage<T, U, F>>(most, f, setup);
        };
        return FlowAccess::make<U, Time, KeyAfterMap<KeyOf>>(add_to_each(
            FlowAccess::inputs(flow), {.name = "map_async", .make = make, .waits = true}));
      });
}

// Gives each value the key `f(x)`, for the next operator that keeps state. `f` is a function or a
// pointer to a member, and the key is anything that Abseil can hash. `filter` and `timed` keep the
// key; after any other operator, give it again.
template <typename F>
auto key_by(F f) {
  return internal::StepOf(
      [f = std::move(f)]<typename T, typename Time, typename KeyOf>(Flow<T, Time, KeyOf> flow) {
        return internal::FlowAccess::make<T, Time>(internal::FlowAccess::inputs(flow), f);
      });
}

// The values of all, as they come. Each stays an input of its own, with its own watermark.
template <typename T, typename Time, typename KeyOf>
auto merge(const std::vector<Flow<T, Time, KeyOf>>& flows) {
  using namespace internal;
  if (flows.empty()) throw_usage_error("weft: flow::merge was given no flows");
  Inputs all;
  for (const auto& flow : flows) {
    all.insert(all.end(), FlowAccess::inputs(flow).begin(), FlowAccess::inputs(flow).end());
  }
  return FlowAccess::make<T, Time, KeyAfterMap<KeyOf>>(std::move(all));
}

// The same, of flows or sources.
template <typename First, typename Second, typename... Rest>
auto merge(First first, Second second, Rest... rest) {
  using namespace internal;
  return []<typename T, typename Time, typename KeyOf, typename... U, typename... Times,
            typename... Keys>(Flow<T, Time, KeyOf> one, Flow<U, Times, Keys>... others) {
    static_assert((std::is_same_v<T, U> && ...),
                  "Flows that are merged must have one type of value.");
    static_assert((std::is_same_v<Time, Times> && ...),
                  "Flows that are merged must all be timed, by one type of time, or none.");
    using Key =
        std::conditional_t<(std::is_same_v<KeyOf, NoKey> && ... && std::is_same_v<Keys, NoKey>),
                           NoKey, LostKey>;
    return merge(std::vector{FlowAccess::make<T, Time, Key>(FlowAccess::inputs(one)),
                             FlowAccess::make<T, Time, Key>(FlowAccess::inputs(others))...});
  }(as_flow(std::move(first)), as_flow(std::move(second)), as_flow(std::move(rest))...);
}

// Gives a copy of every value to each branch, and makes one job of them all. A branch is a sink, or
// steps piped into one: `flow::fork(flow::map(f) | first_sink, second_sink)`. The slowest sets the
// pace.
template <typename... Branches>
auto fork(Branches... branches) {
  return internal::StepOf([... branches = std::move(branches)](auto flow) {
    std::vector<internal::NodePtr> sinks;
    const auto add = [&sinks]<typename J>(const J& job) {
      static_assert(std::is_same_v<J, Job>, "Each branch of flow::fork must end in a sink.");
      const auto& more = internal::FlowAccess::sinks(job);
      sinks.insert(sinks.end(), more.begin(), more.end());
    };
    (add(flow | branches), ...);
    return internal::FlowAccess::job(std::move(sinks));
  });
}

}  // namespace flow
}  // namespace weft
