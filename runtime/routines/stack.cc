#include "runtime/routines/stack.h"

#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>
#include <new>

#include "runtime/core/base/pages.h"

// NOLINTBEGIN(readability-identifier-naming)
extern "C" {
[[gnu::weak]] void* __tsan_create_fiber(unsigned flags);
[[gnu::weak]] void __tsan_destroy_fiber(void* fiber);
[[gnu::weak]] void __asan_unpoison_memory_region(const volatile void* address, std::size_t size);
}
// NOLINTEND(readability-identifier-naming)

namespace weft::internal {

Stack::Stack(std::size_t size) : size_(round_up_to_page(size)) {
  const std::size_t mapped = size_ + page_size();
  void* const start =
      mmap(nullptr, mapped, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
  if (start == MAP_FAILED) throw std::bad_alloc();
  if (mprotect(start, page_size(), PROT_NONE) != 0) {
    munmap(start, mapped);
    throw std::bad_alloc();
  }
  top_ = static_cast<char*>(start) + mapped;
  bottom_ = static_cast<char*>(start) + page_size();
  if (__tsan_create_fiber != nullptr) tsan_fiber_ = __tsan_create_fiber(0);
}

Stack::~Stack() {
  if (is_threads_own()) return;
  if (__tsan_destroy_fiber != nullptr) __tsan_destroy_fiber(tsan_fiber_);
  if (__asan_unpoison_memory_region != nullptr) __asan_unpoison_memory_region(bottom_, size_);
  munmap(top_ - size_ - page_size(), size_ + page_size());
}

bool Stack::is_just_below(const void* address) const noexcept {
  constexpr std::uintptr_t kReach = std::uintptr_t{1} << 20;
  const auto depth =
      reinterpret_cast<std::uintptr_t>(bottom_) - reinterpret_cast<std::uintptr_t>(address);
  return !is_threads_own() && depth > 0 && depth <= kReach;
}

// A new stack is all zeros, and reading an untouched page costs no memory.
WEFT_SWITCHES_STACKS std::size_t Stack::high_water() const noexcept {
  if (is_threads_own()) return 0;
  const auto* word = static_cast<const volatile std::uintptr_t*>(bottom_);
  while (word < static_cast<void*>(top_) && *word == 0) ++word;
  return static_cast<std::size_t>(top_ - reinterpret_cast<const volatile char*>(word));
}

}  // namespace weft::internal
