// A key that has only two hashes.
#pragma once

#include <compare>
#include <cstddef>
#include <functional>

namespace weft::test {

struct Crowded {
  auto operator<=>(const Crowded&) const = default;
  int number;
};

}  // namespace weft::test

template <>
struct std::hash<weft::test::Crowded> {
  std::size_t operator()(const weft::test::Crowded& key) const { return key.number % 2; }
};
