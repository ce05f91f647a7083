// Random windows and joins, beside what the model says that they give.
#include <initializer_list>
#include <string>
#include <vector>

#include "stress/flow_items.h"

namespace stress {
namespace {

using Tags = std::vector<std::uint64_t>;

std::string described(const char* what, std::initializer_list<Time> numbers) {
  std::string text = std::string(" ") + what;
  for (const Time number : numbers) text += ' ' + std::to_string(number);
  return text;
}

std::string described(const char* what, const model::Shape& it) {
  return described(what, {it.length, it.step, it.offset, it.early, it.grace});
}

model::Shape some_shape(Random& random, bool has_options) {
  const Time step = random.between(1, 60);
  return {.length = random.one_in(2) ? step : step + random.below(static_cast<int>(6 * step)),
          .step = step,
          .offset = random.one_in(3) ? random.between(-70, 70) : 0,
          .early = has_options && random.one_in(2) ? random.between(1, 40) : 0,
          .grace = has_options && random.one_in(2) ? random.between(1, 60) : 0};
}

constexpr Time kDay = 86'400'000;

flow::Windows windows_of(const model::Shape& it) {
  if (it.length == kDay) return flow::days("UTC").offset(Ms(it.offset));
  return it.length == 0 ? flow::sessions(Ms(it.step))
                        : flow::sliding(Ms(it.length), Ms(it.step)).offset(Ms(it.offset));
}

flow::WindowOptions options_of(const model::Shape& it) {
  return {it.early > 0 ? Ms(it.early) : weft::Duration::infinite(), Ms(it.grace)};
}

std::uint64_t tag_of_window(std::uint64_t value, Time start, int kind) {
  return mix(value + kind, start);
}

template <typename V>
Item item_of_window(const flow::Windowed<Key, Ms, V>& it, std::uint64_t value) {
  return item_of({it.key.number, it.end.count() - 1,
                  tag_of_window(value, it.start.count(), static_cast<int>(it.kind))});
}

std::uint64_t hash_of(const Tags& tags) {
  model::Sequence all;
  for (const std::uint64_t tag : tags) all.add(tag);
  return all.hash;
}

const Value* value_of(const Item& item) { return &item.value; }
const Value* value_of(const Item* item) { return item != nullptr ? &item->value : nullptr; }

// It has the later of their times.
const auto kPair = [](const auto& left, const auto& right) {
  const Value* const a = value_of(left);
  const Value* const b = value_of(right);
  const Value& one = a != nullptr ? *a : *b;
  return Value{one.key, std::max(one.time, b != nullptr ? b->time : one.time),
               mix(a != nullptr ? a->tag : 0, b != nullptr ? b->tag : 0)};
};

// Each value's time becomes the one that it has in the flow. That takes an operator with keys.
Keyed with_own_times(const weft::Flow<Value, Ms>& values, std::optional<model::Stream> results,
                     const std::string& description, Random& random) {
  const auto stamp = [](int& /*state*/, const Value& it, auto& context) {
    context.emit(item_of({it.key, context.time().count(), it.tag}));
  };
  if (results) results->ranks += 3;
  return {values | flow::named("join " + std::to_string(random.seed())) |
              flow::key_by([](const Value& it) { return Key{it.key}; }) |
              flow::process<Item>(0, stamp),
          std::move(results), description};
}

Keyed window_join(Random& random, const Twin& left, const Twin& right) {
  const bool is_full = random.one_in(2);
  const model::Sides sides(left.inputs, right.inputs, is_full, is_full);
  if (random.one_in(3)) {
    const model::Shape shape = some_shape(random, /*has_options=*/true);
    const model::Sides own(left.inputs, right.inputs, true, false);
    const auto finish = [&](const std::vector<model::Row>& rows, Time start, int kind) {
      Tags pairs = pairs_of(own, rows);
      if (pairs.size() > model::kMostValues) return pairs;
      return Tags(pairs.empty() ? 0 : 1, tag_of_window(hash_of(pairs), start, kind));
    };
    const auto tag = [](const Item& a, const Item* b) { return kPair(a, b).tag; };
    return {flow::left_join(keyed(left.items), keyed(right.items), windows_of(shape), tag,
                            options_of(shape)) |
                flow::named("join " + std::to_string(random.seed())) |
                flow::map([](const flow::Windowed<Key, Ms, Tags>& it) {
                  return item_of_window(it, hash_of(it.value));
                }),
            model::windowed(own.stream, shape, finish, key_order), described("left_join", shape)};
  }
  const Time length = random.between(1, 60);
  const auto pair = [length](const auto& a, const auto& b) {
    const Value it = kPair(a, b);
    return item_of({it.key, model::floor_to(it.time, length) + length - 1, it.tag});
  };
  const auto finish = [&](const std::vector<model::Row>& rows, Time /*start*/, int /*kind*/) {
    return pairs_of(sides, rows);
  };
  const flow::Windows windows = flow::tumbling(Ms(length));
  return {is_full ? Items(flow::full_join(keyed(left.items), keyed(right.items), windows, pair))
                  : Items(flow::join(keyed(left.items), keyed(right.items), windows, pair)),
          model::windowed(sides.stream, {length, length}, finish, key_order),
          described(is_full ? "full_join" : "join", {length})};
}

Keyed interval_join(Random& random, const Twin& left, const Twin& right) {
  const Time before = random.below(10);
  const Time after = random.below(10);
  const Time grace = random.one_in(2) ? random.below(30) : 0;
  const flow::Interval interval = {Ms(before), Ms(after), Ms(grace)};
  const int kind = random.below(4);
  const model::Sides sides(left.inputs, right.inputs, kind == 3, kind >= 2);
  std::optional<model::Stream> results =
      model::interval_joined(sides, before, after, grace, key_order);
  const std::string description = described("interval", {kind, before, after, grace});
  const auto a = keyed(left.items);
  const auto b = keyed(right.items);
  if (kind >= 2) {
    return with_own_times(kind == 2 ? flow::right_join(a, b, interval, kPair)
                                    : flow::full_join(a, b, interval, kPair),
                          std::move(results), description, random);
  }
  const auto pair = [](const Item& one, const Item& other) { return item_of(kPair(one, other)); };
  return {flow::interval_join(a, b, interval, pair), std::move(results), description};
}

Keyed table_join(Random& random, const Twin& left, const Twin& right) {
  const Time grace = random.one_in(2) ? random.below(30) : 0;
  const auto look_up = [](const Item& a, const Item* row) {
    return item_of({a.value.key, a.value.time, kPair(a, row).tag});
  };
  const auto deletes = [](const Item& row) { return model::deletes(row.value.tag); };
  return {flow::table_join(keyed(left.items), keyed(right.items), look_up, {deletes, Ms(grace)}),
          model::table_joined({left.inputs, right.inputs}, grace, key_order),
          described("table_join", {grace})};
}

}  // namespace

Keyed some_windows(Random& random, const Twin& in) {
  model::Shape shape = some_shape(random, random.one_in(2));
  const int kind = random.below(3);
  if (kind == 0) shape.length = shape.offset = 0;
  if (kind > 0 && random.one_in(5))
    shape = {kDay, kDay, Time{1000} * random.below(3), shape.early, shape.grace};
  const auto finish = [kind](const std::vector<model::Row>& rows, Time start, int why) {
    model::Sequence sequence;
    std::uint64_t sum = 0;
    for (const model::Row& row : rows) sequence.add(row.value.tag), sum += row.value.tag;
    return Tags{tag_of_window(kind < 2 ? sum : sequence.hash, start, why)};
  };
  const auto with = [&](auto aggregator) -> Items {
    return keyed(in.items) | flow::aggregate(windows_of(shape), aggregator, options_of(shape)) |
           flow::map([](const flow::Windowed<Key, Ms, std::uint64_t>& it) {
             return item_of_window(it, it.value);
           });
  };
  const auto sequence = flow::aggregator(
      model::Sequence(), [](model::Sequence& state, const Item& it) { state.add(it.value.tag); },
      &model::Sequence::join, &model::Sequence::hash);
  return {kind < 2 ? with(flow::sum([](const Item& it) { return it.value.tag; })) : with(sequence),
          model::windowed(model::merged(in.inputs), shape, finish, key_order),
          described(kind == 0   ? "sessions"
                    : kind == 1 ? "sums"
                                : "sequences",
                    shape)};
}

Keyed some_join(Random& random, const Twin& left, const Twin& right) {
  const int kind = random.below(3);
  return (kind == 0 ? window_join : kind == 1 ? interval_join : table_join)(random, left, right);
}

}  // namespace stress
