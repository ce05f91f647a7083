#include "runtime/flow/setup.h"

namespace weft::internal {

StageSetup setup_for(const Outline& outline, const Outline::Entry& entry, StageSetup setup) {
  // A seed repeats only if the pieces do.
  setup.ordered = entry.witness != Outline::Witness::kNothing || setup.saving.repeatable;
  setup.writes_positions = entry.positions;
  setup.reads_positions = entry.reads_positions;
  setup.combined = setup.lanes > 1 && may_combine(entry);
  setup.stragglers = entry.reads_stragglers;
  if (entry.inputs.empty()) return setup;
  const Outline::Entry& input = outline.entries[entry.inputs.front()];
  setup.after_keys = !input.in_order;
  setup.last_rank = input.ranks + 1;
  if (entry.op().as<TimingOperator>() != nullptr) {
    setup.timing = {outline.deadline_of(entry), entry.late_is_read};
  }
  return setup;
}

bool may_combine(const Outline::Entry& entry) { return !entry.holds && !entry.reads_positions; }

Interleaver::Columns columns_for(const Outline::Entry& entry) {
  using enum Interleaver::Columns;
  return entry.op().as<KeyedOperator>()->windows && !entry.reads_positions ? kTimes
                                                                           : kTimesAndPositions;
}

}  // namespace weft::internal
