// A small, quick generator (SplitMix64), for the choices that the runtime leaves unspecified.
#pragma once

#include <cstddef>
#include <cstdint>

namespace weft::internal {

class Random {
 public:
  explicit Random(std::uint64_t seed) noexcept : state_(seed) {}

  // Uniform in [0, bound), for a bound of up to 2^32.
  std::size_t below(std::size_t bound) noexcept {
    std::uint64_t x = state_ += 0x9e3779b97f4a7c15;
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
    x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
    return static_cast<std::size_t>(((x >> 32) * bound) >> 32);
  }

 private:
  std::uint64_t state_;
};

}  // namespace weft::internal
