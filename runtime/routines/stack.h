// A machine stack with a guard page, and what the sanitizers must be told when control leaves or
// enters one. They are found when the program runs, so this works in a library that was built
// without them.
#pragma once

#include <cstddef>

// NOLINTBEGIN(readability-identifier-naming)
extern "C" {
[[gnu::weak]] void __sanitizer_start_switch_fiber(void** fake_stack, const void* bottom,
                                                  std::size_t size);
[[gnu::weak]] void __sanitizer_finish_switch_fiber(void* fake_stack, const void** bottom,
                                                   std::size_t* size);
[[gnu::weak]] void* __tsan_get_current_fiber();
[[gnu::weak]] void __tsan_switch_to_fiber(void* fiber, unsigned flags);
}
// NOLINTEND(readability-identifier-naming)

// For a function that is entered on one stack, as ThreadSanitizer sees it, and left on another.
#if defined(__clang__)
#define WEFT_SWITCHES_STACKS [[clang::disable_sanitizer_instrumentation]]
#else
#define WEFT_SWITCHES_STACKS [[gnu::no_sanitize_thread, gnu::no_sanitize_address]]
#endif

namespace weft::internal {

class Stack {
 public:
  // The calling thread's own.
  Stack() = default;
  // Throws `std::bad_alloc`.
  explicit Stack(std::size_t size);
  ~Stack();
  Stack(const Stack&) = delete;
  Stack& operator=(const Stack&) = delete;

  bool is_threads_own() const noexcept { return top_ == nullptr; }
  void* top() const noexcept { return top_; }
  std::size_t size() const noexcept { return size_; }
  std::size_t high_water() const noexcept;
  // In the guard page, or as far past it as a large frame may reach.
  bool is_just_below(const void* address) const noexcept;

  // Whether the next two have anything to do.
  static bool watched() noexcept {
    return __sanitizer_start_switch_fiber != nullptr || __tsan_switch_to_fiber != nullptr;
  }

  // Just before the jump, and just after it.
  WEFT_SWITCHES_STACKS [[gnu::always_inline]] void leave_for(const Stack& next,
                                                             bool for_ever) noexcept {
    if (__sanitizer_start_switch_fiber != nullptr) {
      __sanitizer_start_switch_fiber(for_ever ? nullptr : &fake_stack_, next.bottom_, next.size_);
    }
    if (__tsan_switch_to_fiber == nullptr) return;
    tsan_fiber_ = __tsan_get_current_fiber();  // A thread's own stack may have one for each fibre.
    __tsan_switch_to_fiber(next.tsan_fiber_, 0);
  }
  WEFT_SWITCHES_STACKS [[gnu::always_inline]] void enter_from(Stack& last) const noexcept {
    if (__sanitizer_finish_switch_fiber != nullptr) {
      __sanitizer_finish_switch_fiber(fake_stack_, &last.bottom_, &last.size_);
    }
  }

 private:
  char* top_ = nullptr;
  const void* bottom_ = nullptr;  // Above the guard page.
  std::size_t size_ = 0;
  void* fake_stack_ = nullptr;
  void* tsan_fiber_ = nullptr;
};

}  // namespace weft::internal
