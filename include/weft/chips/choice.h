// Chips that choose, try alternatives, delegate and repeat.
#pragma once

#include <algorithm>
#include <concepts>
#include <deque>
#include <initializer_list>
#include <optional>
#include <set>
#include <type_traits>
#include <unordered_set>
#include <utility>
#include <vector>

#include "weft/chips/junction.h"

namespace weft {
namespace internal {

// A set, with whatever `T` offers.
template <std::equality_comparable T>
class Seen {
 public:
  // Returns true if it is new.
  bool insert(const T& value) {
    if constexpr (kIsSet) {
      return values_.insert(value).second;
    } else {
      if (std::ranges::find(values_, value) != values_.end()) return false;
      values_.push_back(value);
      return true;
    }
  }

 private:
  static constexpr bool kIsSet = Hashable<T> || std::totally_ordered<T>;

  std::conditional_t<Hashable<T>, std::unordered_set<T>,
                     std::conditional_t<kIsSet, std::set<T>, std::vector<T>>>
      values_;
};

// Spawns a copy of `chip` whose whole input is `value`.
template <typename T, typename U>
void spawn_on(const Transducer<T, U>& chip, T value, Out<U> out) {
  [[maybe_unused]] const bool wanted =
      spawn_fed(chip, 1, std::move(out)).try_write(std::move(value));
}

namespace bodies {

template <typename T, typename U>
Task<> tryall_list(std::vector<Transducer<T, U>> alternatives, In<T> in, Out<U> out) {
  while (has_reader(out)) {
    const T x = co_await in.read();
    for (const Transducer<T, U>& alternative : alternatives) spawn_on(alternative, x, out);
  }
}

template <typename T>
Task<> optional(Transducer<T, T> operand, In<T> in, Out<T> out) {
  for (;;) {
    T x = co_await in.read();
    spawn_on(operand, x, out);
    co_await out.write(std::move(x));
  }
}

template <typename T, typename U>
Task<> deref_each_read(const Transducer<T, U>* target, In<T> in, Out<U> out) {
  while (has_reader(out)) {
    T x = co_await in.read();
    spawn_on(*target, std::move(x), out);
  }
}

template <typename T, typename U>
Task<> deref_first_read(const Transducer<T, U>* target, In<T> in, Out<U> out) {
  T first = co_await in.read();
  Out<T> feed = spawn_fed(*target, 0, std::move(out));
  co_await feed.write(std::move(first));
  co_await copy(std::move(in), std::move(feed));
}

template <typename T>
Task<> repeat(Transducer<T, T> operand, bool or_none, In<T> in, Out<T> out) {
  for (;;) {
    const T start = co_await in.read();
    Seen<T> written;
    if (or_none && written.insert(start)) co_await out.write(start);
    for (std::deque<T> pending(1, start); !pending.empty(); pending.pop_front()) {
      Channel<T> results = channel<T>();
      spawn_on(operand, std::move(pending.front()), std::move(results.out));
      while (std::optional<T> result = co_await results.in.next()) {
        if (!written.insert(*result)) continue;
        if (!(*result == start)) pending.push_back(*result);
        co_await out.write(*std::move(result));
      }
    }
  }
}

template <typename T>
Task<> choose(In<bool> condition, In<T> value, Out<T> if_true, Out<T> if_false) {
  for (;;) {
    const Out<T>& chosen = co_await condition.read() ? if_true : if_false;
    co_await chosen.write(co_await value.read());
  }
}

template <typename T>
Task<> eagerconditional(In<bool> condition, In<T> if_true, In<T> if_false, Out<T> result) {
  for (;;) {
    const bool which = co_await condition.read();
    T a = co_await if_true.read();
    T b = co_await if_false.read();
    co_await result.write(std::move(which ? a : b));
  }
}

template <typename T>
Task<> lazyconditional(In<bool> condition, In<T> if_true, In<T> if_false, Out<T> result) {
  for (;;) {
    const In<T>& chosen = co_await condition.read() ? if_true : if_false;
    co_await result.write(co_await chosen.read());
  }
}

}  // namespace bodies

template <typename T, typename U>
Transducer<T, U> delegator(const Label& label,
                           Task<> (*body)(const Transducer<T, U>*, In<T>, Out<U>),
                           const Transducer<T, U>* target) {
  if (target == nullptr) throw_usage_error("weft: a deref chip was given a null pointer");
  return make_chip<In<T>, Out<U>>(label, body, target);
}

}  // namespace internal

namespace chips {

// `left | right`.
template <typename Left, typename Right>
auto pipe(Left left, Right right) {
  return std::move(left) | std::move(right);
}

// Passes on every value. Fuses.
template <typename Given = internal::Deduced>
auto epsilon() {
  return internal::for_input<Given>([]<typename T>(std::type_identity<T>) {
    return internal::fusible_step<T, T>(
        {"epsilon", "(RW)+"}, [](T&& x, internal::Receiver<T>& next) { next.push(std::move(x)); });
  });
}

// The stages piped together; `epsilon` if there are none.
template <typename T>
Transducer<T, T> pipeline_list(std::vector<Transducer<T, T>> stages) {
  Transducer<T, T> all;
  for (Transducer<T, T>& stage : stages) {
    all = all ? std::move(all) | std::move(stage) : std::move(stage);
  }
  return stages.empty() ? epsilon<T>() : all;
}

template <typename T>
Transducer<T, T> pipeline_list(std::initializer_list<Transducer<T, T>> stages) {
  return pipeline_list(std::vector(stages));
}

// Gives each value to a fresh copy of every alternative, and merges what they write. One that is
// slow or silent holds up no other, and so nothing holds up the input.
template <typename T, typename U>
Transducer<T, U> tryall_list(std::vector<Transducer<T, U>> alternatives) {
  return internal::make_chip<In<T>, Out<U>>("tryall_list", internal::bodies::tryall_list<T, U>,
                                            std::move(alternatives));
}

template <typename T, typename U>
Transducer<T, U> tryall_list(std::initializer_list<Transducer<T, U>> alternatives) {
  return tryall_list(std::vector(alternatives));
}

// Gives each value to a fresh copy of what `*target` is then. That allows recursion. As with
// `tryall_list`, nothing holds up the input.
template <typename T, typename U>
Transducer<T, U> deref_each_read(const Transducer<T, U>* target) {
  return internal::delegator("deref_each_read", internal::bodies::deref_each_read<T, U>, target);
}

// Gives the whole stream to what `*target` is when the first value comes.
template <typename T, typename U>
Transducer<T, U> deref_first_read(const Transducer<T, U>* target) {
  return internal::delegator(internal::remembering("deref_first_read"),
                             internal::bodies::deref_first_read<T, U>, target);
}

// Writes each value, and what `operand` makes of it.
template <typename T>
Transducer<T, T> optional(Transducer<T, T> operand) {
  return internal::make_chip<In<T>, Out<T>>("optional", internal::bodies::optional<T>,
                                            std::move(operand));
}

// For each value, writes all that one or more applications of `operand` lead to. Each is written
// once, so an operand that gives back its input does not loop.
template <std::equality_comparable T>
Transducer<T, T> oneormore(Transducer<T, T> operand) {
  return internal::make_chip<In<T>, Out<T>>({"oneormore", "(RW*)+"}, internal::bodies::repeat<T>,
                                            std::move(operand), false);
}

// The same, beginning with the value itself.
template <std::equality_comparable T>
Transducer<T, T> zeroormore(Transducer<T, T> operand) {
  return internal::make_chip<In<T>, Out<T>>({"zeroormore", "(RW+)+"}, internal::bodies::repeat<T>,
                                            std::move(operand), true);
}

// For each condition, reads a value and writes it to one of two pins.
template <typename T>
Chip<In<bool>, In<T>, Out<T>, Out<T>> choose() {
  return internal::make_chip<In<bool>, In<T>, Out<T>, Out<T>>({}, internal::bodies::choose<T>)
      .named("choose", "condition", "value", "if_true", "if_false")
      .with_control("(condition value (if_true | if_false))+");
}

// For each condition, reads both values and writes one.
template <typename T>
Chip<In<bool>, In<T>, In<T>, Out<T>> eagerconditional() {
  return internal::make_chip<In<bool>, In<T>, In<T>, Out<T>>({},
                                                             internal::bodies::eagerconditional<T>)
      .named("eagerconditional", "condition", "if_true", "if_false", "result")
      .with_control("(condition if_true if_false result)+");
}

// For each condition, reads only the value that it writes.
template <typename T>
Chip<In<bool>, In<T>, In<T>, Out<T>> lazyconditional() {
  return internal::make_chip<In<bool>, In<T>, In<T>, Out<T>>({},
                                                             internal::bodies::lazyconditional<T>)
      .named("lazyconditional", "condition", "if_true", "if_false", "result")
      .with_control("(condition (if_true | if_false) result)+");
}

}  // namespace chips
}  // namespace weft
