// Where a lane's rounds come from.
#pragma once

#include <span>
#include <variant>
#include <vector>

#include "runtime/flow/merge.h"

namespace weft::internal {

struct Intake {
  Task<> next(Round& round);

  // The watermarks of a merge or clock, in the lane that has it.
  std::vector<Nanos> save() const;
  void load(std::span<const Nanos> saved);

  Gatherers inputs = {};
  std::size_t side_inputs = 0;  // The last so many. They may outlast the rest.
  // With one input that needs no watch, nothing is to be chosen. Otherwise the first lane chooses,
  // and the others follow.
  std::variant<std::monostate, In<Decision>, Merger, Clock, IdleWatch> chooser = {};
  weft::vector<Out<Decision>> followers = {};
};

}  // namespace weft::internal
