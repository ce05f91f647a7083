// What an operator needs for *stragglers*: values whose times are behind their marks, the
// watermarks at which they came. It takes its values in the order of those, and brings itself up to
// each one's mark first. So whether one is late depends on its own input alone.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <typeinfo>
#include <utility>
#include <variant>

#include "weft/flow/internal/graph.h"
#include "weft/flow/internal/times.h"

namespace weft::internal {

// How far behind its watermark an operator has forgotten. It never goes back, even if a later run
// keeps more.
struct Horizon {
  Nanos at(Nanos watermark) const { return std::max(restored, plus(watermark, -keep)); }

  Nanos keep = 0;
  Nanos restored = kNoTime;
};

// For a job that would pass some on from its checkpoint to operators that expect none.
[[noreturn]] void refuse_saved_stragglers();

// Those of one round.
template <typename T>
class LateValues {
 public:
  void add(T&& value, const Position& position, std::size_t row_bytes) {
    batch.add(std::move(value));
    batch.positions.push_back(position);
    batch.row_bytes = row_bytes;
  }

  BatchOf<T> batch;
};

// `find(value)` gives the side's own part of a `Value`, or null.
template <typename T, typename Value, typename Find>
LateSide late_side(Find /*find*/) {
  const auto has = [](Batch& late, std::size_t row) {
    return Find()(BatchOf<Value>::of(late)[row]) != nullptr;
  };
  const auto take = [](Batch& late, Rows rows) -> BatchPtr {
    auto own = std::make_unique<BatchOf<T>>();
    own->row_bytes = late.row_bytes;
    for (const std::uint32_t row : rows)
      own->add(std::move(*Find()(BatchOf<Value>::of(late)[row])));
    append_rows(own->positions, late.positions, rows);
    return own;
  };
  return {&typeid(T), has, take};
}

template <typename T>
LateSide late_side() {
  return late_side<T, T>([](T& value) { return std::addressof(value); });
}

// Of a join, whose values are `Either`.
template <std::size_t kSide, typename Either>
LateSide late_side() {
  return late_side<std::variant_alternative_t<kSide, Either>, Either>(
      [](Either& value) { return std::get_if<kSide>(&value); });
}

}  // namespace weft::internal
