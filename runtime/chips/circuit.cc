#include "weft/chips/circuit.h"

#include <atomic>
#include <iostream>
#include <map>
#include <optional>
#include <vector>

#include "absl/strings/str_join.h"
#include "runtime/chips/disjoint_sets.h"
#include "runtime/chips/recipe.h"

namespace weft {

using internal::PinId;
using internal::Recipe;
using internal::RecipePtr;

class Circuit::State {
 public:
  struct Assembly {
    RecipePtr recipe;
    std::vector<std::string> errors;
    std::vector<std::string> warnings;
  };

  explicit State(std::string name) : name_(std::move(name)) {}

  PinId add(RecipePtr chip) {
    const PinId first = {id_, pins_.size()};
    for (std::size_t pin = 0; pin < internal::checked(chip).pins.size(); ++pin) {
      pins_.push_back({parts_.size(), pin});
      nets_.add();
    }
    parts_.push_back(std::move(chip));
    return first;
  }

  void join(std::span<const PinId> pins) {
    for (const PinId pin : pins) index_of(pin);
    for (const PinId pin : pins) {
      pins_[pin.index].used = true;
      nets_.join(pins.front().index, pin.index);
    }
  }

  void attach(internal::AnyEndpoint endpoint, PinId pin) {
    wires_.push_back({index_of(pin), std::move(endpoint)});
  }

  Assembly assemble(std::span<const PinId> exposed) {
    Recipe recipe;
    recipe.name = name_;
    recipe.net_count = pins_.size();
    for (const RecipePtr& part : parts_) recipe.parts.push_back({part, {}});
    std::map<std::size_t, Net> nets;
    for (std::size_t index = 0; index < pins_.size(); ++index) {
      recipe.parts[pins_[index].part].nets.push_back(nets_.find(index));
      nets[nets_.find(index)].pins.push_back(index);
    }
    for (const internal::WiredEndpoint& wire : wires_) {
      recipe.wires.push_back({nets_.find(wire.net), wire.endpoint});
      ++nets[nets_.find(wire.net)].outside;
    }
    for (const PinId pin : exposed) {
      recipe.pins.push_back(info(index_of(pin)));
      recipe.pin_nets.push_back(nets_.find(pin.index));
      ++nets[nets_.find(pin.index)].outside;
    }
    internal::name_pins(recipe.pins);
    Assembly assembly{internal::share(std::move(recipe)), {}, {}};
    for (const auto& [number, net] : nets) inspect(net, assembly);
    return assembly;
  }

  std::string describe(const std::vector<std::string>& problems) const {
    return "weft: in circuit \"" + name_ + "\", " + absl::StrJoin(problems, "; ");
  }

  std::function<void(const std::string&)> warn = [](const std::string& text) {
    std::cerr << text + "\n";
  };

 private:
  struct PinRecord {
    std::size_t part;
    std::size_t pin;
    bool used = false;
  };

  struct Net {
    std::vector<std::size_t> pins;
    int outside = 0;  // Wires, and pins of the circuit itself.
  };

  static std::uint64_t new_id() {
    static std::atomic<std::uint64_t> last{0};
    return ++last;
  }

  std::size_t index_of(PinId pin) const {
    if (pin.circuit != id_) throw UsageError(describe({"a pin of another circuit was used"}));
    return pin.index;
  }

  const internal::PinInfo& info(std::size_t index) const {
    return parts_[pins_[index].part]->pins[pins_[index].pin];
  }

  void inspect(const Net& net, Assembly& assembly) const {
    std::string names;
    std::size_t inputs = 0;
    for (const std::size_t index : net.pins) {
      const std::string& chip = parts_[pins_[index].part]->name;
      names +=
          (names.empty() ? "" : ", ") + (chip.empty() ? "pipeline" : chip) + "." + info(index).name;
      inputs += info(index).type.side == internal::kRead ? 1 : 0;
    }
    const bool one_sided = inputs == 0 || inputs == net.pins.size();
    if (net.outside > 1) {
      assembly.errors.push_back("the net of " + names + " is wired or exposed more than once");
    } else if (net.outside == 1 && !one_sided) {
      assembly.errors.push_back(
          "the net of " + names +
          " is wired or exposed, so it cannot have both inputs and outputs: put a buffer between");
    } else if (net.outside == 0 && !pins_[net.pins.front()].used) {
      assembly.errors.push_back("pin " + names + " is not wired: connect it, if only to a " +
                                (inputs > 0 ? "readblock" : "writeblock"));
    } else if (net.outside == 0 && one_sided) {
      assembly.warnings.push_back("the net of " + names +
                                  (inputs > 0 ? " has only inputs, which will starve"
                                              : " has only outputs, which will be blocked"));
    }
  }

  const std::uint64_t id_ = new_id();
  const std::string name_;
  std::vector<RecipePtr> parts_;
  std::vector<PinRecord> pins_;
  internal::DisjointSets nets_;                 // Of pins.
  std::vector<internal::WiredEndpoint> wires_;  // Each on a pin, not yet a net.
};

Circuit::Circuit(std::string name) : state_(std::make_unique<State>(std::move(name))) {}
Circuit::Circuit(Circuit&& other) noexcept = default;
Circuit& Circuit::operator=(Circuit&& other) noexcept = default;
Circuit::~Circuit() = default;

Circuit::State& Circuit::state() const {
  if (state_ == nullptr) throw UsageError("weft: the Circuit was moved from");
  return *state_;
}

PinId Circuit::add_part(RecipePtr chip) { return state().add(std::move(chip)); }

void Circuit::join(std::span<const PinId> pins) { state().join(pins); }

void Circuit::attach(internal::AnyEndpoint endpoint, PinId pin) {
  state().attach(std::move(endpoint), pin);
}

void Circuit::on_warning(std::function<void(const std::string&)> handler) {
  state().warn = std::move(handler);
}

RecipePtr Circuit::build(std::span<const PinId> exposed) const {
  State::Assembly assembly = state().assemble(exposed);
  if (!assembly.errors.empty()) throw UsageError(state_->describe(assembly.errors));
  for (const std::string& warning : assembly.warnings) {
    if (state_->warn) state_->warn(state_->describe({warning}));
  }
  return std::move(assembly.recipe);
}

Circuit::operator Task<>() const& {
  try {
    return as_chip();
  } catch (const UsageError& error) {
    return [](UsageError held) -> Task<> { co_return throw UsageError(std::move(held)); }(error);
  }
}

Circuit::operator Task<>() && {
  const Circuit taken = std::move(*this);
  return taken;
}

CheckResult Circuit::check(const CheckOptions& options) const {
  const State::Assembly assembly = state().assemble({});
  CheckResult result;
  if (assembly.errors.empty()) {
    result = internal::check_recipe(assembly.recipe, options);
  } else {
    result.status = absl::FailedPreconditionError(state_->describe(assembly.errors));
  }
  result.warnings.insert(result.warnings.begin(), assembly.warnings.begin(),
                         assembly.warnings.end());
  return result;
}

std::string Circuit::to_dot() const { return internal::draw_recipe(state().assemble({}).recipe); }

}  // namespace weft
