#include "stress/flow_model.h"

#include <algorithm>
#include <set>
#include <tuple>

namespace stress::model {
namespace {

class Processor {
 public:
  // What the machine is given.
  struct Context {
    Time watermark() const { return time_of(of.at_.mark + 1); }
    void emit(std::uint64_t tag) const {
      of.out_.push_back({{of.at_.value.key, of.result_time_, tag}, of.at_.mark, of.at_.rank});
    }
    void set_timer(Time time) const {
      if (!of.closing_) of.timers_.insert(of.timer_at(time));
    }
    void cancel_timer(Time time) const { of.timers_.erase(of.timer_at(time)); }

    Processor& of;
  };

  Processor(const Machine& machine, KeyOrder order) : machine_(machine), order_(order) {}

  std::vector<Row> run(const Stream& input) && {
    for (const Row& row : input.rows) {
      const Time watermark = time_of(row.mark);
      advance(watermark);
      at_ = {row.value, row.mark, row.rank + (input.has_been_keyed ? 1 : 0)};
      result_time_ = row.value.time;
      machine_.on_value(state_of(watermark, true), row.value, Context{*this});
      while (is_due(watermark)) fire_first(kNever);
    }
    advance(time_of(input.last_watermark));
    closing_ = true;
    advance(kForever);
    return std::move(out_);
  }

 private:
  using Timer = std::tuple<Time, std::uint64_t, int>;
  struct State {
    std::uint64_t number = 0;
    Time expires = kNever;
  };

  Timer timer_at(Time time) const { return {time, order_(at_.value.key), at_.value.key}; }
  bool is_due(Time time) const { return !timers_.empty() && get<0>(*timers_.begin()) <= time; }

  // A state has gone if the watermark reached its expiry while it was there.
  std::uint64_t& state_of(Time reached, bool renews) {
    const auto found = states_.find(at_.value.key);
    if (found != states_.end() && found->second.expires <= reached) states_.erase(found);
    const auto [entry, fresh] = states_.try_emplace(at_.value.key);
    Time& expires = entry->second.expires;
    if (fresh || renews) {
      expires = machine_.expiry == kForever ? kForever
                                            : std::max(expires, at_.value.time + machine_.expiry);
    }
    return entry->second.number;
  }

  void fire_first(Time reached) {
    const auto [time, hash, key] = timers_.extract(timers_.begin()).value();
    at_.value = {key, time};
    result_time_ = std::max(time, time_of(at_.mark));
    machine_.on_timer(state_of(reached, false), time, Context{*this});
  }

  void advance(Time watermark) {
    while (is_due(watermark)) {
      const Time time = get<0>(*timers_.begin());
      at_ = {{}, mark_of(time), 0};
      for (fire_first(time - 1); is_due(time - 1);) fire_first(kNever);
    }
  }

  const Machine& machine_;
  const KeyOrder order_;
  std::map<int, State> states_;
  std::set<Timer> timers_;
  std::vector<Row> out_;
  Row at_;  // The key and time of the call, and the place of its results.
  Time result_time_ = kNever;
  bool closing_ = false;
};

}  // namespace

std::uint64_t mix(std::uint64_t a, std::uint64_t b) {
  std::uint64_t x = (a + 1) * 0x9e3779b97f4a7c15 + b * 0xc2b2ae3d27d4eb4f;
  x = (x ^ (x >> 32)) * 0xd6e8feb86659fd93;
  return x ^ (x >> 32);
}

std::optional<Stream> from_keys(const Stream& input, std::vector<Row> rows,
                                std::vector<Value> late) {
  if (rows.size() > kMostValues) return std::nullopt;
  const Mark last =
      std::max(input.last_watermark, rows.empty() ? mark_of(kNever) : rows.back().mark);
  return Stream{std::move(rows), last, true, input.ranks + 3, std::move(late)};
}

Stream merged(const Inputs& inputs, std::size_t side_inputs) {
  const std::size_t count = inputs.size() + side_inputs;
  Stream all;
  for (std::size_t i = 0; i < inputs.size(); ++i) {
    for (const Row& row : inputs[i].rows)
      all.rows.push_back({row.value, row.mark, row.rank * count + i});
    all.last_watermark = std::max(all.last_watermark, inputs[i].last_watermark);
    all.has_been_keyed |= inputs[i].has_been_keyed;
    all.ranks = std::max(all.ranks, inputs[i].ranks * count);
  }
  if (inputs.size() > 1)
    sort_keeping_order(all.rows, [](const Row& it) { return std::pair(it.mark, it.rank); });
  return all;
}

Stream timed(const Stream& input, Time lateness, bool keeps_stragglers) {
  Stream out;
  for (const Row& row : input.rows) {
    if (mark_of(row.value.time) < out.last_watermark && !keeps_stragglers) {
      out.late.push_back(row.value);
    } else {
      out.rows.push_back({row.value, out.last_watermark});
      out.last_watermark = std::max(out.last_watermark, mark_of(row.value.time - lateness));
    }
  }
  return out;
}

std::optional<Stream> flat_mapped(const Stream& input,
                                  const std::function<std::vector<Value>(const Value&)>& f) {
  Stream out{{}, input.last_watermark, input.has_been_keyed, input.ranks};
  for (const Row& row : input.rows) {
    for (const Value& value : f(row.value)) out.rows.push_back({value, row.mark, row.rank});
    if (out.rows.size() > kMostValues) return std::nullopt;
  }
  return out;
}

std::optional<Stream> processed(const Stream& input, const Machine& machine, KeyOrder order) {
  return from_keys(input, Processor(machine, order).run(input));
}

std::optional<Stream> deduplicated(const Stream& input, Time within) {
  std::map<int, Time> until;
  std::vector<Row> out;
  for (const Row& row : input.rows) {
    const auto found = until.find(row.value.key);
    if (found != until.end() && found->second > time_of(row.mark)) continue;
    until[row.value.key] = std::max(row.value.time, time_of(row.mark)) + within;
    out.push_back(row);
  }
  return from_keys(input, std::move(out));
}

std::optional<Stream> counted(const Stream& input, std::size_t count, KeyOrder order) {
  struct Partial {
    Value last;
    Sequence tags;
    std::size_t count = 0;
  };
  std::map<std::uint64_t, Partial> open;
  std::vector<Row> out;
  for (const auto& [value, mark, rank] : input.rows) {
    Partial& it = open[order(value.key)];
    it.last = value;
    it.tags.add(value.tag);
    if (++it.count < count) continue;
    out.push_back({{value.key, value.time, it.tags.hash}, mark, rank});
    open.erase(order(value.key));
  }
  for (const auto& [hash, it] : open) {
    const Time time = std::max(it.last.time, time_of(input.last_watermark));
    out.push_back({{it.last.key, time, it.tags.hash}, input.last_watermark, input.ranks + 1});
  }
  return from_keys(input, std::move(out));
}

}  // namespace stress::model
