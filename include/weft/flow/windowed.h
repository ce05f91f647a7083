// The results of windows, and when they are written.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <tuple>
#include <utility>

#include "weft/core/clock.h"
#include "weft/flow/internal/format_1.h"

namespace weft {
namespace flow {

// For `aggregate` and the joins by window. With either, a window may be written several times, and
// each result replaces those of its key and window before it. That of a session replaces all of its
// key that it overlaps.
struct WindowOptions {
  // Whenever the watermark passes a multiple of this, each open window that has had a value since
  // the last one is written as it is so far.
  Duration early = Duration::infinite();

  // A window is kept until the watermark is this far past its end, and written again for each value
  // that comes meanwhile. Only a flow that has `TimeOptions::disorder` has such values.
  Duration grace = std::chrono::seconds(0);
};

// Why a window was written.
enum class ResultKind : std::uint8_t {
  kOnTime,   // The watermark has reached its end.
  kEarly,    // It is still open.
  kUpdated,  // A value came for it during its grace.
};

// What a window gives for one key. It covers the times from `start` up to, but not including,
// `end`. With no `key_by`, the key is a `std::monostate`. It unpacks as `[key, start, end, value]`.
template <typename Key, typename Time, typename Value>
struct Windowed {
  bool operator==(const Windowed&) const = default;

  // For checkpoints.
  static constexpr auto fields() {
    return flow::fields("key", &Windowed::key, "start", &Windowed::start, "end", &Windowed::end,
                        "value", &Windowed::value, "kind", &Windowed::kind);
  }
  template <internal::Archive A>
  void serialize(A& archive) {
    archive(key, start, end, value);
  }

  // For unpacking.
  template <std::size_t kIndex>
  auto& get() & {
    return std::get<kIndex>(std::tie(key, start, end, value));
  }
  template <std::size_t kIndex>
  const auto& get() const& {
    return std::get<kIndex>(std::tie(key, start, end, value));
  }
  template <std::size_t kIndex>
  auto&& get() && {
    return std::move(get<kIndex>());
  }

  Key key;                                // As `key_by` gave it.
  Time start;                             // Its first moment.
  Time end;                               // The first after it.
  Value value;                            // What the aggregator made.
  ResultKind kind = ResultKind::kOnTime;  // It is another only with `WindowOptions`.
};

}  // namespace flow

template <typename Key, typename Time, typename Value>
struct internal::Bracketed<flow::Windowed<Key, Time, Value>>
    : Brackets<'(', ')', Key, Time, Time, Value> {};

}  // namespace weft

namespace std {

// For unpacking.
template <typename Key, typename Time, typename Value>
struct tuple_size<weft::flow::Windowed<Key, Time, Value>> : std::integral_constant<std::size_t, 4> {
};

// The same.
template <std::size_t kIndex, typename Key, typename Time, typename Value>
struct tuple_element<kIndex, weft::flow::Windowed<Key, Time, Value>>
    : std::tuple_element<kIndex, std::tuple<Key, Time, Time, Value>> {};

}  // namespace std
