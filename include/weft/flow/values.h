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
#include <tuple>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "weft/chips/internal/apply.h"
#include "weft/chips/internal/limits.h"
#include "weft/chips/internal/range_reader.h"
#include "weft/flow/stream.h"

namespace weft {
namespace internal {

// Where a stage that gives pieces has come to in its one batch.
class Bookmark {
 public:
  // `out` has a result for each row from here on. It gives them their rows' times and positions.
  Batch* pass(Batch& in, Batch& out, Front& front);
  // The same once `row` has been moved on, and `out` has those.
  void pause_or_finish(Batch& in, const Batch& out, Front& front);

  std::size_t row = 0;
};

template <typename T, typename U, typename F>
class MapStage final : public Stage {
 public:
  // Otherwise its results take little more room than its input, which is a piece already.
  static constexpr bool kPauses = kMayHaveHeap<U> || kRowBytes<U> > 4 * kRowBytes<T>;

  MapStage(F function, const StageSetup& setup)
      : function_(std::move(function)), piece_bytes_(kPauses ? setup.piece_bytes : kAnyBytes) {}

  Batch* run(Batches in, Front& front) override {
    if (in.empty()) return nullptr;
    auto& batch = BatchOf<T>::of(*in.front());
    out_.clear();
    out_.fill(batch.size() - next_.row, piece_bytes_,
              [this, cell = batch.cells.data() + next_.row](std::size_t i) -> U {
                return consume(function_, cell[i].value);
              });
    return next_.pass(batch, out_, front);
  }

 private:
  F function_;
  const std::size_t piece_bytes_;
  Bookmark next_;
  BatchOf<U> out_;
};

template <typename T, typename F>
class FilterStage final : public Stage {
 public:
  FilterStage(F function, const StageSetup& /*setup*/) : function_(std::move(function)) {}

  Batch* run(Batches in, Front& /*front*/) override {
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
  FlatMapStage(F function, const StageSetup& setup)
      : function_(std::move(function)), piece_bytes_(setup.piece_bytes) {}

  Batch* run(Batches in, Front& front) override {
    if (in.empty()) return nullptr;
    auto& batch = BatchOf<T>::of(*in.front());
    out_.clear();
    const bool timed = !batch.times.empty();
    const bool placed = !batch.positions.empty();
    std::size_t bytes = 0;
    std::size_t row = next_.row;
    const auto add = [&](U&& value) {
      bytes += bytes_in_flight(value);
      out_.add(std::move(value));
      if (timed) out_.times.push_back(batch.times[row]);
      if (placed) out_.positions.push_back(batch.positions[row]);
    };
    for (const std::size_t count = batch.size(), most = piece_bytes_;
         row < count && bytes <= most;) {
      if constexpr (kOptional) {
        if (std::optional<U> result = consume(function_, batch[row])) add(*std::move(result));
      } else {
        if (!rest_) rest_.emplace(consume(function_, batch[row]));
        while (bytes <= most && rest_->next()) add(rest_->take());
        if (bytes > most) break;
        rest_.reset();
      }
      ++row;
    }
    if (bytes > 0) out_.row_bytes = bytes / out_.size();
    next_.row = row;
    next_.pause_or_finish(batch, out_, front);
    return &out_;
  }

 private:
  static constexpr bool kOptional = std::is_same_v<ResultOf<F, T>, std::optional<U>>;

  F function_;
  const std::size_t piece_bytes_;
  Bookmark next_;
  std::optional<RangeReader<std::conditional_t<kOptional, std::span<int>, ResultOf<F, T>>>> rest_;
  BatchOf<U> out_;
};

// Awaits `call(0)` to `call(count - 1)`, each while it holds one of the permits in `permits`. They
// give the bytes of their results, and it begins no more past `most_bytes`. It gives how many it
// made.
Task<std::size_t> call_each(std::size_t count, std::size_t bound, std::size_t most_bytes,
                            std::shared_ptr<void> permits,
                            std::function<Task<std::size_t>(std::size_t)> call);
std::shared_ptr<void> make_permits(std::size_t count);

template <typename T, typename U, typename F>
class AsyncMapStage final : public Stage {
 public:
  AsyncMapStage(std::size_t bound, F function, const StageSetup& setup)
      : function_(std::move(function)), bound_(bound), piece_bytes_(setup.piece_bytes) {
    if (setup.lane == 0) setup.shared = make_permits(bound);
    permits_ = setup.shared;
  }

  bool waits() const override { return true; }

  Task<Batch*> run_waiting(Batches in, Front& front) override {
    if (in.empty()) co_return nullptr;
    auto& batch = BatchOf<T>::of(*in.front());
    if (results_.size() < batch.size()) results_ = std::vector<std::optional<U>>(batch.size());
    const std::size_t count = co_await call_each(
        batch.size() - next_.row, bound_, piece_bytes_, permits_,
        [&](std::size_t i) { return call(function_, batch[next_.row + i], results_[i]); });
    out_.clear();
    out_.fill(count, kAnyBytes, [&](std::size_t i) {
      U result = *std::move(results_[i]);
      results_[i].reset();
      return result;
    });
    co_return next_.pass(batch, out_, front);
  }

 private:
  static Task<std::size_t> call(F function, T& value, std::optional<U>& result) {
    result.emplace(co_await consume(function, value));
    co_return bytes_in_flight(*result);
  }

  const F function_;
  const std::size_t bound_;
  const std::size_t piece_bytes_;
  std::vector<std::optional<U>> results_;
  Bookmark next_;
  std::shared_ptr<void> permits_;
  BatchOf<U> out_;
};

// Makes stages of type `S`, each from a copy of `function`.
template <typename S, typename F>
MakeStage stage_maker(F function) {
  static_assert(std::is_copy_constructible_v<F>,
                "Each worker has its own copy of a flow's functions, so they must be copyable.");
  return [function = std::move(function)](const StageSetup& setup) -> StagePtr {
    return std::make_unique<S>(function, setup);
  };
}

template <typename F>
auto flat_map_step(F f, const char* name, bool ends_join) {
  return StepOf([=]<typename T, typename Time, typename KeyOf>(Flow<T, Time, KeyOf> flow) {
    using U = typename ElementOf<ResultOf<F, T>>::Type;
    return FlowAccess::make<U, Time, KeyAfterMap<KeyOf>>(
        add_to_each(FlowAccess::inputs(flow), name,
                    PerValueOperator{.make = stage_maker<FlatMapStage<T, U, F>>(f),
                                     .pauses = true,
                                     .multiplies = true,
                                     .ends_join = ends_join}));
  });
}

template <std::size_t kIndex, typename Variant>
std::optional<std::variant_alternative_t<kIndex, Variant>> take_alternative(Variant&& value) {
  if (value.index() != kIndex) return std::nullopt;
  return std::make_optional(std::get<kIndex>(std::forward<Variant>(value)));
}

}  // namespace internal

namespace flow {

// `f(x)` for each `x`.
template <typename F>
auto map(F f) {
  return internal::StepOf(
      [f = std::move(f)]<typename T, typename Time, typename KeyOf>(Flow<T, Time, KeyOf> flow) {
        using namespace internal;
        if constexpr (std::is_invocable_v<F&, T&&> || std::is_invocable_v<F&, T&>) {
          using U = ResultOf<F, T>;
          static_assert(!std::is_void_v<U>,
                        "The function returns nothing: use weft::chips::procedure.");
          static_assert(!kIsTask<U>, "For a coroutine, use weft::flow::map_async.");
          using S = MapStage<T, U, F>;
          return FlowAccess::make<U, Time, KeyAfterMap<KeyOf>>(add_to_each(
              FlowAccess::inputs(flow), "map", PerValueOperator{stage_maker<S>(f), S::kPauses}));
        } else {
          static_assert(
              kNever<T>,
              "The function or member pointer of flow::map does not fit the values of this flow.");
          return flow;
        }
      });
}

// The values for which `f(x)` is true.
template <typename F>
auto filter(F f) {
  return internal::StepOf([f = std::move(f)]<typename T, typename Time, typename KeyOf>(
                              Flow<T, Time, KeyOf> flow) {
    using namespace internal;
    if constexpr (std::is_invocable_v<F&, const T&>) {
      return FlowAccess::make<T, Time>(
          add_to_each(FlowAccess::inputs(flow), "filter",
                      PerValueOperator{stage_maker<FilterStage<T, F>>(f)}),
          FlowAccess::key_of(flow));
    } else {
      static_assert(
          kNever<T>,
          "The function or member pointer of flow::filter does not fit the values of this flow.");
      return flow;
    }
  });
}

// Each element of `f(x)`, which is a range or a `std::optional`. A view is read only as fast as its
// elements are used, so it may be of any length.
template <typename F>
auto flat_map(F f) {
  return internal::flat_map_step(std::move(f), "flat_map", /*ends_join=*/false);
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
        return FlowAccess::make<U, Time, KeyAfterMap<KeyOf>>(
            add_to_each(FlowAccess::inputs(flow), "map_async",
                        PerValueOperator{.make = make, .pauses = true, .least_round = 4 * most}));
      });
}

// Gives each value the key `f(x)`, for the next operator that keeps state. `f` is a function or a
// pointer to a member, and the key is anything that Abseil can hash, or that has `fields`. `filter`
// and `timed` keep the key; after any other operator, give it again.
template <typename F>
auto key_by(F f) {
  return internal::StepOf([f = std::move(f)]<typename T, typename Time, typename KeyOf>(
                              Flow<T, Time, KeyOf> flow) {
    using namespace internal;
    if constexpr (!std::is_invocable_v<F&, const T&>) {
      static_assert(
          kNever<T>,
          "The function or member pointer of flow::key_by does not fit the values of this flow.");
      return FlowAccess::make<T, Time, WrongKey>(FlowAccess::inputs(flow));
    } else if constexpr (!is_key<KeyType<F, T>>()) {
      return FlowAccess::make<T, Time, UnhashableKey>(FlowAccess::inputs(flow));
    } else {
      return FlowAccess::make<T, Time>(FlowAccess::inputs(flow), f);
    }
  });
}

// The values of all. Each stays an input of its own, with its own watermark.
//
// If they have times, a sink or a `process` gets them in the order of those watermarks, so a value
// waits until every input has passed it. If they have none, it gets them as they come.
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

// For a flow of `std::variant`s: a tuple with a flow for each of their types. It is how a `process`
// or a `map` has side outputs. Those of a flow that no job uses are dropped.
//
//   auto [sales, errors] = lines | flow::map(parse) | flow::split();
inline auto split() {
  return internal::StepOf([]<typename T, typename Time, typename KeyOf>(Flow<T, Time, KeyOf> flow) {
    static_assert(
        requires { std::variant_size<T>::value; }, "flow::split needs a flow of std::variant.");
    return [&]<std::size_t... kIndex>(std::index_sequence<kIndex...>) {
      return std::tuple(flow |
                        internal::flat_map_step(internal::take_alternative<kIndex, T>, "split",
                                                /*ends_join=*/false)...);
    }(std::make_index_sequence<std::variant_size_v<T>>());
  });
}

// One job of several, which starts, fails and is checkpointed as a whole. A flow that they share is
// computed once. Apply `with` and `checkpointed` to the result: it throws `std::invalid_argument`
// if a part has had either.
[[nodiscard]] Job together(const std::vector<Job>& jobs);
template <typename... Jobs>
[[nodiscard]] Job together(const Job& first, const Jobs&... rest) {
  static_assert((std::is_same_v<Jobs, Job> && ...),
                "Each part of flow::together must be a flow that is piped into a sink.");
  return together(std::vector<Job>{first, rest...});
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
