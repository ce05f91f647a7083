// What an operator needs for *stragglers*: values whose times are behind their marks, the
// watermarks at which they came. It takes its values in the order of those, and brings itself up to
// each one's mark first. So whether one is late depends on its own input alone.
#pragma once

#include <algorithm>
#include <cstddef>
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

template <typename T>
LateSide late_side() {
  return {&typeid(T), [](Batch& late) { return late.take(); }};
}

// Of a join, whose values are `Either`.
template <std::size_t kSide, typename Either>
LateSide late_side() {
  using T = std::variant_alternative_t<kSide, Either>;
  const auto take = [](Batch& late) -> BatchPtr {
    auto own = std::make_unique<BatchOf<T>>();
    own->row_bytes = late.row_bytes;
    for (std::size_t row = 0; row < late.size(); ++row) {
      T* const value = std::get_if<kSide>(&BatchOf<Either>::of(late)[row]);
      if (value == nullptr) continue;
      own->add(std::move(*value));
      own->positions.push_back(late.positions[row]);
    }
    return own;
  };
  return {&typeid(T), take};
}

}  // namespace weft::internal
