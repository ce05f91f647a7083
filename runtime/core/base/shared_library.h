// The runtime's place among a process's shared libraries.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <vector>

#include "weft/core/internal/config.h"

namespace weft::internal {

// For plugins: it differs between two copies of the runtime in one process.
const void* runtime_identity() noexcept;

// Whether other shared libraries can call this copy.
bool runtime_is_exported() noexcept;

// Whether `address` is in the program or one of its libraries, as a literal or a global is.
bool is_static(const void* address) noexcept;

// Where the code of the program and its libraries is.
class LoadedCode {
 public:
  static std::shared_ptr<const LoadedCode> now();

  bool has(std::uintptr_t address) const noexcept {
    return address >= bounds_.front() && address < bounds_.back() &&
           (std::ranges::upper_bound(bounds_, address) - bounds_.begin()) % 2 == 1;
  }

 private:
  std::uint64_t loads_ = 0;             // How many there had been.
  std::vector<std::uintptr_t> bounds_;  // The start and end of each part, in order.
};

}  // namespace weft::internal
