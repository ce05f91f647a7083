// Continuations: fibres written by hand as state machines, without C++20 coroutines.
//
//   struct Doubler : weft::Continuation {
//     Continuation* resume() override {
//       have_ = !have_;
//       return have_ ? read(in_, x_) : write(out_, 2 * x_);
//     }
//     ...
//   };
//   weft::spawn(weft::make_continuation<Doubler>(in, out));
#pragma once

#include <cstddef>
#include <new>
#include <optional>
#include <type_traits>
#include <utility>

#include "weft/core/channel.h"
#include "weft/core/task.h"
#include "weft/core/vector.h"

namespace weft {

class Continuation;

// Owns a continuation, and those that wait for it to return. The collector sees the endpoints in
// them.
class ContinuationPtr {
 public:
  ContinuationPtr() = default;
  ContinuationPtr(ContinuationPtr&& other) noexcept;
  ContinuationPtr& operator=(ContinuationPtr other) noexcept;
  ~ContinuationPtr();

  // Null if it holds none.
  Continuation* get() const noexcept { return object_; }
  Continuation* operator->() const noexcept { return object_; }

  // So it can be spawned, run, or called with `co_await`. An exception ends it and its callers.
  operator Task<>() &&;

 private:
  template <typename C, typename... Args>
  friend ContinuationPtr make_continuation(Args&&... args);

  static Task<> drive(ContinuationPtr current);
  void swap(ContinuationPtr& other) noexcept;

  internal::Endpoint<internal::kRead> anchor_;
  void* memory_ = nullptr;
  std::size_t alignment_ = 0;
  Continuation* object_ = nullptr;
};

// Throw this from `resume`, or anything that it calls, to put `next` in the current one's place.
struct Replace {
  ContinuationPtr next;  // It is resumed next.
};

// The base of a hand-written state machine, which runs a step at a time.
class Continuation {
 public:
  Continuation() = default;
  Continuation(const Continuation&) = delete;
  Continuation& operator=(const Continuation&) = delete;
  virtual ~Continuation() = default;

  // Does one step, and returns the continuation to resume next: `this`, or what one of the members
  // below gives. Anything else is a UsageError. Other fibres may run between steps.
  virtual Continuation* resume() = 0;

 protected:
  // Return this to end: the caller is resumed, and this is destroyed. Null if there is none.
  Continuation* caller() const noexcept { return caller_.get(); }

  // This is resumed when `callee` ends.
  Continuation* call(ContinuationPtr callee);
  // This is destroyed, and `callee` returns to its caller.
  Continuation* tail_call(ContinuationPtr callee);

  // Service requests, one a step. This is resumed when it is done, and starves or is blocked as a
  // task would. The references must stay valid until then, as members do.
  template <typename T>
  Continuation* read(const In<T>& in, T& into) {
    return await([](const In<T>& from, T& to) -> Task<> { to = co_await from.read(); }(in, into));
  }
  template <typename T>
  Continuation* next(const In<T>& in, std::optional<T>& into) {
    return await([](const In<T>& from, std::optional<T>& to) -> Task<> {
      to = co_await from.next();
    }(in, into));
  }
  template <typename T>
  Continuation* write(const Out<T>& out, std::type_identity_t<T> value) {
    const auto send = [](const Out<T>& to, T what) -> Task<> {
      co_await to.write(std::move(what));
    };
    return await((+send)(out, std::move(value)));
  }
  Continuation* spawn(Task<> task, std::source_location site = std::source_location::current());
  // Any task, such as `sleep_for(d)`.
  Continuation* await(Task<> task);

 private:
  friend ContinuationPtr;

  void check_no_request() const;

  ContinuationPtr caller_;
  ContinuationPtr callee_;
  Task<> request_;
  bool tail_ = false;
};

// Constructs a `C` in memory that the collector can see into.
template <typename C, typename... Args>
ContinuationPtr make_continuation(Args&&... args) {
  static_assert(std::is_base_of_v<Continuation, C>,
                "A continuation derives from weft::Continuation.");
  ContinuationPtr made;
  made.alignment_ = alignof(C);
  made.memory_ = internal::allocate_traced(made.anchor_, sizeof(C), alignof(C));
  made.object_ = ::new (made.memory_) C(std::forward<Args>(args)...);
  return made;
}

}  // namespace weft
