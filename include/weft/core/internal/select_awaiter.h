// The typed side of `select`: turns its arguments into arms, and the winning arm into a variant.
#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <ranges>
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

template <typename R>
concept InputList = std::ranges::contiguous_range<R> &&
                    std::is_same_v<std::ranges::range_value_t<R>,
                                   In<typename std::ranges::range_value_t<R>::value_type>>;

template <typename... Operations>
class [[nodiscard("co_await it")]] SelectAwaiter : public Awaitable {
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
      : operations_(std::move(other.operations_)) {}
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
    return selection_.suspend(arms_, timeout);
  }

  Result await_resume() { return result<0>(selection_.finish(), 0); }

 private:
  template <typename Operation>
  static std::size_t width([[maybe_unused]] const Operation& operation) noexcept {
    if constexpr (IsList<Operation>) {
      return operation.size();
    } else {
      return IsSingle<Operation> ? 1 : 0;
    }
  }

  template <typename Operation>
  static void set_arms(Operation& operation, Arm* arms, Choice& choice, Duration& timeout) {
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
