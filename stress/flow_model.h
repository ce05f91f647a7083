// What a flow's operators give, worked out by plain loops over whole inputs.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <map>
#include <optional>
#include <utility>
#include <vector>

namespace stress::model {

using Time = std::int64_t;
inline constexpr Time kNever = std::numeric_limits<Time>::min() / 4;
inline constexpr Time kForever = std::numeric_limits<Time>::max() / 4;

inline Time floor_to(Time time, Time step) { return time - ((time % step) + step) % step; }

// A watermark, in halves of a unit of time. An odd one stands for the last instant of its unit.
using Mark = std::int64_t;
constexpr Mark mark_of(Time time) { return 2 * time; }
constexpr Time time_of(Mark mark) { return mark >> 1; }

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
  Mark mark = mark_of(kNever);
  std::uint64_t rank = 1;
};

struct Stream {
  std::vector<Row> rows;
  Mark last_watermark = mark_of(kNever);
  bool has_been_keyed = false;
  std::uint64_t ranks = 2;       // More than any row's.
  std::vector<Value> late = {};  // What the operator that wrote it left out.
};

using Inputs = std::vector<Stream>;

// The order of keys among the results of one time.
using KeyOrder = std::uint64_t (*)(int key);

// With Clang, `std::stable_sort` of libstdc++ 12 draws a warning.
template <typename T, typename By>
void sort_keeping_order(std::vector<T>& items, By by) {
  std::multimap<decltype(by(items.front())), T> sorted;
  for (const T& item : items) sorted.emplace(by(item), item);
  items.clear();
  for (const auto& [key, item] : sorted) items.push_back(item);
}

// What an operator with keys writes, or nothing if that is too long.
std::optional<Stream> from_keys(const Stream& input, std::vector<Row> rows,
                                std::vector<Value> late = {});

// `side_inputs` more have no rows here.
Stream merged(const Inputs& inputs, std::size_t side_inputs = 0);

Stream timed(const Stream& input, Time lateness, bool keeps_stragglers);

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

// A `process` whose state is a number, and whose timers may set and cancel others.
struct Machine {
  template <typename Context>
  void on_value(std::uint64_t& state, const Value& value, Context context) const {
    state = mix(mix(state, value.tag + shared), value.time < context.watermark() ? 1 : 0);
    for (std::uint64_t left = state % 3; left > 0; --left) context.emit(mix(state, left));
    if (state % 5 < 2) context.set_timer(value.time - value.time % 4 + delay);
    if (state % 7 == 0) context.cancel_timer(value.time - value.time % 4 + delay);
  }
  template <typename Context>
  void on_timer(std::uint64_t& state, Time time, Context context) const {
    context.emit(state = mix(state + shared, time));
    if (state % 3 == 0) context.set_timer(time + delay + (delay == 0 ? 1 : 0));
  }

  Time delay;  // It may be into the past.
  Time expiry;
  std::uint64_t shared = 0;  // What has been broadcast.
};

std::optional<Stream> processed(const Stream& input, const Machine& machine, KeyOrder order);
std::optional<Stream> deduplicated(const Stream& input, Time within);
// A result's tag is the `Sequence` of its values' tags.
std::optional<Stream> counted(const Stream& input, std::size_t count, KeyOrder order);

// Windows. One of length zero is a session, with `step` for its gap.
struct Shape {
  Time length;
  Time step;
  Time offset = 0;
  Time early = 0;  // Zero for none.
  Time grace = 0;
};

// The tags that a window gives. It has its panes in order, and each of those its rows as they came.
// The kind is as `flow::ResultKind` numbers it.
using Finish =
    std::function<std::vector<std::uint64_t>(const std::vector<Row>&, Time start, int kind)>;

std::optional<Stream> windowed(const Stream& input, const Shape& shape, const Finish& finish,
                               KeyOrder order);

// Joins. A result's tag is `mix` of its sides' tags, with zero for one that is missing.
struct Sides {
  Sides(Inputs left, const Inputs& right, bool outer_left = false, bool outer_right = false);

  bool is_left(const Row& row) const { return row.rank % inputs < left_inputs; }
  bool is_outer(bool left) const { return left ? keeps_left : keeps_right; }

  std::size_t left_inputs;
  std::size_t inputs;
  bool keeps_left;
  bool keeps_right;
  Stream stream;
};

std::vector<std::uint64_t> pairs_of(const Sides& sides, const std::vector<Row>& window);
std::optional<Stream> interval_joined(const Sides& sides, Time before, Time after, Time grace,
                                      KeyOrder order);

inline bool deletes(std::uint64_t tag) { return tag % 5 == 0; }
std::optional<Stream> table_joined(const Sides& sides, Time grace, KeyOrder order);
std::optional<Stream> latest_joined(const Inputs& stream, const std::vector<Value>& table);

}  // namespace stress::model
