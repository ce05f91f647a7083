// The states of each pane of time. A value is added to one pane, however many windows it is in.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <utility>

#include "weft/flow/internal/grid.h"
#include "weft/flow/internal/table.h"

namespace weft::internal {

template <typename A>
class Panes {
 public:
  using Pane = Table<typename A::Key, typename A::State>;

  Panes(A aggregation, const Grid& of, const Saving& saving = {})
      : how(std::move(aggregation)), grid(of), saving_(saving) {}

  // Calls `visit(pane, row)` for each row, whose key is `key_at(row)`. Values mostly come in order,
  // so the pane seldom changes.
  template <typename KeyAt, typename Visit>
  void for_each_row(const Batch& batch, KeyAt key_at, Visit visit) {
    const Nanos* const times = batch.times.data();
    for (std::size_t row = 0, count = batch.times.size(); row < count;) {
      const TimeSpan span = grid.pane_at(times[row]);
      const Nanos start = span.start;
      const auto length = static_cast<std::uint64_t>(span.end - start);
      Pane& pane = at(start);
      const std::size_t prefetched = is_worth_prefetching(pane) ? count : 0;
      row = pane.run([=](auto& table) {
        std::size_t next = row;
        do {
          table.look_ahead(key_at, next, prefetched);
          visit(table, next++);
        } while (next < count &&
                 static_cast<std::uint64_t>(times[next]) - static_cast<std::uint64_t>(start) <
                     length);
        return next;
      });
    }
  }

  void add(Batch& batch) {
    const auto* const cells = BatchOf<typename A::Value>::of(batch).cells.data();
    const auto key_at = [this, cells](std::size_t row) -> decltype(auto) {
      return key_of(how.key_function, cells[row].value);
    };
    for_each_row(batch, key_at,
                 [this, cells, key_at](auto& pane, std::size_t row) __attribute__((always_inline)) {
                   const auto entry = pane.change(key_at(row), [this] { return how.start(); });
                   how.aggregator.add(entry->second, cells[row].value);
                 });
  }

  Pane& at(Nanos start) {
    const auto [entry, fresh] = open.try_emplace(start, saving_);
    // It saves growing, and each pane that closes pays for one.
    if (fresh) entry->second.reserve(std::exchange(usual_size_, 0));
    return entry->second;
  }

  void erase_first() {
    Pane& pane = open.begin()->second;
    pane.settle();
    usual_size_ = pane.size();
    open.erase(open.begin());
  }

  A how;
  const Grid grid;
  std::map<Nanos, Pane> open;  // By start.

 private:
  const Saving saving_;
  std::size_t usual_size_ = 0;
};

template <typename A>
using Partial = std::pair<typename A::Key, typename A::State>;

}  // namespace weft::internal
