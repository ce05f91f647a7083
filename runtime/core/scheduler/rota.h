// Whose turn it is on one worker, as decided at each look (quantum.h).
//
// Running depth first keeps a tree of a million fibres small, but a stack starves its bottom. So at
// the end of a quantum it *ages*: it moves behind the queue.
//
// Fibres that were woken from outside go before all of those, in batches. The rest then have as
// long as a batch took before the next is admitted, so neither kind can starve the other.
#pragma once

#include <cstddef>
#include <cstdint>

#include "runtime/core/scheduler/quantum.h"

namespace weft::internal {

struct Fibre;
class Worker;

class Rota {
 public:
  // `preempted`, if any, is the fibre whose step made the worker look.
  void arrange(Worker& worker, const Quantum::Look& look, Fibre* preempted) noexcept;
  // The worker has run out of fibres.
  void rest() noexcept;

  // For thieves: whether fibres have been waiting here, although the worker takes steps.
  bool has_surplus() const noexcept { return surplus_.get(); }
  std::uint64_t quanta() const noexcept { return quanta_; }

 private:
  bool is_unfolding(Worker& worker) noexcept;
  void report_surplus(Worker& worker, const Quantum::Look& look, bool passed_over) noexcept;

  Published<bool> surplus_;
  bool in_batch_ = false;
  std::size_t left_in_batch_ = 0;  // At the last look.
  TimePoint batch_time_;           // When it began, or else when the next may.
  TimePoint waiting_since_ = TimePoint::max();
  std::uint64_t quanta_ = 0;
  std::int64_t spawned_before_ = 0;  // This quantum.
};

}  // namespace weft::internal
