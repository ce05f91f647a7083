// What a flow's operators give, worked out by plain loops over whole inputs.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <optional>
#include <utility>
#include <vector>

namespace stress::model {

using Time = std::int64_t;
inline constexpr Time kNever = std::numeric_limits<Time>::min();
inline constexpr Time kForever = std::numeric_limits<Time>::max();

// No stream may be longer. An operator that would make one gives nothing.
inline constexpr std::size_t kMostValues = 12'000;

struct Value {
  int key = 0;
  Time time = 0;
  std::uint64_t tag = 0;  // It depends on all that went into the value, and in what order.
};

std::uint64_t mix(std::uint64_t a, std::uint64_t b);

struct Row {
  Value value;
  // A merge orders its inputs' rows by these.
  Time mark = kNever;
  std::uint64_t rank = 1;
};

struct Stream {
  std::vector<Row> rows;
  Time last_watermark = kNever;
  bool has_been_keyed = false;
};

using Inputs = std::vector<Stream>;

// The order of keys among the results of one time.
using KeyOrder = std::uint64_t (*)(int key);

Stream merged(const Inputs& inputs);

// The rows that are on time, and the late ones.
std::pair<Stream, std::vector<Value>> timed(const Stream& input, Time lateness);

std::optional<Stream> flat_mapped(const Stream& input,
                                  const std::function<std::vector<Value>(const Value&)>& f);

// A sequence of tags, as a number. Two can be joined.
struct Sequence {
  void add(std::uint64_t tag) { join({tag, 31}); }
  void join(const Sequence& later) {
    *this = {hash * later.scale + later.hash, scale * later.scale};
  }

  template <typename Archive>
  void serialize(Archive& archive) {
    archive(hash, scale);
  }

  std::uint64_t hash = 0;
  std::uint64_t scale = 1;
};

// A result's tag is the sum of the tags, or else their `Sequence`.
std::optional<Stream> windowed(const Stream& input, Time length, Time step, bool sums,
                               KeyOrder order);
Stream in_sessions(const Stream& input, Time gap, KeyOrder order);

// A `process` whose state is a number, and whose timers may set others.
struct Machine {
  template <typename Emit, typename SetTimer>
  void on_value(std::uint64_t& state, const Value& value, Emit emit, SetTimer set_timer) const {
    state = mix(state, value.tag);
    for (std::uint64_t left = state % 3; left > 0; --left) emit(mix(state, left));
    if (state % 5 < 2) set_timer(value.time - value.time % 4 + delay);
  }
  template <typename Emit, typename SetTimer>
  void on_timer(std::uint64_t& state, Time time, Emit emit, SetTimer set_timer) const {
    emit(state = mix(state, time));
    if (state % 3 == 0) set_timer(time + delay + (delay == 0 ? 1 : 0));
  }

  Time delay;  // It may be into the past.
  Time expiry;
};

std::optional<Stream> processed(const Stream& input, const Machine& machine, KeyOrder order);
Stream deduplicated(const Stream& input, Time within);

std::optional<Stream> window_joined(const Inputs& left, const Inputs& right, Time length,
                                    KeyOrder order);
std::optional<Stream> interval_joined(const Inputs& left, const Inputs& right, Time before,
                                      Time after);
Stream table_joined(const Inputs& stream, const Inputs& table, KeyOrder order);

}  // namespace stress::model
