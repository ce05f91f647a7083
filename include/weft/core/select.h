// `select`: wait for the first of several operations.
//
//   auto got = co_await weft::select(jobs.read(), results.write(std::move(r)), weft::timeout(1s));
//   switch (got.index()) { case 0: use(std::get<0>(got)); ... }
#pragma once

#include <ranges>
#include <source_location>
#include <type_traits>
#include <utility>

#include "weft/core/channel.h"
#include "weft/core/clock.h"
#include "weft/core/internal/select_awaiter.h"

namespace weft {

// `co_await` commits exactly one arm. The others take nothing, and leave the values that they would
// have written with the caller. Among ready arms the choice is random. It gives a `std::variant`,
// whose `index()` is the arm's position:
//
//   arm                 alternative                  when no peer can ever come
//   in.read()           T                            never ready
//   in.next()           std::optional<T>             ready, with nullopt
//   out.write(v)        std::monostate               never ready
//   out.offer(v)        bool                         ready, with false
//   read_any(inputs)    Indexed<T>                   never ready
//   next_any(inputs)    std::optional<Indexed<T>>    ready, with nullopt, once all have ended
//   timeout(d)          std::monostate
//   event.wait()        std::monostate
//   stopped(token)      std::monostate
//   stream.readable()   std::monostate               (and `writable`: see io/stream.h)
//
// If no arm can ever be ready the fibre starves. One channel may be in several arms, but a select
// never matches itself. One that is cancelled has committed no arm.
template <typename... Arms>
  requires(!internal::InputList<Arms> && ...)
auto select(Arms&&... arms) {
  internal::check_arms<Arms...>();
  return internal::SelectAwaiter<Arms...>(std::forward<Arms>(arms)...);
}

// The same, but among ready arms it takes the first. A later arm may so wait for ever.
template <typename... Arms>
auto select_in_order(Arms&&... arms) {
  internal::check_arms<Arms...>();
  return internal::OrderedSelectAwaiter<Arms...>(std::forward<Arms>(arms)...);
}

// `arm`, if `on` is true. Otherwise it is never ready, and takes or writes nothing.
template <typename Arm>
auto only_if(bool on, Arm&& arm, std::source_location site = std::source_location::current()) {
  internal::check_arms<Arm, internal::ReadOperation<int, false>>();
  if constexpr (internal::IsTimeout<Arm>) {
    return on ? arm : internal::TimeoutOperation{Duration::infinite()};
  } else {
    return internal::Switched<Arm>(on, std::forward<Arm>(arm), site);
  }
}

// An arm that is ready after `length`. With zero, the select does not wait.
[[nodiscard]] inline internal::TimeoutOperation timeout(Duration length) { return {length}; }

// Arms that read from any of `inputs`, a contiguous range of `In<T>` that must outlive the select.
// They throw UsageError if it is empty.
template <internal::InputList R>
auto read_any(const R& inputs WEFT_LIFETIME_BOUND) {
  return internal::ListOperation<typename std::ranges::range_value_t<R>::value_type, false>(inputs);
}

// As `read_any`, but it reads as `next` does.
template <internal::InputList R>
auto next_any(const R& inputs WEFT_LIFETIME_BOUND) {
  return internal::ListOperation<typename std::ranges::range_value_t<R>::value_type, true>(inputs);
}

// `co_await` reads from any of `inputs`, and gives `Indexed<T>`.
template <internal::InputList R>
auto select(const R& inputs WEFT_LIFETIME_BOUND) {
  return internal::ListAwaiter<typename std::ranges::range_value_t<R>::value_type>(
      read_any(inputs));
}

}  // namespace weft
