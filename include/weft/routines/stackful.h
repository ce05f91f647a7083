// Stackful coroutines: ordinary functions, each on its own stack, that pass control explicitly.
//
//   auto counter = weft::Coroutine::create({}, [] {
//     for (int n = 0;; ++n) weft::Coroutine::detach(n);
//   });
//   int first = counter->call().as<int>();
//
// They have no scheduler: one runs on the thread that transfers to it, and only one thread at a
// time may use any that refer to each other. To make one a stage of a network, see
// weft/chips/callbacks.h.
#pragma once

#include <any>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <type_traits>
#include <utility>

#include "boost/context/detail/fcontext.hpp"
#include "weft/core/errors.h"
#include "weft/routines/internal/stack_state.h"

namespace weft {
namespace internal {
struct StackRecord;
}  // namespace internal

// A function with a stack of its own.
class Coroutine {
 public:
  // What a transfer carries: an integer or a pointer.
  class Value {
   public:
    Value() = default;
    template <typename T>
      requires std::is_integral_v<T>
    Value(T number) : bits_(static_cast<std::intptr_t>(number)) {}
    Value(const void* pointer) : bits_(reinterpret_cast<std::intptr_t>(pointer)) {}

    // Reads it as the kind of number or pointer that it was made from.
    template <typename T>
    T as() const {
      if constexpr (std::is_pointer_v<T>) {
        return reinterpret_cast<T>(bits_);  // NOLINT(performance-no-int-to-ptr)
      } else {
        return static_cast<T>(bits_);
      }
    }

   private:
    std::intptr_t bits_;
  };

  // How a coroutine last got control.
  enum class Transfer : std::uint8_t { kNone, kCall, kResume, kDetach, kFellOff, kBreak };

  // For a new coroutine.
  struct Options {
    // From 16 KiB to 1 GiB. Pages cost memory only once touched. Below it is a guard page, so an
    // overflow is a segmentation fault.
    std::size_t stack_size = std::size_t{256} * 1024;
    std::any user_data = {};
  };

  // Its first entry calls `function(value, arguments...)`, or `function(arguments...)`, with its
  // own copies as lvalues. If that returns, it falls off the end: it detaches with the result, and
  // the next entry calls the function again. An exception goes the same way, and is rethrown there.
  template <typename F, typename... Args>
  static std::unique_ptr<Coroutine> create(Options options, F function, Args... arguments) {
    auto entry = [function = std::move(function),
                  ... arguments = std::move(arguments)](Value value) mutable {
      if constexpr (std::is_invocable_v<F&, Args&...>) {
        return result_of(function, arguments...);
      } else {
        return result_of(function, value, arguments...);
      }
    };
    return make(std::move(options), [held = std::make_shared<decltype(entry)>(std::move(entry))](
                                        Value value) { return (*held)(value); });
  }

  // Unwinds the stack, with an exception that no `catch (...)` should swallow. Aborts if it is
  // running.
  ~Coroutine();
  Coroutine(const Coroutine&) = delete;
  Coroutine& operator=(const Coroutine&) = delete;

  // Each transfer gives the value with which control comes back. They throw UsageError for a
  // destination that is running, or is the own stack of another thread.

  // Makes the current coroutine this one's caller.
  [[gnu::always_inline]] Value call(Value value = 0) {
    return transfer<Transfer::kCall>(this, value);
  }
  // This one inherits the current one's caller.
  [[gnu::always_inline]] Value resume(Value value = 0) {
    return transfer<Transfer::kResume>(this, value);
  }
  // To the current one's caller. UsageError if it has none, as the thread's own stack does not at
  // first.
  [[gnu::always_inline]] static Value detach(Value value = 0) {
    return transfer<Transfer::kDetach>(nullptr, value);
  }

  // Outside any other, the thread's own stack.
  static Coroutine& current();

  // Null if there is none, or it has been destroyed.
  Coroutine* caller() const noexcept;
  Coroutine* passer() const noexcept;
  Transfer how() const noexcept;
  void set_caller(Coroutine* caller) noexcept;

  // In place of falling off the end, it calls `ending(result)`, which should transfer, and then
  // starts again with what that returns.
  void set_ending(std::function<Value(Value)> ending);

  // Yours to use. It starts as the `user_data` of the options.
  std::any& user_data() noexcept;

  // The bytes of its stack that have been used, as far as any that is not zero shows. 0 for a
  // thread's own.
  std::size_t high_water() const noexcept;

  // From now on, a coroutine that overflows its stack says so on standard error. Then the
  // segmentation fault takes its course, to the handler that was there before if any. It installs a
  // handler for SIGSEGV, and covers the calling thread and those that have not yet used a
  // coroutine.
  static void report_overflows();

  // After `interrupt`, which a signal handler may call, the next transfer on a thread that has a
  // break handler goes to the handler instead. Its caller is the intended destination, so
  // `detach(value)` goes on.
  static void set_break_handler(Coroutine* handler);
  static void interrupt() noexcept;

 private:
  friend internal::StackRecord;

  struct Departure {
    void* context;  // Null if control stays here.
    internal::StackState* from;
  };

  explicit Coroutine(internal::StackRecord* record) noexcept : record_(record) {}

  template <typename F, typename... Args>
  static Value result_of(F& function, Args&... arguments) {
    if constexpr (std::is_void_v<std::invoke_result_t<F&, Args&...>>) {
      std::invoke(function, arguments...);
      return 0;
    } else {
      return std::invoke(function, arguments...);
    }
  }

  static std::unique_ptr<Coroutine> make(Options options, std::function<Value(Value)> entry);
  template <Transfer kHow>
  static Departure depart(Coroutine* to, Value value);
  static Value arrive(internal::StackState* state, internal::StackState* left);

  // Inline, since each function that a switch returns through is a mispredicted return.
  template <Transfer kHow>
  [[gnu::always_inline]] static Value transfer(Coroutine* to, Value value) {
    const auto [context, self] = depart<kHow>(to, value);
    if (context == nullptr) return value;
    const auto back = boost::context::detail::jump_fcontext(context, self);
    auto* const left = static_cast<internal::StackState*>(back.data);
    left->context = back.fctx;
    if (self->unusual) [[unlikely]] {
      return arrive(self, left);
    }
    return self->value;
  }

  internal::StackRecord* record_;
};

}  // namespace weft
