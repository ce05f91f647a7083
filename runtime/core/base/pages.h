// The system's pages, which are 4 KiB on x86-64 but 16 or 64 KiB on many ARM machines.
#pragma once

#include <unistd.h>

#include <cstddef>
#include <cstdint>

namespace weft::internal {

inline std::size_t page_size() noexcept { return static_cast<std::size_t>(sysconf(_SC_PAGESIZE)); }

inline std::uintptr_t round_down_to_page(std::uintptr_t number) noexcept {
  return number & ~(page_size() - 1);
}

inline std::uintptr_t round_up_to_page(std::uintptr_t number) noexcept {
  return round_down_to_page(number + page_size() - 1);
}

}  // namespace weft::internal
