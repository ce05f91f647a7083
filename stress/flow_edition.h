// The ways in which a job's code changes between runs. None of them changes its answer.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "weft/flow/fields.h"

namespace stress {

struct Edition {
  static constexpr const char* kExtra = "extra";

  int number = 0;          // It only grows. Operators gain names, and their states change type.
  std::uint64_t seed = 0;  // For steps that do nothing, and for how paths are spelt.
  bool has_extra = false;  // An operator of that name, with a sink of its own.
};

// A number, as three editions of a `process` keep it.
struct FirstState {
  static constexpr auto fields() {
    return weft::flow::fields("low", &FirstState::low, "high", &FirstState::high);
  }
  std::uint64_t get() const { return std::uint64_t{high} << 32 | low; }
  void set(std::uint64_t number) { low = number, high = number >> 32; }

  std::uint32_t low = 0;
  std::uint32_t high = 0;
};

// Its fields are moved and widened, and one is new.
struct SecondState {
  static constexpr auto fields() {
    return weft::flow::fields("shifts", &SecondState::shifts, "high", &SecondState::high, "low",
                              &SecondState::low);
  }
  std::uint64_t get() const { return high << shifts.at(0) | static_cast<std::uint64_t>(low); }
  void set(std::uint64_t number) { low = static_cast<std::uint32_t>(number), high = number >> 32; }

  std::vector<int> shifts = {32};
  std::uint64_t high = 0;
  double low = 0;
};

// It needs a function from the second.
struct ThirdState {
  template <typename Archive>
  void serialize(Archive& archive) {
    archive(digits);
  }
  std::uint64_t get() const { return std::stoull(digits); }
  void set(std::uint64_t number) { digits = std::to_string(number); }

  std::string digits = "0";
};

}  // namespace stress
