// Chips that join streams and split them.
#pragma once

#include <cstddef>
#include <functional>
#include <map>
#include <optional>
#include <source_location>
#include <tuple>
#include <type_traits>
#include <unordered_map>
#include <utility>
#include <vector>

#include "weft/chips/basic.h"
#include "weft/chips/circuit.h"
#include "weft/core/spawn.h"
#include "weft/core/vector.h"

namespace weft {
namespace chips {

// For `partition`.
struct PartitionOptions {
  // The choices for `ended`.
  enum class Ended {
    kWarn,     // Drop it, and say so on standard error, once for each `partition` in the source.
    kDrop,     // Drop it in silence.
    kRestart,  // Give it to a fresh copy of the chip.
    kFail,     // Fail, with DataLoss.
  };

  // What to do with a value whose key's chip has ended.
  Ended ended = Ended::kWarn;
};

}  // namespace chips

namespace internal {

// A `partition` has a value that no chip will take.
void drop_partitioned(chips::PartitionOptions options, const std::source_location& site);

// A chip that only lends its output to others must ask this to learn that it is blocked.
template <typename T>
bool has_reader(const Out<T>& out) {
  return has_endpoints(*EndpointAccess::of(out).checked(), kRead);
}

// Spawns `chip`, and gives the way into it.
template <typename T, typename... Rest>
Out<T> spawn_fed(Chip<In<T>, Rest...> chip, std::size_t capacity,
                 std::type_identity_t<Rest>... rest) {
  auto [in, feed] = channel<T>(capacity);
  spawn(std::move(chip)(std::move(in), std::move(rest)...));
  return std::move(feed);
}

template <typename Key>
concept Hashable = requires(const Key& key) { std::hash<Key>()(key); };

template <typename Key, typename Value>
using MapOf =
    std::conditional_t<Hashable<Key>, std::unordered_map<Key, Value>, std::map<Key, Value>>;

// "(in0 in1 ... out)+".
std::string zip_control(std::size_t inputs);

namespace bodies {

template <typename... T>
Task<> zip(In<T>... in, Out<std::tuple<T...>> out) {
  for (;;) {
    std::tuple<T...> values{co_await in.read()...};  // Braces read from left to right.
    co_await out.write(std::move(values));
  }
}

template <typename T>
Task<> broadcast(In<T> in, weft::vector<Out<T>> outs) {
  while (!outs.empty()) {
    const T x = co_await in.read();
    for (Out<T>& out : outs) {
      const bool taken = co_await out.offer(x);
      if (!taken) out.reset();
    }
    std::erase_if(outs, [](const Out<T>& out) { return !out; });
  }
}

template <typename T>
Task<> broadcast_to(std::vector<Sink<T>> sinks, In<T> in) {
  weft::vector<Out<T>> outs;
  for (Sink<T>& sink : sinks) outs.push_back(spawn_fed(std::move(sink), 0));
  co_await broadcast(std::move(in), std::move(outs));
}

template <typename T, typename U, typename F>
Task<> partition(F key_of, Transducer<T, U> each, chips::PartitionOptions options,
                 std::source_location site, In<T> in, Out<U> out) {
  using Key = std::decay_t<std::invoke_result_t<F&, const T&>>;
  // A key that is a view would point into a value that has moved on.
  using Kept = std::conditional_t<std::is_same_v<Key, std::string_view>, std::string, Key>;
  MapOf<Kept, Out<T>> feeds;
  while (has_reader(out)) {
    T x = co_await in.read();
    Out<T>& feed = feeds[Kept(std::invoke(key_of, std::as_const(x)))];
    if (!feed) feed = spawn_fed(each, 0, out);
    // A value that is refused stays where it is.
    // NOLINTBEGIN(bugprone-use-after-move)
    bool taken = co_await feed.offer(std::move(x));
    if (!taken && options.ended == chips::PartitionOptions::Ended::kRestart) {
      feed = spawn_fed(each, 0, out);
      taken = co_await feed.offer(std::move(x));
    }
    // NOLINTEND(bugprone-use-after-move)
    if (!taken && has_reader(out)) drop_partitioned(options, site);
  }
}

}  // namespace bodies
}  // namespace internal

namespace chips {

// Reads one value from each input in turn, and writes them as a tuple. It ends with the shortest.
template <typename... T>
  requires(sizeof...(T) >= 2)
Chip<In<T>..., Out<std::tuple<T...>>> zip() {
  return internal::make_chip<In<T>..., Out<std::tuple<T...>>>("zip", internal::bodies::zip<T...>)
      .with_control(internal::zip_control(sizeof...(T)));
}

// The same, of sources.
template <typename First, typename... Rest>
Source<std::tuple<First, Rest...>> zip(Source<First> first, Source<Rest>... rest) {
  Circuit circuit("zip");
  const auto pins = circuit.add(zip<First, Rest...>());
  std::tuple sources(std::move(first), std::move(rest)...);
  [&]<std::size_t... kIndex>(std::index_sequence<kIndex...>) {
    (circuit.connect(std::get<0>(circuit.add(std::move(std::get<kIndex>(sources)))),
                     std::get<kIndex>(pins)),
     ...);
  }(std::index_sequence_for<First, Rest...>());
  return std::move(circuit).as_chip(std::get<1 + sizeof...(Rest)>(pins));
}

// Writes the values of all the sources as they come, each source's in order. In a circuit, just
// connect the outputs.
template <typename T>
Source<T> merge(std::vector<Source<T>> sources) {
  if (sources.empty()) return readblock<T>();
  Circuit circuit("merge");
  const auto [out] = circuit.add(std::move(sources.back()));
  sources.pop_back();
  for (Source<T>& source : sources) {
    circuit.connect(out, std::get<0>(circuit.add(std::move(source))));
  }
  return std::move(circuit).as_chip(out);
}

template <typename T, std::convertible_to<Source<T>>... Rest>
Source<T> merge(Source<T> first, Rest... rest) {
  std::vector<Source<T>> sources = {std::move(first), std::move(rest)...};
  return merge(std::move(sources));
}

// Copies each value to every sink in turn, so the slowest sets the pace. It ends with the last.
template <typename T>
Sink<T> broadcast(std::vector<Sink<T>> sinks) {
  internal::Label label("broadcast", "R*");
  for (const Sink<T>& sink : sinks) label.inner.emplace_back(internal::ChipAccess::recipe(sink));
  return internal::make_chip<In<T>>(label, internal::bodies::broadcast_to<T>, std::move(sinks));
}

template <typename T, std::convertible_to<Sink<T>>... Rest>
Sink<T> broadcast(Sink<T> first, Rest... rest) {
  std::vector<Sink<T>> sinks = {std::move(first), std::move(rest)...};
  return broadcast(std::move(sinks));
}

// The same, with `kOutputs` output pins.
template <typename T, std::size_t kOutputs>
auto broadcast() {
  return []<std::size_t... kIndex>(std::index_sequence<kIndex...>) {
    std::string order;
    ((order += " out" + (kOutputs > 1 ? std::to_string(kIndex) : "")), ...);
    const auto body = [](In<T> in, auto... outs) {
      return internal::bodies::broadcast<T>(std::move(in), {std::move(outs)...});
    };
    return internal::make_chip<In<T>, std::conditional_t<(kIndex >= 0), Out<T>, void>...>(
               "broadcast", body)
        .with_control("(in" + order + ")+");
  }(std::make_index_sequence<kOutputs>());
}

// Starts a copy of `each` for every different `key_of(x)`, and gives it that key's values in order.
// So each key has its own state, such as a `scan`, `fold` or window, and keys run in parallel on a
// pool. Their outputs are merged. Memory grows with the number of keys. A key whose chip has
// ended has its later values dropped, with a warning, unless `options` says otherwise.
template <typename F, typename T, typename U>
Transducer<T, U> partition(F key_of, Transducer<T, U> each, PartitionOptions options = {},
                           std::source_location site = std::source_location::current()) {
  internal::Label label("partition");
  label.inner.emplace_back(internal::ChipAccess::recipe(each));
  return internal::make_chip<In<T>, Out<U>>(label, internal::bodies::partition<T, U, F>,
                                            std::move(key_of), std::move(each), options, site);
}

template <typename F, typename Make>
auto partition(F key_of, internal::Untyped<Make> each, PartitionOptions options = {},
               std::source_location site = std::source_location::current()) {
  return internal::for_input<internal::Input<internal::Deduced, F>>(
      [options, site, key_of = std::move(key_of),
       each = std::move(each)]<typename T>(std::type_identity<T>) mutable {
        return partition(std::move(key_of), std::move(each).template with_input<T>(), options,
                         site);
      });
}

}  // namespace chips
}  // namespace weft
