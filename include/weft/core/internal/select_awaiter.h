// The typed side of `select`: turns its arguments into arms, and the winning arm into a variant.
#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <ranges>
#include <source_location>
#include <span>
#include <tuple>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "weft/core/channel.h"
#include "weft/core/internal/selection.h"

namespace weft {

// A value, and the position in a list of the input that it came from.
template <typename T>
struct Indexed {
  std::size_t index;
  T value;
};

namespace internal {

struct TimeoutOperation {
  using Result = std::monostate;
  Duration length;
};

// A read from whichever of a list of inputs is ready.
template <typename T, bool kSoft>
class [[nodiscard("pass it to weft::select")]] ListOperation {
 public:
  using Result = std::conditional_t<kSoft, std::optional<Indexed<T>>, Indexed<T>>;

  explicit ListOperation(std::span<const In<T>> inputs) : inputs_(inputs) {
    if (inputs.empty()) throw_usage_error("weft: select was given an empty list of inputs");
  }

  std::size_t size() const noexcept { return inputs_.size(); }

  void set_arms(Arm* arms, Choice& choice) {
    for (const In<T>& input : inputs_) {
      Waiter waiter(EndpointAccess::of(input).checked(), kRead, kSoft);
      waiter.payload = inbox_.payload();
      (arms++)->set(waiter, value_ops<T>(), choice);
    }
  }

  Result result(const Arm& winner, std::size_t index) {
    [[maybe_unused]] const bool arrived = moved(winner.outcome);
    if constexpr (kSoft) {
      if (!arrived) return std::nullopt;
    }
    return Indexed<T>{index, inbox_.take(winner.payload)};
  }

 private:
  std::span<const In<T>> inputs_;
  [[no_unique_address]] Inbox<T> inbox_;
};

template <typename T>
concept IsTimeout = std::is_same_v<T, TimeoutOperation>;
template <typename T>
concept IsList = requires(T& operation) { operation.size(); };
template <typename T>
concept IsSingle = requires(T& operation) { operation.prepare(); };

template <typename T>
concept IsSwitched = requires(T& operation) { operation.never; };

// `auto` makes GCC instantiate it at once, and so give these messages first.
template <typename... Arms>
constexpr auto check_arms() {
  static_assert((!std::is_reference_v<Arms> && ...), "Make each arm in the call to weft::select.");
  static_assert(((IsSingle<Arms> || IsList<Arms> || IsTimeout<Arms>) && ...),
                "An arm of weft::select is in.read(), in.next(), out.write(v), out.offer(v), "
                "weft::read_any(inputs), weft::next_any(inputs) or weft::timeout(d).");
  static_assert((!IsTimeout<Arms> || ...), "weft::select needs at least one channel.");
  static_assert((0 + ... + int{IsTimeout<Arms>}) <= 1, "weft::select takes one timeout at most.");
}

// An operation that may be switched off. It then reads from a channel that has no writer instead.
template <typename Operation>
struct [[nodiscard("pass it to weft::select")]] Switched : Operation {
  Switched(bool on, Operation&& operation, std::source_location site)
      : Operation(std::move(operation)) {
    if (!on) never = channel<std::monostate>(0, site).in;
  }

  void await_suspend(Suspended frame) = delete;  // It is only for `select`.

  In<std::monostate> never;
};

template <typename R>
concept InputList = std::ranges::contiguous_range<R> &&
                    std::is_same_v<std::ranges::range_value_t<R>,
                                   In<typename std::ranges::range_value_t<R>::value_type>>;

template <typename... Operations>
class [[nodiscard("co_await it")]] WEFT_WARN_UNUSED SelectAwaiter : public Awaitable {
  static constexpr std::size_t kCount = sizeof...(Operations);
  static constexpr bool kHasList = (IsList<Operations> || ...);
  using Arms = std::conditional_t<kHasList, std::vector<Arm>,
                                  std::array<Arm, (std::size_t{IsSingle<Operations>} + ...)>>;

 public:
  using Result = std::variant<typename Operations::Result...>;

  explicit SelectAwaiter(Operations&&... operations) : operations_(std::move(operations)...) {}
  // Nothing but the operations is set until it is awaited.
  SelectAwaiter(SelectAwaiter&& other) noexcept(
      std::is_nothrow_move_constructible_v<std::tuple<Operations...>>)
      : in_order_(other.in_order_), operations_(std::move(other.operations_)) {}
  ~SelectAwaiter() { selection_.finish(); }

  bool await_suspend(Suspended /*frame*/) {
    Duration timeout = Duration::infinite();
    std::apply(
        [&](Operations&... operations) {
          if constexpr (kHasList) arms_.resize((width(operations) + ...));
          Arm* arm = arms_.data();
          Choice* choice = choices_.data();
          ((set_arms(operations, arm, *choice++, timeout), arm += width(operations)), ...);
        },
        operations_);
    return selection_.suspend(arms_, timeout, in_order_);
  }

  Result await_resume() { return result<0>(selection_.finish(), 0); }

 protected:
  bool in_order_ = false;

 private:
  template <typename Operation>
  static std::size_t width([[maybe_unused]] const Operation& operation) noexcept {
    if constexpr (IsSwitched<Operation>) {
      if (operation.never) return 1;
    }
    if constexpr (IsList<Operation>) {
      return operation.size();
    } else {
      return IsSingle<Operation> ? 1 : 0;
    }
  }

  template <typename Operation>
  static void set_arms(Operation& operation, Arm* arms, Choice& choice, Duration& timeout) {
    if constexpr (IsSwitched<Operation>) {
      if (operation.never) return arms->set(operation.never.read().prepare(), nullptr, choice);
    }
    if constexpr (IsTimeout<Operation>) {
      timeout = operation.length;
    } else if constexpr (IsList<Operation>) {
      operation.set_arms(arms, choice);
    } else {
      arms->set(operation.prepare(), value_ops<typename Operation::Value>(), choice);
    }
  }

  // `first` is the index of operation `kIndex`'s first arm.
  template <std::size_t kIndex>
  Result result(std::size_t winner, std::size_t first) {
    auto& operation = std::get<kIndex>(operations_);
    using Operation = std::remove_reference_t<decltype(operation)>;
    if constexpr (kIndex + 1 < kCount) {
      const bool won =
          IsTimeout<Operation> ? winner == Selection::kTimedOut : winner - first < width(operation);
      if (!won) return result<kIndex + 1>(winner, first + width(operation));
    }
    if constexpr (IsTimeout<Operation>) {
      return Result(std::in_place_index<kIndex>);
    } else if constexpr (IsList<Operation>) {
      return Result(std::in_place_index<kIndex>, operation.result(arms_[winner], winner - first));
    } else {
      return Result(std::in_place_index<kIndex>, operation.result(arms_[winner]));
    }
  }

  std::tuple<Operations...> operations_;
  std::array<Choice, kCount> choices_;
  Arms arms_;
  Selection selection_;
};

template <typename... Operations>
struct [[nodiscard("co_await it")]] OrderedSelectAwaiter : SelectAwaiter<Operations...> {
  explicit OrderedSelectAwaiter(Operations&&... operations)
      : SelectAwaiter<Operations...>(std::move(operations)...) {
    this->in_order_ = true;
  }
};

// A select of one list, which gives that list's result and not a variant.
template <typename T>
struct ListAwaiter : SelectAwaiter<ListOperation<T, false>> {
  using SelectAwaiter<ListOperation<T, false>>::SelectAwaiter;
  Indexed<T> await_resume() {
    return std::get<0>(SelectAwaiter<ListOperation<T, false>>::await_resume());
  }
};

}  // namespace internal
}  // namespace weft
