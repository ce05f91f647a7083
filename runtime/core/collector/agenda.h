// The knots that a pass had to leave, upstream first. As a worker runs out of fibres it takes a
// snapshot of the next one alone, so a long row of them costs no more than its length.
#pragma once

#include <cstddef>
#include <vector>

#include "runtime/core/collector/snapshot.h"
#include "runtime/core/scheduler/chore.h"

namespace weft::internal {

class Agenda final : public Chore {
 public:
  void begin_knot() { starts_.push_back(seeds_.size()); }
  void add(const Seed& seed) { seeds_.push_back(seed); }

  // Has a worker of `set` look at its agenda again. Throws std::bad_alloc.
  static void remind(ActiveSet& set);

  bool advance(Worker& worker) noexcept override;

 private:
  std::vector<Seed> seeds_;
  std::vector<std::size_t> starts_;
  std::size_t knot_ = 0;
  int rounds_ = 0;  // Times that it has been acted on.
  // Times, since anything was, that one was live: perhaps only because of a fibre that was running.
  int misses_ = 0;
};

}  // namespace weft::internal
