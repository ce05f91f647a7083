// The basic chips: lifting values and functions into streams, and dropping streams back.
//
// Neighbours among those marked "fuses" run as one fibre, with no channel between them. To let two
// of them run at once on a pool, put `buffer()` between.
//
// What `function` and `filter` give, and a pipe that ends in one, is of a class derived from its
// `Transducer` or `Source`, which lets neighbours be inlined. To mix them in a list, name the base.
#pragma once

#include <cstddef>
#include <initializer_list>
#include <memory>
#include <optional>
#include <ranges>
#include <type_traits>
#include <utility>
#include <vector>

#include "weft/chips/internal/apply.h"
#include "weft/chips/internal/direct.h"
#include "weft/chips/internal/range_reader.h"
#include "weft/chips/pipe.h"

namespace weft {
namespace internal::bodies {

template <typename Pin>
Task<> end_at_once(Pin /*pin*/) {
  co_return;
}

template <typename T>
Task<> copy(In<T> in, Out<T> out) {
  for (;;) co_await out.write(co_await in.read());
}

template <typename T>
Task<> copy_one(In<T> in, Out<T> out) {
  co_await out.write(co_await in.read());
}

template <typename T>
Task<> write_to(Out<T> out, In<T> in) {
  return copy(std::move(in), std::move(out));
}

}  // namespace internal::bodies

namespace chips {

// Writes `value` for ever. Fuses.
template <typename T>
Source<T> source(T value) {
  return internal::fusible_source<T>({"source", "W+"}, [value = std::move(value)](auto& next) {
    next.push(T(value));
    return true;
  });
}

// Writes the elements of any range, and ends. It keeps a copy of a container, so move a large one
// in, or pass a view. Fuses.
template <std::ranges::input_range R>
auto source_from_list(R range) {
  return internal::fusible_source<std::ranges::range_value_t<R>>(
      {"source_from_list", "W*"},
      [reader = internal::RangeReader<R>(std::move(range))](auto& next) mutable {
        if (!reader.next()) return false;
        next.push(reader.take());
        return true;
      });
}

template <typename T>
Source<T> source_from_list(std::initializer_list<T> values) {
  return source_from_list(std::vector<T>(values));
}

template <typename T, std::size_t kSize>
auto source_from_list(T (&values)[kSize]) {
  return source_from_list(std::vector<std::remove_const_t<T>>(values, values + kSize));
}

// Writes each element as a `std::optional`, and then `nullopt` for ever. Fuses.
template <std::ranges::input_range R>
auto bound_source_from_list(R range) {
  using Element = std::optional<std::ranges::range_value_t<R>>;
  return internal::fusible_source<Element>(
      {"bound_source_from_list", "W+"},
      [reader = internal::RangeReader<R>(std::move(range)), more = true](auto& next) mutable {
        more = more && reader.next();
        next.push(more ? Element(std::in_place, reader.take()) : Element());
        return true;
      });
}

// Writes `f(x)` for each `x`. Fuses.
template <typename Given = internal::Deduced, typename F>
auto function(F f) {
  return internal::for_input<internal::Input<Given, F>>(
      [f = std::move(f)]<typename T>(std::type_identity<T>) mutable {
        using U = internal::ResultOf<F, T>;
        static_assert(!std::is_void_v<U>, "The function returns nothing: use chips::procedure.");
        static_assert(!internal::kIsTask<U>, "For a coroutine, use weft::chip or chips::parallel.");
        return internal::direct_step<T, U>({"function", "(RW)+"},
                                           [f = std::move(f)](T&& x, auto& next) mutable {
                                             next.push(static_cast<U>(internal::consume(f, x)));
                                           });
      });
}

// Writes `f(x)` for each `x` that meets `condition`. Fuses.
template <typename Given = internal::Deduced, typename C, typename F>
auto filter(C condition, F f) {
  return internal::for_input<internal::Input<internal::Input<Given, C>, F>>(
      [condition = std::move(condition),
       f = std::move(f)]<typename T>(std::type_identity<T>) mutable {
        using U = internal::ResultOf<F, T>;
        return internal::direct_step<T, U>(
            {"filter", "(R+W)+"},
            [condition = std::move(condition), f = std::move(f)](T&& x, auto& next) mutable {
              if (std::invoke(condition, std::as_const(x))) {
                next.push(static_cast<U>(internal::consume(f, x)));
              }
            });
      });
}

// If `f` gives a `std::optional`, writes those that have a value. If it gives `bool`, passes on the
// values for which it is true. Fuses.
template <typename Given = internal::Deduced, typename F>
auto filter(F f) {
  return internal::for_input<internal::Input<Given, F>>(
      [f = std::move(f)]<typename T>(std::type_identity<T>) mutable {
        using Result = internal::ResultOf<F, T>;
        if constexpr (std::is_integral_v<Result>) {
          return filter<T>(std::move(f), std::identity());
        } else {
          using U = typename Result::value_type;
          return internal::direct_step<T, U>({"filter", "(R+W)+"},
                                             [f = std::move(f)](T&& x, auto& next) mutable {
                                               if (Result y = internal::consume(f, x)) {
                                                 next.push(*std::move(y));
                                               }
                                             });
        }
      });
}

// Calls `f(x)` for each `x`. Fuses.
template <typename Given = internal::Deduced, typename F>
auto procedure(F f) {
  return internal::for_input<internal::Input<Given, F>>([f = std::move(f)]<typename T>(
                                                            std::type_identity<T>) mutable {
    static_assert(!internal::kIsTask<internal::ResultOf<F, T>>, "For a coroutine, use weft::chip.");
    return internal::fusible_sink<T>(
        {"procedure", "R+"}, [f = std::move(f)](T&& x) mutable { internal::consume(f, x); });
  });
}

// Reads for ever, and drops what it reads. Fuses.
template <typename Given = internal::Deduced>
auto sink() {
  return internal::for_input<Given>([]<typename T>(std::type_identity<T>) {
    return internal::fusible_sink<T>({"sink", "R+"}, [](T&& /*x*/) {});
  });
}

// Appends to `*list`, in arrival order. Nothing else may touch it until the sink has gone. Fuses.
template <typename Container>
Sink<typename Container::value_type> sink_to_list(Container* list) {
  using T = typename Container::value_type;
  if (list == nullptr) internal::throw_usage_error("weft: sink_to_list was given a null pointer");
  return internal::fusible_sink<T>({"sink_to_list", "R+"},
                                   [list](T&& x) { list->push_back(std::move(x)); });
}

// Copies, on a fibre of its own, and so holds one value. With `capacity`, it asks for a channel in
// front of it that holds that many more.
template <typename Given = internal::Deduced>
auto buffer(std::size_t capacity = 0) {
  return internal::for_input<Given>([capacity]<typename T>(std::type_identity<T>) {
    return internal::make_chip<In<T>, Out<T>>({"buffer", "(RW)+", capacity},
                                              internal::bodies::copy<T>);
  });
}

// Copies one value, and ends.
template <typename Given = internal::Deduced>
auto oneshot() {
  return internal::for_input<Given>([]<typename T>(std::type_identity<T>) {
    return internal::make_chip<In<T>, Out<T>>(internal::remembering({"oneshot", "RW"}),
                                              internal::bodies::copy_one<T>);
  });
}

// Ends at once, so that whatever writes to it is blocked.
template <typename Given = internal::Deduced>
auto writeblock() {
  return internal::for_input<Given>([]<typename T>(std::type_identity<T>) {
    return internal::make_chip<In<T>>({"writeblock", "()"}, internal::bodies::end_at_once<In<T>>);
  });
}

// Ends at once, so that whatever reads from it starves.
template <typename T>
Source<T> readblock() {
  return internal::make_chip<Out<T>>({"readblock", "()"}, internal::bodies::end_at_once<Out<T>>);
}

// Writes what comes on a channel of yours. If a later stage may end early, as `take` does, this
// takes a value only when the next stage is waiting for one or has room, so the rest stay for other
// readers. It fails with the stream's status after `Out::fail`; and if it is strict, after any
// failure.
template <typename T>
Source<T> source_from_channel(In<T> in) {
  internal::EndpointAccess::of(in).checked();
  return internal::chip_from_body<Out<T>>(
      std::make_unique<internal::ChannelSourceBody<T>>(std::move(in)),
      internal::Label("source_from_channel", "W*").as(internal::Role::kWaitingSource));
}

// Writes each value to a channel of yours.
template <typename T>
Sink<T> sink_to_channel(Out<T> out) {
  internal::EndpointAccess::of(out).checked();
  return internal::make_chip<In<T>>(
      internal::Label("sink_to_channel", "R*").as(internal::Role::kEndlessSink),
      internal::bodies::write_to<T>, std::move(out));
}

}  // namespace chips
}  // namespace weft
