#include "stress/flow_model.h"

#include <algorithm>
#include <map>
#include <numeric>
#include <set>
#include <tuple>

namespace stress::model {
namespace {

Time floor_to(Time time, Time step) { return time - ((time % step) + step) % step; }

// With Clang, `std::stable_sort` of libstdc++ 12 draws a warning.
template <typename T, typename By>
void sort_keeping_order(std::vector<T>& items, By by) {
  std::multimap<decltype(by(items.front())), T> sorted;
  for (const T& item : items) sorted.emplace(by(item), item);
  items.clear();
  for (const auto& [key, item] : sorted) items.push_back(item);
}

Stream from_keys(const Stream& input, std::vector<Row> rows) {
  const Time last = rows.empty() ? kNever : rows.back().mark;
  return {std::move(rows), std::max(input.last_watermark, last), true};
}

// Each has its own time for a mark.
Stream by_time_and_key(const Stream& input, const std::vector<Value>& values, KeyOrder order) {
  std::vector<Row> rows;
  rows.reserve(values.size());
  for (const Value& value : values) rows.push_back({value, value.time, 0});
  sort_keeping_order(rows, [&](const Row& it) { return std::pair(it.mark, order(it.value.key)); });
  return from_keys(input, std::move(rows));
}

std::optional<Stream> if_short(Stream stream) {
  return stream.rows.size() <= kMostValues ? std::optional(std::move(stream)) : std::nullopt;
}

struct BothSides {
  BothSides(Inputs left, const Inputs& right) : left_inputs(left.size()) {
    left.insert(left.end(), right.begin(), right.end());
    inputs = left.size();
    stream = merged(left);
  }

  bool is_left(const Row& row) const { return row.rank % inputs < left_inputs; }

  std::size_t left_inputs;
  std::size_t inputs;
  Stream stream;
};

}  // namespace

std::uint64_t mix(std::uint64_t a, std::uint64_t b) {
  std::uint64_t x = (a + 1) * 0x9e3779b97f4a7c15 + b * 0xc2b2ae3d27d4eb4f;
  x = (x ^ (x >> 32)) * 0xd6e8feb86659fd93;
  return x ^ (x >> 32);
}

Stream merged(const Inputs& inputs) {
  if (inputs.size() == 1) return inputs.front();
  Stream all;
  for (std::size_t i = 0; i < inputs.size(); ++i) {
    for (const Row& row : inputs[i].rows) {
      all.rows.push_back({row.value, row.mark, row.rank * inputs.size() + i});
    }
    all.last_watermark = std::max(all.last_watermark, inputs[i].last_watermark);
    all.has_been_keyed |= inputs[i].has_been_keyed;
  }
  sort_keeping_order(all.rows, [](const Row& it) { return std::pair(it.mark, it.rank); });
  return all;
}

std::pair<Stream, std::vector<Value>> timed(const Stream& input, Time lateness) {
  Stream on_time;
  std::vector<Value> late;
  for (const Row& row : input.rows) {
    if (row.value.time < on_time.last_watermark) {
      late.push_back(row.value);
    } else {
      on_time.rows.push_back({row.value, on_time.last_watermark});
      on_time.last_watermark = std::max(on_time.last_watermark, row.value.time - lateness);
    }
  }
  return {std::move(on_time), std::move(late)};
}

std::optional<Stream> flat_mapped(const Stream& input,
                                  const std::function<std::vector<Value>(const Value&)>& f) {
  Stream out{{}, input.last_watermark, input.has_been_keyed};
  for (const Row& row : input.rows) {
    for (const Value& value : f(row.value)) out.rows.push_back({value, row.mark, row.rank});
    if (out.rows.size() > kMostValues) return std::nullopt;
  }
  return out;
}

// A window has its panes in order, and each of those its values as they came.
std::optional<Stream> windowed(const Stream& input, Time length, Time step, bool sums,
                               KeyOrder order) {
  std::vector<Row> rows = input.rows;
  sort_keeping_order(
      rows, [&](const Row& it) { return floor_to(it.value.time, std::gcd(length, step)); });
  std::map<std::pair<Time, int>, std::pair<std::uint64_t, Sequence>> windows;
  for (const auto& [value, mark, rank] : rows) {
    for (Time start = floor_to(value.time, step); start + length > value.time; start -= step) {
      auto& [sum, sequence] = windows[{start + length, value.key}];
      sum += value.tag;
      sequence.add(value.tag);
    }
    if (windows.size() > kMostValues) return std::nullopt;
  }
  std::vector<Value> results;
  results.reserve(windows.size());
  for (const auto& [at, state] : windows) {
    results.push_back({at.second, at.first - 1, sums ? state.first : state.second.hash});
  }
  return by_time_and_key(input, results, order);
}

Stream in_sessions(const Stream& input, Time gap, KeyOrder order) {
  std::vector<Row> rows = input.rows;
  std::ranges::sort(rows, {}, [](const Row& it) { return std::pair(it.value.key, it.value.time); });
  std::vector<Value> results;
  for (const auto& [value, mark, rank] : rows) {
    if (results.empty() || results.back().key != value.key || results.back().time < value.time) {
      results.push_back({value.key});
    }
    results.back().time = value.time + gap - 1;
    results.back().tag += value.tag;
  }
  return by_time_and_key(input, results, order);
}

std::optional<Stream> processed(const Stream& input, const Machine& machine, KeyOrder order) {
  struct State {
    std::uint64_t number = 0;
    Time expires = kNever;
  };
  std::map<int, State> states;
  std::set<std::tuple<Time, std::uint64_t, int>> timers;
  std::vector<Row> out;
  Row at;  // The key and time of the call, and the place of its results.
  bool closing = false;
  const auto emit = [&](std::uint64_t tag) {
    out.push_back({{at.value.key, std::max(at.value.time, at.mark), tag}, at.mark, at.rank});
  };
  const auto set_timer = [&](Time time) {
    if (!closing) timers.emplace(time, order(at.value.key), at.value.key);
  };
  // A state has gone if the watermark reached its expiry while it was there.
  const auto state_of = [&](Time reached, bool renews) -> std::uint64_t& {
    const auto found = states.find(at.value.key);
    if (found != states.end() && found->second.expires <= reached) states.erase(found);
    const auto [entry, fresh] = states.try_emplace(at.value.key);
    Time& expires = entry->second.expires;
    if (fresh || renews) {
      expires =
          machine.expiry == kForever ? kForever : std::max(expires, at.value.time + machine.expiry);
    }
    return entry->second.number;
  };
  const auto fire_first = [&](Time reached) {
    const auto [time, hash, key] = timers.extract(timers.begin()).value();
    at.value = {key, time};
    machine.on_timer(state_of(reached, false), time, emit, set_timer);
  };
  const auto is_due = [&](Time time) { return !timers.empty() && get<0>(*timers.begin()) <= time; };
  const auto advance = [&](Time watermark) {
    while (is_due(watermark)) {
      at = {{}, get<0>(*timers.begin()), 0};
      for (fire_first(at.mark - 1); is_due(at.mark - 1);) fire_first(kNever);
    }
  };
  for (const Row& row : input.rows) {
    advance(row.mark);
    at = {row.value, row.mark, row.rank + (input.has_been_keyed ? 1 : 0)};
    machine.on_value(state_of(row.mark, true), row.value, emit, set_timer);
    while (is_due(row.mark)) fire_first(kNever);
  }
  advance(input.last_watermark);
  closing = true;
  advance(kForever);
  return if_short(from_keys(input, std::move(out)));
}

Stream deduplicated(const Stream& input, Time within) {
  std::map<int, Time> until;
  std::vector<Row> out;
  for (const Row& row : input.rows) {
    const auto found = until.find(row.value.key);
    if (found != until.end() && found->second > row.mark) continue;
    until[row.value.key] = row.value.time + within;
    out.push_back(row);
  }
  return from_keys(input, std::move(out));
}

std::optional<Stream> window_joined(const Inputs& left, const Inputs& right, Time length,
                                    KeyOrder order) {
  const BothSides both(left, right);
  std::map<std::pair<Time, int>, std::pair<std::vector<Value>, std::vector<Value>>> windows;
  for (const Row& row : both.stream.rows) {
    auto& sides = windows[{floor_to(row.value.time, length) + length - 1, row.value.key}];
    (both.is_left(row) ? sides.first : sides.second).push_back(row.value);
  }
  std::vector<Value> pairs;
  for (const auto& [at, sides] : windows) {
    for (const Value& a : sides.first) {
      for (const Value& b : sides.second) pairs.push_back({a.key, at.first, mix(a.tag, b.tag)});
      if (pairs.size() > kMostValues) return std::nullopt;
    }
  }
  Stream out = by_time_and_key(both.stream, pairs, order);
  // A window with no pairs still moves the watermark.
  if (!windows.empty())
    out.last_watermark = std::max(out.last_watermark, windows.rbegin()->first.first);
  return out;
}

std::optional<Stream> interval_joined(const Inputs& left, const Inputs& right, Time before,
                                      Time after) {
  const BothSides both(left, right);
  std::map<std::pair<bool, int>, std::multimap<Time, std::uint64_t>> seen;
  std::vector<Row> out;
  for (const auto& [value, mark, rank] : both.stream.rows) {
    const bool is_left = both.is_left({value, mark, rank});
    const auto& others = seen[{!is_left, value.key}];
    const auto end = others.upper_bound(value.time + (is_left ? after : before));
    for (auto it = others.lower_bound(value.time - (is_left ? before : after)); it != end; ++it) {
      const std::uint64_t tag = is_left ? mix(value.tag, it->second) : mix(it->second, value.tag);
      out.push_back({{value.key, std::max(value.time, it->first), tag}, mark, rank});
    }
    if (out.size() > kMostValues) return std::nullopt;
    seen[{is_left, value.key}].emplace(value.time, value.tag);
  }
  return from_keys(both.stream, std::move(out));
}

Stream table_joined(const Inputs& stream, const Inputs& table, KeyOrder order) {
  const BothSides both(stream, table);
  std::map<std::pair<int, Time>, std::uint64_t> rows;
  for (const Row& row : both.stream.rows) {
    if (!both.is_left(row)) rows[{row.value.key, row.value.time}] = row.value.tag;
  }
  std::vector<Value> results;
  for (const Row& row : both.stream.rows) {
    if (!both.is_left(row)) continue;
    const std::reverse_iterator latest(rows.upper_bound({row.value.key, row.value.time}));
    const bool found = latest != rows.rend() && latest->first.first == row.value.key;
    results.push_back(
        {row.value.key, row.value.time, mix(row.value.tag, found ? latest->second : 0)});
  }
  return by_time_and_key(both.stream, results, order);
}

}  // namespace stress::model
