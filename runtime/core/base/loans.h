// The addresses, in frames and traced storage, that live fibres were given when they were spawned.
// The collector keeps whatever such a fibre could still reach through one.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace weft::internal {

// What one fibre has borrowed. The addresses are in the table for as long as this lives.
class Loans {
 public:
  // Throws std::bad_alloc.
  static Loans* open(std::span<const std::uintptr_t> addresses);
  void close() noexcept;

  std::span<const std::uintptr_t> addresses() const noexcept {
    return {reinterpret_cast<const std::uintptr_t*>(this + 1), count_};
  }

 private:
  std::size_t count_ = 0;
  std::size_t bytes_ = 0;
};

// How many loans, at one moment, are of addresses from `start` up to `end`.
std::size_t count_loans(std::uintptr_t start, std::uintptr_t end) noexcept;

}  // namespace weft::internal
