#include "stress/flow_graph.h"

#include <algorithm>
#include <chrono>
#include <filesystem>
#include <fstream>
#include <memory>
#include <optional>
#include <ranges>
#include <utility>

#include "runtime/flow/outline.h"
#include "stress/flow_items.h"
#include "stress/flow_partitions.h"

namespace stress {
namespace {

std::size_t size_of(const model::Inputs& inputs) {
  std::size_t size = 0;
  for (const model::Stream& input : inputs) size += input.rows.size();
  return size;
}

bool has_stragglers(const Twin& twin) {
  return std::ranges::any_of(model::merged(twin.inputs).rows, [](const model::Row& it) {
    return model::mark_of(it.value.time) < it.mark;
  });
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

  std::shared_ptr<std::vector<Value>> some_values() {
    auto values = std::make_shared<std::vector<Value>>(
        random_.one_in(8) ? random_.below(4) : random_.below(random_.one_in(4) ? 3000 : 400));
    const int density = random_.between(1, 12);
    const int disorder = random_.between(0, random_.one_in(3) ? 150 : 30);
    Time clock = random_.between(-500, 100);
    for (Value& value : *values) {
      clock += random_.one_in(200) ? 300 : random_.below(density + 1) / 3;
      value = {random_.below(keys_), clock - random_.between(0, disorder), random_.seed()};
    }
    graph_.stages += 2;
    return values;
  }

  Twin source() {
    const auto values = some_values();
    model::Stream stream;
    for (const Value& value : *values) stream.rows.push_back({value});
    graph_.description += "\n" + std::to_string(twins_.size()) + ":";
    return random_.one_in(4) ? partitioned(values) : timed(items_from(values), {stream});
  }

  // Its values are dealt out at random, or a run at a time.
  Twin partitioned(const std::shared_ptr<std::vector<Value>>& values) {
    const int count = random_.between(1, random_.one_in(4) ? 70 : 5);
    const int run = random_.one_in(2) ? 1 : random_.between(1, 200);
    std::vector<std::vector<std::int64_t>> numbers(count);
    model::Inputs inputs(count);
    for (int index = 0, to = 0; index < std::ssize(*values); ++index) {
      if (index % run == 0) to = random_.below(count);
      numbers[to].push_back(index);
      inputs[to].rows.push_back({(*values)[index]});
    }
    const bool are_files = random_.one_in(2);
    say(are_files ? "folder" : "partitions", {count, run, std::ssize(*values)});
    const std::string path = folder_ + "/in" + std::to_string(files_++);
    const std::uint64_t seed = random_.seed() + edition_.number;
    const auto item_at = [values](std::int64_t index) { return item_of((*values)[index]); };
    graph_.kept_values += 8 * values->size();
    Twin twin = timed((are_files ? read_folder(path, numbers) : read_numbers(path, numbers, seed)) |
                          flow::map(item_at),
                      inputs);
    model::Stream all = model::merged(twin.inputs);
    for (model::Row& row : all.rows) row.rank = 1;
    all.ranks = 2;
    return {twin.items, {std::move(all)}, true};
  }

  static weft::Flow<std::int64_t> read_folder(
      const std::string& path, const std::vector<std::vector<std::int64_t>>& numbers) {
    const bool is_new = std::filesystem::create_directory(path);
    for (std::size_t i = 0; is_new && i < numbers.size(); ++i) {
      std::ofstream file(path + '/' + std::to_string(100 + i));
      for (const std::int64_t number : numbers[i]) file << number << '\n';
    }
    return flow::read_lines(path) |
           flow::map([](const std::string& line) -> std::int64_t { return std::stoi(line); });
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
        folder_ + (edits_.one_in(2) ? "/in" : "/a/../in") + std::to_string(files_++);
    std::ofstream file(path);
    for (std::size_t index = 0; index < values->size(); ++index) file << index << '\n';
    return flow::read_lines(path) |
           flow::map([item_at](const std::string& line) { return item_at(std::stoi(line)); });
  }

  // No input is ever silent for that long, but its watch is there.
  auto timing(Time lateness, bool keeps_stragglers) {
    flow::TimeOptions options = {.lateness = Ms(lateness)};
    if (keeps_stragglers) options = {.disorder = Ms(lateness)};
    const bool is_watched = random_.one_in(4);
    if (is_watched)
      (random_.one_in(2) ? options.idle_after : options.quiet_after) = std::chrono::hours(1000);
    say(keeps_stragglers ? "disorder" : "lateness", {lateness});
    if (is_watched) say("watched");
    return flow::timed([](const Item& it) { return Ms(it.value.time); }, options);
  }

  Twin timed(const weft::Flow<Item>& items, const model::Inputs& inputs) {
    const Time lateness = random_.between(0, 40);
    const bool keeps_stragglers = random_.one_in(2);
    const auto step = timing(lateness, keeps_stragglers);
    model::Inputs kept;
    std::vector<std::string> late;
    for (const model::Stream& input : inputs) {
      kept.push_back(model::timed(input, lateness, keeps_stragglers));
      for (const Value& value : kept.back().late) late.push_back(line_of(value));
    }
    if (keeps_stragglers) return {items | step.late_to(weft::chips::sink<Item>()), std::move(kept)};
    if (late.empty()) return {items | step, std::move(kept)};
    // The side flow runs only if some sink depends on this.
    Twin twin = {items | step.late_to(as_lines() | make_sink_(std::move(late), inputs.size() == 1)),
                 std::move(kept)};
    add_to_job(weft::Flow<Item>(twin.items) | weft::chips::sink<Item>());
    return twin;
  }

  // An operator with inputs of its own, so that their late values are just those that it leaves
  // out.
  std::optional<Twin> judged(const Twin& in, const Twin& other) {
    std::vector<weft::Flow<Item>> late;
    const auto retimed = [&](const Twin& twin) {
      const Time disorder = random_.between(0, 20);
      const auto [items, left_out] = twin.items | timing(disorder, true).with_late();
      late.push_back(left_out);
      Twin out{items, {}};
      for (const model::Stream& input : twin.inputs)
        out.inputs.push_back(model::timed(input, disorder, true));
      return out;
    };
    const Twin left = retimed(in);
    const Keyed keyed =
        random_.one_in(2) ? some_windows(random_, left) : some_join(random_, left, retimed(other));
    std::optional<Twin> next = keyed_step(keyed, size_of(in.inputs) + size_of(other.inputs));
    if (!next) return next;
    std::vector<std::string> lines;
    for (const Value& value : next->inputs.front().late) lines.push_back(line_of(value));
    graph_.stages += 4 * (in.inputs.size() + other.inputs.size());
    add_to_job(weft::Flow<Item>(next->items) | weft::chips::sink<Item>().named(next_name()));
    add_to_job(flow::merge(late) | as_lines() |
               make_sink_(std::move(lines), late.size() == 1 && in.inputs.size() == 1));
    return next;
  }

  std::optional<Twin> step(const Twin& in, const Twin& other) {
    const Time length = random_.between(1, 60);
    const std::size_t waiting = in.inputs.size() > 1 ? size_of(in.inputs) : 0;
    const int choice = random_.below(21);
    const bool times_again = choice == 7 || choice == 16 || choice == 17;
    if (times_again && (in.has_partitions || other.has_partitions)) return std::nullopt;
    switch (choice) {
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
      case 6:
        return merge(in, other);
      case 7:
        return retime(in);
      case 8:
      case 9:
      case 10:
        return keyed_step(some_windows(random_, in), waiting);
      case 11:
        return keyed_step({keyed(in.items) | flow::deduplicate(Ms(length)),
                           model::deduplicated(model::merged(in.inputs), length),
                           " deduplicate " + std::to_string(length)},
                          waiting);
      case 12:
      case 13:
        return process(in, waiting);
      case 14:
        return keyed_step(by_count(in, 1 + length / 6), waiting);
      case 15:
        return latest_join(in, waiting);
      case 16:
      case 17:
        return judged(in, other);
      default:
        return keyed_step(some_join(random_, in, other),
                          size_of(in.inputs) + size_of(other.inputs));
    }
  }

  static std::optional<Twin> each(const Items& items, const Twin& in,
                                  const std::function<std::vector<Value>(const Value&)>& f) {
    Twin out{items, {}, in.has_partitions};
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
    return Twin{in.items | flow::map_async(bound, call), in.inputs, in.has_partitions};
  }

  std::optional<Twin> merge(const Twin& in, const Twin& other) {
    say("merge");
    Twin both{flow::merge(in.items, other.items), in.inputs,
              in.has_partitions || other.has_partitions};
    both.inputs.insert(both.inputs.end(), other.inputs.begin(), other.inputs.end());
    return both.inputs.size() <= 6 ? std::optional(std::move(both)) : std::nullopt;
  }

  // The times that a clock gives cannot be foreseen, but it keeps one input's order.
  std::optional<Twin> retime(const Twin& in) {
    if (in.inputs.size() > 1 || random_.one_in(2)) return timed(in.items, in.inputs);
    say("clock");
    return timed(in.items | flow::timed_by_clock(), in.inputs);
  }

  // So many values may be `waiting` for it, or in its state.
  std::optional<Twin> keyed_step(const Keyed& keyed, std::size_t waiting,
                                 std::optional<int> named_from = std::nullopt) {
    graph_.description += keyed.description;
    if (!keyed.results) return std::nullopt;
    graph_.kept_values += 2 * waiting + 2 * keyed.results->late.size();
    return Twin{as_edited(keyed.items, named_from.value_or(random_.below(8))), {*keyed.results}};
  }

  // Its results take their times from a `process`.
  static Keyed by_count(const Twin& in, Time count) {
    const auto tags = flow::aggregator(
        model::Sequence(), [](model::Sequence& state, const Item& it) { state.add(it.value.tag); },
        &model::Sequence::join, &model::Sequence::hash);
    const auto with_time = [](int& /*state*/, const flow::Counted<Key, std::uint64_t>& it,
                              auto& context) {
      context.emit(item_of({it.key.number, context.time().count(), it.value}));
    };
    std::optional<model::Stream> results =
        model::counted(model::merged(in.inputs), count, key_order);
    if (results) results->ranks += 3;
    return {keyed(in.items) | flow::aggregate(flow::by_count(count), tags) |
                flow::key_by(&flow::Counted<Key, std::uint64_t>::key) |
                flow::process<Item>(0, with_time),
            std::move(results), " by_count " + std::to_string(count)};
  }

  // The table ends, so all of it is loaded first.
  std::optional<Twin> latest_join(const Twin& in, std::size_t waiting) {
    const auto rows = some_values();
    weft::Flow<Item> table = items_from(rows);
    if (random_.one_in(2)) table = table | timing(0, true);
    const auto key = flow::key_by([](const Item& it) { return Key{it.value.key}; });
    const auto look_up = [](const Item& a, const Item* row) {
      return item_of(
          {a.value.key, a.value.time, mix(a.value.tag, row != nullptr ? row->value.tag : 0)});
    };
    return keyed_step(
        {flow::latest_join(
             in.items | key, table | key, look_up,
             {.deletes = [](const Item& it) { return model::deletes(it.value.tag); }}),
         model::latest_joined(in.inputs, *rows), " latest_join"},
        waiting + keys_);
  }

  // What the machine is given. Timers by the clock are set and cancelled too, but do nothing.
  struct Context {
    Time watermark() const { return real.watermark().count(); }
    void emit(std::uint64_t tag) const {
      const Ms floor = std::chrono::floor<Ms>(
          std::chrono::nanoseconds(weft::internal::ContextAccess::watermark(real)));
      real.emit(item_of(
          {real.key().number, std::max(real.time(), is_timer ? floor : Ms::min()).count(), tag}));
    }
    void set_timer(Time time) const {
      real.set_timer(Ms(time));
      if (uses_clock) real.set_clock_timer(std::chrono::ceil<Ms>(real.clock()) + Ms(1));
    }
    void cancel_timer(Time time) const {
      real.cancel_timer(Ms(time));
      real.cancel_clock_timer(std::chrono::ceil<Ms>(real.clock()) + Ms(1));
    }

    flow::Context<Item, Key, Ms>& real;
    bool is_timer;
    bool uses_clock;
  };

  std::optional<Twin> process(const Twin& in, std::size_t waiting) {
    // A state that a timer in the past makes would expire at no moment that the manual names.
    const Time delay = random_.between(-30, 80);
    const bool expires = delay >= 4 && !has_stragglers(in) && random_.one_in(2);
    model::Machine machine = {delay, expires ? random_.between(1, 99) : model::kForever};
    const bool uses_clock = !expires && random_.one_in(3);
    say(uses_clock ? "clocked process" : "process", {machine.delay, machine.expiry});
    const auto on_value = [=](auto& state, const Item& it, std::uint64_t shared, auto& context) {
      std::uint64_t number = state.get();
      model::Machine{delay, 0, shared}.on_value(number, it.value,
                                                Context{context, false, uses_clock});
      state.set(number);
    };
    const auto on_timer = [=](auto& state, std::uint64_t shared, auto& context) {
      if (context.by_clock()) return;
      std::uint64_t number = state.get();
      model::Machine{delay, 0, shared}.on_timer(number, context.time().count(),
                                                Context{context, true, uses_clock});
      state.set(number);
    };
    flow::ProcessOptions options;
    if (expires) options.expire_after = Ms(machine.expiry);
    if (uses_clock) options.clock_resolution = Ms(20);
    if (random_.one_in(4)) {
      const auto rules = some_values();
      for (const Value& rule : *rules) machine.shared = mix(machine.shared, rule.tag);
      const auto all =
          flow::broadcast(items_from(rules), std::uint64_t{0},
                          [](std::uint64_t sum, const Item& it) { return mix(sum, it.value.tag); });
      return keyed_step(
          {keyed(in.items) |
               flow::process_with<Item>(all, FirstState(), on_value, on_timer, options),
           model::processed(model::merged(in.inputs, 1), machine, key_order), " broadcast"},
          waiting);
    }
    const auto with = [&](auto first) -> Items {
      return keyed(in.items) | flow::process<Item>(
                                   first,
                                   [=](auto& state, const Item& it, auto& context) {
                                     on_value(state, it, 0, context);
                                   },
                                   [=](auto& state, auto& context) { on_timer(state, 0, context); },
                                   options);
    };
    const int second_from = random_.between(1, 3);
    const int third_from = second_from + random_.between(1, 3);
    const Items items = edition_.number >= third_from    ? with(ThirdState())
                        : edition_.number >= second_from ? with(SecondState())
                                                         : with(FirstState());
    std::optional<Twin> next =
        keyed_step({items, model::processed(model::merged(in.inputs), machine, key_order), ""},
                   waiting, random_.below(third_from + 1));
    if (next && edition_.number >= third_from) {
      graph_.upgrades.push_back(flow::upgrade(next_name(), [](const SecondState& old) {
        return ThirdState{std::to_string(old.get())};
      }));
    }
    return next;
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
  int files_ = 0;
};

}  // namespace

FlowGraph::FlowGraph(std::uint64_t seed, const Edition& edition, const std::string& folder,
                     bool replayable, const MakeSink& make_sink) {
  Builder(seed, edition, folder, replayable, make_sink, *this).build();
}

}  // namespace stress
