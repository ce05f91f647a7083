// The model's joins, which keep every value.
#include <algorithm>
#include <iterator>
#include <set>
#include <tuple>

#include "stress/flow_model.h"

namespace stress::model {
namespace {

std::uint64_t tag_of_pair(bool own_is_left, std::uint64_t own, std::uint64_t other) {
  return own_is_left ? mix(own, other) : mix(other, own);
}

class IntervalJoiner {
 public:
  IntervalJoiner(const Sides& sides, Time before, Time after, Time grace, KeyOrder order)
      : sides_(sides), before_(before), after_(after), grace_(grace), order_(order) {}

  std::optional<Stream> run() && {
    const bool has_timers = sides_.keeps_left || sides_.keeps_right;
    for (const Row& row : sides_.stream.rows) {
      write_those_alone(time_of(row.mark), nullptr);
      const Row at = {row.value, row.mark,
                      row.rank + (has_timers && sides_.stream.has_been_keyed ? 1 : 0)};
      if (!add(at, sides_.is_left(row))) late_.push_back(row.value);
      write_those_alone(time_of(row.mark), &at);
      if (out_.size() > kMostValues) return std::nullopt;
    }
    write_those_alone(kForever, nullptr);
    return from_keys(sides_.stream, std::move(out_), std::move(late_));
  }

 private:
  struct Kept {
    Value value;
    bool is_paired = false;
    bool is_alone = false;
  };

  bool add(const Row& row, bool is_left) {
    const auto& [key, time, tag] = row.value;
    auto& others = seen_[{!is_left, key}];
    const auto first = others.lower_bound(time - (is_left ? before_ : after_));
    const auto end = others.upper_bound(time + (is_left ? after_ : before_));
    if (mark_of(time + before_ + after_ + grace_) < row.mark ||
        std::any_of(first, end, [](const auto& it) { return it.second.is_alone; })) {
      return false;
    }
    for (auto it = first; it != end; ++it) {
      it->second.is_paired = true;
      out_.push_back(
          {{key, std::max(time, it->first), tag_of_pair(is_left, tag, it->second.value.tag)},
           row.mark,
           row.rank});
    }
    Kept& kept = seen_[{is_left, key}].emplace(time, Kept{row.value, first != end})->second;
    const Time due = time + (is_left ? after_ : before_) + grace_ + 1;
    if (sides_.is_outer(is_left)) due_.emplace(std::tuple(due, order_(key), !is_left), &kept);
    return true;
  }

  // Those that are due as they come have the place of their own `row`.
  void write_those_alone(Time watermark, const Row* row) {
    for (; !due_.empty() && get<0>(due_.begin()->first) <= watermark; due_.erase(due_.begin())) {
      const auto [time, hash, is_right] = due_.begin()->first;
      Kept& kept = *due_.begin()->second;
      if (kept.is_paired) continue;
      kept.is_alone = true;
      out_.push_back({{kept.value.key, row != nullptr ? watermark : time,
                       tag_of_pair(!is_right, kept.value.tag, 0)},
                      row != nullptr ? row->mark : mark_of(time),
                      row != nullptr ? row->rank : 0});
    }
  }

  const Sides& sides_;
  const Time before_;
  const Time after_;
  const Time grace_;
  const KeyOrder order_;
  std::map<std::pair<bool, int>, std::multimap<Time, Kept>> seen_;
  std::multimap<std::tuple<Time, std::uint64_t, bool>, Kept*> due_;
  std::vector<Row> out_;
  std::vector<Value> late_;
};

}  // namespace

Sides::Sides(Inputs left, const Inputs& right, bool outer_left, bool outer_right)
    : left_inputs(left.size()),
      inputs(left.size() + right.size()),
      keeps_left(outer_left),
      keeps_right(outer_right) {
  left.insert(left.end(), right.begin(), right.end());
  stream = merged(left);
}

std::vector<std::uint64_t> pairs_of(const Sides& sides, const std::vector<Row>& window) {
  std::vector<std::uint64_t> left;
  std::vector<std::uint64_t> right;
  for (const Row& row : window) (sides.is_left(row) ? left : right).push_back(row.value.tag);
  if (left.empty() && sides.keeps_right) left = {0};
  if (right.empty() && sides.keeps_left) right = {0};
  std::vector<std::uint64_t> pairs;
  for (const std::uint64_t a : left) {
    for (const std::uint64_t b : right) pairs.push_back(mix(a, b));
    if (pairs.size() > kMostValues) break;
  }
  return pairs;
}

std::optional<Stream> interval_joined(const Sides& sides, Time before, Time after, Time grace,
                                      KeyOrder order) {
  return IntervalJoiner(sides, before, after, grace, order).run();
}

// A value sees the rows that came before the watermark passed both its time and its mark. It is
// late if, when the last row came, all that could be its own had been replaced behind the grace.
std::optional<Stream> table_joined(const Sides& sides, Time grace, KeyOrder order) {
  struct Table {
    std::multimap<Time, std::uint64_t> rows;
    std::multiset<Time> waiting;
  };
  std::map<int, Table> tables;
  std::multimap<std::tuple<Mark, std::uint64_t, Time>, Value> due;
  std::vector<Row> out;
  std::vector<Value> late;
  const auto write_before = [&](Mark watermark) {
    for (; !due.empty() && get<0>(due.begin()->first) < watermark; due.erase(due.begin())) {
      const auto& [key, time, tag] = due.begin()->second;
      Table& table = tables[key];
      const std::reverse_iterator latest(table.rows.upper_bound(time));
      const bool found = latest != table.rows.rend() && !deletes(latest->second);
      out.push_back(
          {{key, time, mix(tag, found ? latest->second : 0)}, get<0>(due.begin()->first), 0});
      table.waiting.erase(table.waiting.find(time));
    }
  };
  for (const Row& row : sides.stream.rows) {
    write_before(row.mark);
    const auto& [key, time, tag] = row.value;
    auto& [rows, waiting] = tables[key];
    const Time horizon = time_of(row.mark) - grace;
    if (!sides.is_left(row)) {
      rows.emplace(time, tag);
      const auto next =
          rows.upper_bound(std::min(horizon, waiting.empty() ? kForever : *waiting.begin()));
      if (next != rows.begin()) rows.erase(rows.begin(), std::prev(next));
    } else if (!rows.empty() && time < rows.begin()->first && rows.begin()->first <= horizon) {
      late.push_back(row.value);
    } else {
      waiting.insert(time);
      due.emplace(std::tuple(std::max(mark_of(time), row.mark), order(key), time), row.value);
    }
  }
  write_before(mark_of(kForever));
  return from_keys(sides.stream, std::move(out), std::move(late));
}

std::optional<Stream> latest_joined(const Inputs& stream, const std::vector<Value>& table) {
  std::map<int, std::uint64_t> rows;
  for (const Value& row : table) rows[row.key] = deletes(row.tag) ? 0 : row.tag;
  const Stream all = merged(stream, 1);
  std::vector<Row> out = all.rows;
  for (Row& row : out) row.value.tag = mix(row.value.tag, rows[row.value.key]);
  return from_keys(all, std::move(out));
}

}  // namespace stress::model
