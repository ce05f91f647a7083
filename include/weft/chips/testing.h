// For tests: does a real chip do what its control type says?
//
//   EXPECT_EQ(weft::verify_control(my_chip, std::vector{1, 2, 3}), absl::OkStatus());
#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <tuple>
#include <utility>
#include <vector>

#include "weft/chips/control.h"

namespace weft {
namespace internal {

// The far end of one pin.
class Probe {
 public:
  virtual ~Probe() = default;

  // Reads or writes one value, if the chip is waiting for that.
  virtual bool poke() = 0;
  virtual bool exhausted() const { return false; }
};

template <typename T>
class OutputProbe final : public Probe {
 public:
  explicit OutputProbe(In<T> in) : in_(std::move(in)) {}
  bool poke() override { return in_.try_read().has_value(); }

 private:
  In<T> in_;
};

template <typename T>
class InputProbe final : public Probe {
 public:
  InputProbe(Out<T> out, std::vector<T> values)
      : out_(std::move(out)), values_(std::move(values)) {}

  bool poke() override {
    if (next_ == values_.size()) out_.reset();
    if (!out_ || !out_.try_write(values_[next_])) return false;
    ++next_;
    return true;
  }
  bool exhausted() const override { return !out_; }

 private:
  Out<T> out_;
  std::vector<T> values_;
  std::size_t next_ = 0;
};

struct Rig {
  std::vector<AnyEndpoint> pins;
  std::vector<std::unique_ptr<Probe>> probes;
};

template <std::size_t kInput, typename Inputs>
void add_probes(Rig& /*rig*/, const Inputs& /*inputs*/) {
  static_assert(kInput == std::tuple_size_v<Inputs>, "Give one vector for each input pin.");
}

template <std::size_t kInput, typename Pin, typename... Rest, typename Inputs>
void add_probes(Rig& rig, const Inputs& inputs) {
  using T = typename Pin::value_type;
  constexpr bool kIsInput = PinTraits<Pin>::kSide == kRead;
  auto [in, out] = channel<T>();
  if constexpr (kIsInput) {
    rig.pins.push_back(PinTraits<Pin>::erase(std::move(in)));
    rig.probes.push_back(std::make_unique<InputProbe<T>>(std::move(out), std::get<kInput>(inputs)));
  } else {
    rig.pins.push_back(PinTraits<Pin>::erase(std::move(out)));
    rig.probes.push_back(std::make_unique<OutputProbe<T>>(std::move(in)));
  }
  add_probes<kInput + (kIsInput ? 1 : 0), Rest...>(rig, inputs);
}

absl::Status verify_recipe(const RecipePtr& recipe, const std::function<void(Rig&)>& make_rig);

}  // namespace internal

// Runs the chip under several seeds and virtual time, for up to 1,000 events each, with one vector
// of values for each input pin. Gives FailedPrecondition, with the events, if the chip does
// something that its control type does not allow, or ends where that says it goes on.
template <typename... Pins, typename... T>
absl::Status verify_control(const Chip<Pins...>& chip, const std::vector<T>&... inputs) {
  return internal::verify_recipe(internal::ChipAccess::recipe(chip), [&](internal::Rig& rig) {
    internal::add_probes<0, Pins...>(rig, std::tie(inputs...));
  });
}

}  // namespace weft
