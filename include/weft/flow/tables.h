// Looking values up in a *table*: a flow of rows, each of which replaces its key's last one. Both
// flows need `key_by`, with one type of key. The results have no key.
//
//   flow::latest_join(sales, rates, [](const Sale& sale, const Rate* rate) { ... },
//                     {.deletes = &Rate::withdrawn})
#pragma once

#include <algorithm>
#include <chrono>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>
#include <variant>

#include "weft/flow/internal/sides.h"
#include "weft/flow/internal/timeline.h"
#include "weft/flow/process.h"

namespace weft {
namespace flow {

// For `table_join`.
template <typename Row>
struct TableOptions {
  // Whether a row says that its key has none from then on.
  std::function<bool(const Row&)> deletes = nullptr;

  // With `disorder`, rows that have been replaced are kept for values this far behind their
  // watermark. One that is further behind is late if its row may have gone.
  Duration grace = std::chrono::seconds(0);
};

// For `latest_join`.
template <typename Row>
struct LatestOptions {
  // Whether a row says that its key has none from then on.
  std::function<bool(const Row&)> deletes = nullptr;

  // A file or stream says when it has given all that it had at the start, and any source does by
  // ending. A chip or pipe that goes on cannot, so it is taken to have once it is silent this long.
  Duration loaded_after = Duration::infinite();
};

}  // namespace flow

namespace internal {

// A value waits until the watermark has passed both its time and its mark.
template <typename A, typename B, typename F>
struct TableJoin {
  using State = std::pair<Timeline<A>, Timeline<B>>;
  static constexpr bool kJudges = true;

  template <typename Context>
  static bool is_late(State& state, const std::variant<A, B>& value, Context& context) {
    const Timeline<B>& rows = state.second;
    return value.index() == 0 && !rows.empty() &&
           ContextAccess::time(context) < rows.first_time() &&
           rows.first_time() <= horizon(context);
  }

  template <typename Context>
  void operator()(State& state, std::variant<A, B>&& value, Context& context) {
    auto& [waiting, rows] = state;
    const Nanos time = ContextAccess::time(context);
    if (value.index() == 0 || is_deletion(std::get<1>(value))) {
      ContextAccess::set_timer(context, std::max(time, ContextAccess::watermark(context)) + 1);
    }
    if (value.index() == 0) return void(waiting.insert(time, std::get<0>(std::move(value))));
    rows.insert(time, std::get<1>(std::move(value)));
    rows.forget_before_latest(
        std::min(horizon(context), waiting.empty() ? kEndOfTime : waiting.first_time()));
  }

  // Its timers.
  template <typename Context>
  void operator()(State& state, Context& context) {
    auto& [waiting, rows] = state;
    const Nanos passed = ContextAccess::time(context) - 1;
    ContextAccess::step_back(context);
    for (; !waiting.empty() && waiting.first_time() <= passed; waiting.pop_front()) {
      if (ContextAccess::pauses(context)) return;
      const B* row = rows.latest(waiting.first_time());
      if (row != nullptr && is_deletion(*row)) row = nullptr;
      ContextAccess::emit(context, waiting.first_time(),
                          std::invoke(f, std::as_const(waiting.front()), row));
    }
    // A straggler could be from before a deletion.
    if (deletes && !ContextAccess::has_stragglers(context)) {
      rows.forget_before_latest(passed);
      if (!rows.empty() && rows.first_time() <= passed && deletes(rows.front())) rows.pop_front();
    }
    if (waiting.empty() && rows.empty()) context.clear();
  }

  static bool keeps_stragglers(const State& state, Nanos watermark) {
    return !state.first.empty() && state.first.first_time() < watermark;
  }

  // It may have kept values that had had their results.
  static void tidy_format_1(State& state, Nanos watermark) { state.first.forget_before(watermark); }

  template <typename Context>
  static Nanos horizon(const Context& context) {
    return ContextAccess::horizon(context).at(ContextAccess::watermark(context));
  }
  bool is_deletion(const B& row) const { return deletes && deletes(row); }

  F f;
  std::function<bool(const B&)> deletes;
};

}  // namespace internal

namespace flow {

// `f(a, row)` for each `a` of `stream`, with its time. `row` points to the latest value of `table`
// that has the same key and is no later than `a`, or is null if there is none. Both flows need
// `timed`. A result comes once both their watermarks have passed `a`, so for a table that seldom
// changes use `latest_join`. With `disorder` no row is late: it applies to the values that follow
// it. Each key's latest row is kept for ever.
template <typename A, typename Time, typename KeyA, typename B, typename TimeB, typename KeyB,
          typename F>
auto table_join(const Flow<A, Time, KeyA>& stream, const Flow<B, TimeB, KeyB>& table, F f,
                const TableOptions<std::type_identity_t<B>>& options = {}) {
  using namespace internal;
  using Result = std::remove_cvref_t<std::invoke_result_t<F&, const A&, const B*>>;
  using Join = TableJoin<A, B, F>;
  const Join join{std::move(f), options.deletes};
  const Expiry expiry = {.keep = checked_span("a grace", options.grace, /*may_be_zero=*/true)};
  const Inputs joined =
      add_process<Result>(side_by_side(stream, table), "table_join", KeyedOperator::Order::kResults,
                          typename Join::State(), join, join, expiry);
  return FlowAccess::make<Result, Time>(as_join<B>(joined, stream));
}

// `f(a, row)` for each `a` of `stream`, at once, with the row that came last for its key, or null.
// Neither flow needs times, and the table's do not count. At each start the stream waits until the
// table has given all that it has so far. After that, which row a value meets depends on timing.
template <typename A, typename Time, typename KeyA, typename B, typename TimeB, typename KeyB,
          typename F>
auto latest_join(const Flow<A, Time, KeyA>& stream, const Flow<B, TimeB, KeyB>& table, F f,
                 const LatestOptions<std::type_identity_t<B>>& options = {}) {
  using namespace internal;
  using Result = std::remove_cvref_t<std::invoke_result_t<F&, const A&, const B*>>;
  check_side_input(table);
  const auto on_value = [f = std::move(f), deletes = options.deletes](std::optional<B>& row,
                                                                      std::variant<A, B>&& value,
                                                                      auto& context) mutable {
    if (value.index() == 0) {
      const B* const found = row ? &*row : nullptr;
      context.emit(std::invoke(f, std::as_const(std::get<0>(value)), found));
    } else if (deletes && deletes(std::get<1>(value))) {
      row.reset();
    } else {
      row.emplace(std::get<1>(std::move(value)));
    }
    if (!row) context.clear();
  };
  const Inputs joined = add_process<Result>(by_either_key(stream, table), "latest_join",
                                            KeyedOperator::Order::kResults, std::optional<B>(),
                                            on_value, NoTimers(), {});
  return FlowAccess::make<Result, Time>(with_merge(
      as_join<B>(joined, stream),
      {.side_inputs = FlowAccess::inputs(table).size(), .loaded_after = options.loaded_after}));
}

}  // namespace flow
}  // namespace weft
