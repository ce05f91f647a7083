// The values of the simulator's flows.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>

#include "stress/flow_graph.h"
#include "stress/flow_model.h"
#include "weft/flow/flow.h"

namespace stress {

namespace flow = weft::flow;
using model::mix;
using model::Time;
using model::Value;
// The unit of times. It is not the nanoseconds that operators count in, which no answer may show.
using Ms = std::chrono::milliseconds;

struct Counted {
  Counted() noexcept {
    const std::int64_t count = Census::alive.fetch_add(1, std::memory_order_relaxed) + 1;
    if (count > Census::peak.load(std::memory_order_relaxed)) {
      Census::peak.store(count, std::memory_order_relaxed);
    }
  }
  Counted(const Counted& /*other*/) noexcept : Counted() {}
  Counted& operator=(const Counted&) = default;
  ~Counted() { Census::alive.fetch_sub(1, std::memory_order_relaxed); }
};

struct Item {
  template <typename Archive>
  void serialize(Archive& archive) {
    archive(value.key, value.time, value.tag, padding);
  }

  Value value;
  std::string padding = {};
  Counted counted = {};
};

inline Item item_of(const Value& value) {
  return {value, std::string(value.tag % 16 == 0 ? 300 : 0, 'x')};
}

// Abseil would hash it differently in each process.
struct Key {
  bool operator==(const Key&) const = default;
  template <typename H>
  friend H AbslHashValue(H state, const Key& key) {
    return H::combine(std::move(state), key.number);
  }
  template <typename Archive>
  void serialize(Archive& archive) {
    archive(number);
  }

  int number = 0;
};

inline std::uint64_t key_order(int key) { return weft::internal::stable_hash(Key{key}); }

inline std::string line_of(const Value& value) {
  return std::to_string(value.key) + ' ' + std::to_string(value.time) + ' ' +
         std::to_string(value.tag);
}

using Items = weft::Flow<Item, Ms>;

inline auto keyed(const Items& items) {
  return items | flow::key_by([](const Item& it) { return Key{it.value.key}; });
}

inline auto as_lines() {
  return flow::map([](const Item& it) { return line_of(it.value); });
}

// A flow, and what each of its inputs has.
struct Twin {
  Items items;
  model::Inputs inputs;
  // The model has those as one input, in their merged order. So they may not be timed again.
  bool has_partitions = false;
};

// An operator with keys, and what it writes unless that is too much.
struct Keyed {
  Items items;
  std::optional<model::Stream> results;
  std::string description;
};

// Random ones. They are in flow_operators.cc.
Keyed some_windows(Random& random, const Twin& in);
Keyed some_join(Random& random, const Twin& left, const Twin& right);

}  // namespace stress
