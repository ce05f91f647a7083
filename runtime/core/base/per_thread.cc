#include "runtime/core/base/per_thread.h"

#include <cxxabi.h>

#include <atomic>
#include <cstdlib>

namespace weft::internal {
namespace {

std::atomic<std::size_t> local_bytes{0};

}  // namespace

std::size_t reserve_local(std::size_t size) noexcept {
  size = (size + alignof(void*) - 1) / alignof(void*) * alignof(void*);
  const std::size_t offset = local_bytes.fetch_add(size);
  if (offset + size > sizeof(ThreadState::locals)) std::abort();  // Make `locals` larger.
  return offset;
}

// The last argument is any address in this shared library, which then stays loaded.
void at_thread_exit(void (*call)(void* unused)) noexcept {
  abi::__cxa_thread_atexit(call, nullptr, &local_bytes);
}

}  // namespace weft::internal
