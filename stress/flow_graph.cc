#include "stress/flow_graph.h"

#include <algorithm>
#include <chrono>
#include <fstream>
#include <memory>
#include <optional>
#include <ranges>
#include <utility>

#include "runtime/flow/outline.h"
#include "stress/flow_model.h"
#include "weft/flow/flow.h"

namespace stress {
namespace {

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

Item item_of(const Value& value) {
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

std::uint64_t key_order(int key) { return weft::internal::stable_hash(Key{key}); }

std::string line_of(const Value& value) {
  return std::to_string(value.key) + ' ' + std::to_string(value.time) + ' ' +
         std::to_string(value.tag);
}

using Items = weft::Flow<Item, Ms>;

auto keyed(const Items& items) {
  return items | flow::key_by([](const Item& it) { return Key{it.value.key}; });
}

auto as_lines() {
  return flow::map([](const Item& it) { return line_of(it.value); });
}

Items as_items(const weft::Flow<flow::Windowed<Key, Ms, std::uint64_t>, Ms>& windows) {
  return windows | flow::map([](const auto& it) {
           return item_of({it.key.number, it.end.count() - 1, it.value});
         });
}

// A flow, and what each of its inputs has.
struct Twin {
  Items items;
  model::Inputs inputs;
};

std::size_t size_of(const model::Inputs& inputs) {
  std::size_t size = 0;
  for (const model::Stream& input : inputs) size += input.rows.size();
  return size;
}

class Builder {
 public:
  Builder(std::uint64_t seed, const Edition& edition, std::string folder, bool replayable,
          const FlowGraph::MakeSink& make_sink, FlowGraph& graph)
      : random_(seed),
        edition_(edition),
        edits_(edition.seed),
        folder_(std::move(folder)),
        replayable_(replayable),
        make_sink_(make_sink),
        graph_(graph) {}

  void build() {
    for (int left = random_.between(1, 3); left > 0; --left) twins_.push_back(source());
    for (int left = random_.between(0, 8); left > 0; --left) {
      const std::size_t first = pick();
      const std::size_t second = pick();
      graph_.description += "\n" + std::to_string(twins_.size()) + " from " +
                            std::to_string(first) + " (and " + std::to_string(second) + "):";
      std::optional<Twin> next = step(twins_[first], twins_[second]);
      if (!next || size_of(next->inputs) > model::kMostValues) {
        graph_.description += " left out";
        continue;
      }
      graph_.stages += 2 * (twins_[first].inputs.size() + twins_[second].inputs.size());
      twins_.push_back(*std::move(next));
    }
    std::size_t sunk = twins_.size() - 1;
    add_sink(sunk);
    for (int left = random_.below(3); left > 0; --left) add_sink(sunk = pick());
    if (edition_.has_extra) add_extra(twins_[sunk]);
    const weft::internal::Outline outline(graph_.sinks);
    std::erase_if(graph_.upgrades, [&](const flow::Upgrade& it) {
      using Entry = weft::internal::Outline::Entry;
      return std::ranges::count(outline.entries, it.rewrite.name, &Entry::state_name) == 0;
    });
  }

 private:
  void add_extra(const Twin& in) {
    graph_.stages += 3 * in.inputs.size();
    if (in.inputs.size() > 1) graph_.kept_values += 2 * size_of(in.inputs);
    const auto numbers = in.items | flow::key_by([](const Item& it) { return it.value.key; });
    add_to_job(numbers | flow::deduplicate() | flow::named(Edition::kExtra) |
               weft::chips::sink<Item>().named(Edition::kExtra));
  }

  std::string next_name() const { return "step " + std::to_string(twins_.size()); }

  // It has a name from some edition on, and perhaps a step after it.
  Items as_edited(Items items, int named_from) {
    if (edition_.number >= named_from) items = items | flow::named(next_name());
    if (!edits_.one_in(4)) return items;
    ++graph_.stages;
    return items | flow::filter([](const Item& /*any*/) { return true; });
  }

  std::size_t pick() {
    const int count = static_cast<int>(twins_.size());
    return random_.one_in(2) ? count - 1 : random_.below(count);
  }

  void say(const char* what, std::initializer_list<Time> numbers = {}) {
    graph_.description.append(" ").append(what);
    for (const Time number : numbers) graph_.description += ' ' + std::to_string(number);
  }

  Twin source() {
    const auto values = std::make_shared<std::vector<Value>>(
        random_.one_in(8) ? random_.below(4) : random_.below(random_.one_in(4) ? 3000 : 400));
    const int density = random_.between(1, 12);
    const int disorder = random_.between(0, 30);
    Time clock = random_.between(-500, 100);
    model::Stream stream;
    for (Value& value : *values) {
      clock += random_.one_in(200) ? 300 : random_.below(density + 1) / 3;
      value = {random_.below(keys_), clock - random_.between(0, disorder), random_.seed()};
      stream.rows.push_back({value});
    }
    graph_.description += "\n" + std::to_string(twins_.size()) + ":";
    graph_.stages += 2;
    return timed(items_from(values), {stream});
  }

  weft::Flow<Item> items_from(const std::shared_ptr<std::vector<Value>>& values) {
    const auto item_at = [values](std::int64_t index) { return item_of((*values)[index]); };
    const int kind = random_.below(replayable_ ? 2 : 3);
    say(kind == 0 ? "generate" : kind == 1 ? "read_lines" : "chip", {std::ssize(*values)});
    if (kind == 0) return flow::generate(std::ssize(*values), item_at);
    if (kind == 2) {
      return weft::chips::source_from_list(std::views::iota(std::int64_t{0}, std::ssize(*values))) |
             flow::map(item_at);
    }
    const std::string path =
        folder_ + (edits_.one_in(2) ? "/in" : "/a/../in") + std::to_string(twins_.size());
    std::ofstream file(path);
    for (std::size_t index = 0; index < values->size(); ++index) file << index << '\n';
    return flow::read_lines(path) |
           flow::map([item_at](const std::string& line) { return item_at(std::stoi(line)); });
  }

  // No input is ever silent for that long, but its watch is there.
  Twin timed(const weft::Flow<Item>& items, const model::Inputs& inputs) {
    const Time lateness = random_.between(0, 40);
    flow::TimeOptions options = {.lateness = Ms(lateness)};
    if (random_.one_in(4)) options.idle_after = std::chrono::hours(1000);
    say(options.idle_after.is_infinite() ? "timed" : "watched", {lateness});
    model::Inputs on_time;
    std::vector<std::string> late;
    for (const model::Stream& input : inputs) {
      auto [kept, dropped] = model::timed(input, lateness);
      on_time.push_back(std::move(kept));
      for (const Value& value : dropped) late.push_back(line_of(value));
    }
    const auto timing = flow::timed([](const Item& it) { return Ms(it.value.time); }, options);
    if (late.empty()) return {items | timing, std::move(on_time)};
    // The side flow runs only if some sink depends on this.
    Twin twin = {
        items | timing.late_to(as_lines() | make_sink_(std::move(late), inputs.size() == 1)),
        std::move(on_time)};
    add_to_job(weft::Flow<Item>(twin.items) | weft::chips::sink<Item>());
    return twin;
  }

  std::optional<Twin> step(const Twin& in, const Twin& other) {
    const Time length = random_.between(1, 60);
    switch (random_.below(14)) {
      case 0:
        return rekey(in);
      case 1:
        return filter(in);
      case 2:
      case 3:
        return multiply(in);
      case 4:
        return look_up(in);
      case 5:
        return merge(in, other);
      case 6:
        return retime(in);
      case 7:
      case 8:
        return window(in, length);
      case 9:
        return deduplicate(in, length);
      case 10:
      case 11:
        return process(in);
      default:
        return join(in, other, length);
    }
  }

  static std::optional<Twin> each(const Items& items, const Twin& in,
                                  const std::function<std::vector<Value>(const Value&)>& f) {
    Twin out{items, {}};
    for (const model::Stream& input : in.inputs) {
      std::optional<model::Stream> stream = model::flat_mapped(input, f);
      if (!stream) return std::nullopt;
      out.inputs.push_back(*std::move(stream));
    }
    return out;
  }

  std::optional<Twin> rekey(const Twin& in) {
    const int keys = random_.one_in(3) ? 1 : random_.between(2, 300);
    say("map", {keys});
    const auto f = [keys](const Value& it) {
      return Value{static_cast<int>(it.tag % keys), it.time, it.tag};
    };
    return each(in.items | flow::map([f](const Item& it) { return item_of(f(it.value)); }), in,
                [f](const Value& it) { return std::vector{f(it)}; });
  }

  std::optional<Twin> filter(const Twin& in) {
    const std::uint64_t percent = random_.below(100);
    say("filter", {static_cast<Time>(percent)});
    return each(
        in.items | flow::filter([=](const Item& it) { return it.value.tag % 100 < percent; }), in,
        [=](const Value& it) { return std::vector<Value>(it.tag % 100 < percent ? 1 : 0, it); });
  }

  std::optional<Twin> multiply(const Twin& in) {
    const std::uint64_t most = random_.one_in(2) ? 4 : 2 + 8000 / (1 + size_of(in.inputs));
    const std::uint64_t rarity = random_.one_in(3) ? 50 : 1;
    say("flat_map", {static_cast<Time>(most), static_cast<Time>(rarity)});
    const auto results = [most, rarity, keys = keys_](const Value& it) {
      const std::uint64_t count = it.tag % rarity == 0 ? it.tag / 64 % (most * rarity) : 0;
      return std::views::iota(std::uint64_t{0}, count) |
             std::views::transform([it, keys](std::uint64_t i) {
               return item_of({static_cast<int>(mix(i, it.tag) % keys), it.time, mix(it.tag, i)});
             });
    };
    return each(in.items | flow::flat_map([results](const Item& it) { return results(it.value); }),
                in, [results](const Value& it) {
                  std::vector<Value> values;
                  for (const Item& item : results(it)) values.push_back(item.value);
                  return values;
                });
  }

  std::optional<Twin> look_up(const Twin& in) {
    const int bound = random_.between(1, 8);
    say("map_async", {bound});
    const auto call = [](Item item) -> weft::Task<Item> {
      if (item.value.tag % 4 == 0) co_await weft::yield();
      co_return item;
    };
    return Twin{in.items | flow::map_async(bound, call), in.inputs};
  }

  std::optional<Twin> merge(const Twin& in, const Twin& other) {
    say("merge");
    Twin both{flow::merge(in.items, other.items), in.inputs};
    both.inputs.insert(both.inputs.end(), other.inputs.begin(), other.inputs.end());
    return both.inputs.size() <= 6 ? std::optional(std::move(both)) : std::nullopt;
  }

  // The times that a clock gives cannot be foreseen, but it keeps one input's order.
  std::optional<Twin> retime(const Twin& in) {
    if (in.inputs.size() > 1 || random_.one_in(2)) return timed(in.items, in.inputs);
    say("clock");
    return timed(in.items | flow::timed_by_clock(), in.inputs);
  }

  std::optional<Twin> keyed_step(const Items& items, const model::Inputs& read,
                                 std::optional<model::Stream> results,
                                 std::optional<int> named_from = std::nullopt) {
    if (!results) return std::nullopt;
    if (read.size() > 1) graph_.kept_values += 2 * size_of(read);
    return Twin{as_edited(items, named_from.value_or(random_.below(8))), {*std::move(results)}};
  }

  std::optional<Twin> window(const Twin& in, Time step) {
    const Time length = random_.one_in(2) ? step : step + random_.below(static_cast<int>(6 * step));
    const int kind = random_.below(3);
    say(kind == 0 ? "sessions" : kind == 1 ? "sums" : "sequences", {length, step});
    const model::Stream all = model::merged(in.inputs);
    const flow::Windows windows =
        kind == 0 ? flow::sessions(Ms(step)) : flow::sliding(Ms(length), Ms(step));
    if (kind < 2) {
      const auto sum = flow::sum([](const Item& it) { return it.value.tag; });
      return keyed_step(as_items(keyed(in.items) | flow::aggregate(windows, sum)), {},
                        kind == 0 ? model::in_sessions(all, step, key_order)
                                  : model::windowed(all, length, step, true, key_order));
    }
    const auto sequence = flow::aggregator(
        model::Sequence(), [](model::Sequence& state, const Item& it) { state.add(it.value.tag); },
        [](model::Sequence& state, const model::Sequence& later) { state.join(later); },
        &model::Sequence::hash);
    return keyed_step(as_items(keyed(in.items) | flow::aggregate(windows, sequence)), in.inputs,
                      model::windowed(all, length, step, false, key_order));
  }

  std::optional<Twin> deduplicate(const Twin& in, Time within) {
    say("deduplicate", {within});
    return keyed_step(keyed(in.items) | flow::deduplicate(Ms(within)), in.inputs,
                      model::deduplicated(model::merged(in.inputs), within));
  }

  std::optional<Twin> process(const Twin& in) {
    // A state that a timer in the past makes would expire at no moment that the manual names.
    const Time delay = random_.between(-30, 80);
    const model::Machine machine = {
        delay, delay < 4 || random_.one_in(2) ? model::kForever : random_.between(1, 99)};
    say("process", {machine.delay, machine.expiry});
    using Context = flow::Context<Item, Key, Ms>;
    using Access = weft::internal::ContextAccess;
    const auto emitter = [](Context& context) {
      return [&context](std::uint64_t tag) {
        const std::chrono::nanoseconds time(
            std::max(Access::time(context), Access::watermark(context)));
        context.emit(item_of({context.key().number, std::chrono::floor<Ms>(time).count(), tag}));
      };
    };
    const auto setter = [](Context& context) {
      return [&context](Time time) { context.set_timer(Ms(time)); };
    };
    const auto on_value = [=](auto& state, const Item& it, Context& context) {
      std::uint64_t number = state.get();
      machine.on_value(number, it.value, emitter(context), setter(context));
      state.set(number);
    };
    const auto on_timer = [=](auto& state, Context& context) {
      std::uint64_t number = state.get();
      machine.on_timer(number, context.time().count(), emitter(context), setter(context));
      state.set(number);
    };
    flow::ProcessOptions options;
    if (machine.expiry != model::kForever) options.expire_after = Ms(machine.expiry);
    const auto with = [&](auto state) -> Items {
      return keyed(in.items) | flow::process<Item>(state, on_value, on_timer, options);
    };
    const int second_from = random_.between(1, 3);
    const int third_from = second_from + random_.between(1, 3);
    const Items items = edition_.number >= third_from    ? with(ThirdState())
                        : edition_.number >= second_from ? with(SecondState())
                                                         : with(FirstState());
    std::optional<Twin> next =
        keyed_step(items, in.inputs, model::processed(model::merged(in.inputs), machine, key_order),
                   random_.below(third_from + 1));
    if (next && size_of(next->inputs) <= model::kMostValues && edition_.number >= third_from) {
      graph_.upgrades.push_back(flow::upgrade(next_name(), [](const SecondState& old) {
        return ThirdState{std::to_string(old.get())};
      }));
    }
    return next;
  }

  std::optional<Twin> join(const Twin& left, const Twin& right, Time length) {
    model::Inputs both = left.inputs;
    both.insert(both.end(), right.inputs.begin(), right.inputs.end());
    const Time before = random_.below(10);
    const int kind = random_.below(3);
    say(kind == 0 ? "join" : kind == 1 ? "interval_join" : "table_join", {length, before});
    graph_.kept_values += 2 * size_of(both);
    if (kind == 0) {
      const auto pair = [length](const Item& a, const Item& b) {
        const Time last = weft::internal::floor_to(a.value.time, length) + length - 1;
        return item_of({a.value.key, last, mix(a.value.tag, b.value.tag)});
      };
      return keyed_step(
          flow::join(keyed(left.items), keyed(right.items), flow::tumbling(Ms(length)), pair), both,
          model::window_joined(left.inputs, right.inputs, length, key_order));
    }
    if (kind == 1) {
      const auto pair = [](const Item& a, const Item& b) {
        return item_of(
            {a.value.key, std::max(a.value.time, b.value.time), mix(a.value.tag, b.value.tag)});
      };
      const flow::Interval interval = {Ms(before), Ms(length / 6)};
      return keyed_step(flow::interval_join(keyed(left.items), keyed(right.items), interval, pair),
                        both,
                        model::interval_joined(left.inputs, right.inputs, before, length / 6));
    }
    const auto look_up = [](const Item& a, const Item* row) {
      return item_of(
          {a.value.key, a.value.time, mix(a.value.tag, row != nullptr ? row->value.tag : 0)});
    };
    return keyed_step(flow::table_join(keyed(left.items), keyed(right.items), look_up), both,
                      model::table_joined(left.inputs, right.inputs, key_order));
  }

  void add_sink(std::size_t index) {
    const Twin& twin = twins_[index];
    graph_.description += "\nsink of " + std::to_string(index);
    const model::Stream all = model::merged(twin.inputs);
    std::vector<std::string> lines;
    lines.reserve(all.rows.size());
    for (const model::Row& row : all.rows) lines.push_back(line_of(row.value));
    graph_.stages += twin.inputs.size();
    add_to_job(twin.items | as_lines() | make_sink_(std::move(lines), true));
  }

  void add_to_job(const flow::Job& job) {
    graph_.sinks.push_back(weft::internal::FlowAccess::sinks(job).front());
  }

  Random random_;
  const Edition edition_;
  Random edits_;
  const std::string folder_;
  const bool replayable_;
  const FlowGraph::MakeSink& make_sink_;
  FlowGraph& graph_;
  const int keys_ = random_.one_in(2) ? random_.between(1, 5) : random_.between(6, 300);
  std::vector<Twin> twins_;
};

}  // namespace

FlowGraph::FlowGraph(std::uint64_t seed, const Edition& edition, const std::string& folder,
                     bool replayable, const MakeSink& make_sink) {
  Builder(seed, edition, folder, replayable, make_sink, *this).build();
}

}  // namespace stress
