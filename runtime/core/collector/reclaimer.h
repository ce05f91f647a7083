// Reclaiming the stuck fibres of one owner, from one snapshot, on that owner's workers.
//
// A destructor may write to a channel, or hand an endpoint on, and so let another stuck fibre run.
// So the fibres are not taken all at once:
//
// 1. The pass sentences each one. It stays on its channel, where it can still be matched.
// 2. A worker destroys them one at a time, upstream first, each with all that its end starves.
// 3. If a destructor moved an endpoint, or anything else took a sentenced fibre off its channel,
// the
//    rest of that knot and all below it are let off. A later pass judges them afresh.
#pragma once

#include <atomic>
#include <cstddef>
#include <deque>
#include <memory>
#include <vector>

#include "runtime/core/base/failure.h"
#include "runtime/core/base/memory.h"
#include "runtime/core/collector/agenda.h"
#include "runtime/core/collector/plan.h"
#include "runtime/core/scheduler/chore.h"

namespace weft::internal {

class Reclaimer final : public Chore {
 public:
  explicit Reclaimer(const Plan& plan) : successors_(plan.successors) {}

  // For a step whose targets are to be destroyed. `report` describes the lock-up, if anyone is to
  // be told.
  void add(const Plan& plan, const Plan::Step& step, Failure report);

  // Step 1. It then leaves the rest to `owner`, or if that is null or has closed, to a new thread.
  static void start(std::unique_ptr<Reclaimer> self, Snapshot& snapshot, ActiveSet* owner) noexcept;

  bool advance(Worker& worker) noexcept override;

 private:
  struct Knot {
    NodeId node = kNoNode;
    Remedy remedy = Remedy::kReclaim;
    std::atomic<bool> disturbed = false;
    Failure report;
  };
  struct Victim : Sentence {
    Knot* knot = nullptr;
    NodeId node = kNoNode;
    Side side = kRead;
    bool holds_own_end = false;
  };

  void take(Victim& victim, Worker& worker) noexcept;
  void destroy(Fibre& fibre, Failure cause, Worker& worker) noexcept;
  bool is_let_off(const Knot& knot) const noexcept;
  void let_off(const Knot& knot) noexcept;

  const StalePointers stale_;
  const std::shared_ptr<const NodeLists> successors_;
  std::shared_ptr<ActiveSet> owner_;
  std::deque<Knot> knots_;
  BulkVector<Victim> victims_;
  std::size_t next_ = 0;
  const Knot* current_ = nullptr;
  FibreList stranded_;
  bool has_select_ = false;  // Which can be matched without its sentence being lifted.
  std::vector<bool> let_off_;
  bool all_let_off_ = false;
  std::unique_ptr<Agenda> agenda_;
  const Knot* last_on_agenda_ = nullptr;
};

}  // namespace weft::internal
