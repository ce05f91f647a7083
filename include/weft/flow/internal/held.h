// Saving and loading the values that wait in front of an operator for its other inputs.
#pragma once

#include <cstddef>
#include <memory>

#include "weft/flow/internal/describe.h"
#include "weft/flow/internal/format_1.h"
#include "weft/flow/internal/graph.h"

namespace weft::internal {

template <typename T>
inline constexpr HeldValues kHeldValues = {
    is_savable<T>(),
    [](SchemaBuilder& builder) { return builder.whole<T>(); },
    old_shape<T>,
    []() -> BatchPtr { return std::make_unique<BatchOf<T>>(); },
    [](Saver& saver, const Batch& batch, std::size_t row) {
      if constexpr (is_savable<T>()) saver(static_cast<const BatchOf<T>&>(batch).cells[row].value);
    },
    [](Loader& loader, Batch& batch) -> std::size_t {
      if constexpr (is_savable<T>()) BatchOf<T>::of(batch).add(loader.next<T>());
      return bytes_in_flight(BatchOf<T>::of(batch).cells.back().value);
    }};

// The same for a sink, whose values need not be savable.
template <typename T>
constexpr const HeldValues* held_for_sink() {
  if constexpr (!HasConstSerialize<T> || HasFields<T>) {
    if constexpr (is_savable<T>()) return &kHeldValues<T>;
  }
  return &kHeldValues<void*>;
}

}  // namespace weft::internal
