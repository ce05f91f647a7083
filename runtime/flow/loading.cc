#include "runtime/flow/loading.h"

#include <algorithm>
#include <map>
#include <stdexcept>

#include "weft/core/internal/text.h"

namespace weft::internal {
namespace {

using Logs = std::vector<const SavedLog*>;

// A lane goes on with its own log if that has just its keys, in today's types.
void fill_tables(AnyTable::Lanes lanes, const Logs& logs, const Checkpoint& checkpoint,
                 const TableConversion& conversion) {
  bool adopts = conversion.changes_nothing() && lanes.size() == checkpoint.head.lanes;
  std::uint64_t entries = 0;
  std::uint64_t bytes = 0;
  for (const SavedLog* log : logs) {
    entries += log->entries;
    for (const std::string_view records : checkpoint.records_of(*log)) bytes += records.size();
  }
  if (entries == 0) return;
  for (AnyTable* table : lanes) table->reserve(std::min(entries, bytes) / lanes.size());
  for (const SavedLog* log : logs) {
    AnyTable& table = *lanes[log->lane % lanes.size()];
    std::vector<std::string_view> all = checkpoint.records_of(*log);
    std::string converted;
    if (!conversion.changes_nothing()) all = {converted = conversion.apply(all)};
    for (const std::string_view records : all) adopts = table.load(records, lanes, adopts);
  }
  std::vector<Log*> own;
  for (AnyTable* table : lanes) {
    entries -= table->size();
    own.push_back(table->finish_loading(adopts));
  }
  if (entries != 0) refuse_merged_keys();
  for (const SavedLog* log : adopts ? logs : Logs()) {
    own[log->lane]->extents = log->extents;
    own[log->lane]->tail = log->tail;
  }
}

void fill_tables(Peers stages, const Bequest& bequest, const Checkpoint& checkpoint) {
  std::map<Nanos, Logs> spans;
  for (const SavedLog& log : bequest.from->logs) {
    if (log.table == bequest.old_table) spans[log.span].push_back(&log);
  }
  for (const auto& [span, logs] : spans) {
    std::vector<AnyTable*> lanes;
    for (Stage* stage : stages) lanes.push_back(stage->table_to_fill({bequest.table, span}));
    fill_tables(lanes, logs, checkpoint, bequest.conversion);
    for (Stage* stage : stages) stage->note_filled({bequest.table, span});
  }
}

class Filler {
 public:
  Filler(Layout& layout, Head& today) : today_(today), steps_(layout.steps_with_state()) {}

  // Calls `fill(stages)` with each lane's stage.
  template <typename Fill>
  void with(Slot slot, Fill fill) {
    try {
      std::vector<Stage*> stages;
      for (const StageStep* step : steps_[slot]) stages.push_back(&step->stage());
      if (stages.empty())
        Loader::refuse("values were waiting for it, and it can no longer hold any");
      fill(stages);
    } catch (const std::bad_alloc&) {
      throw;
    } catch (...) {
      throw StatusError(absl::FailedPreconditionError(
          "weft: the saved state of operator " + quoted(today_.operators[slot.record].name) +
          " does not suit this job's types: " +
          std::string(to_status(std::current_exception()).message())));
    }
  }

  void fill_from(const Format1& image, const Outline& outline) {
    for (const Format1::Part& part : image.parts) {
      const std::optional<std::size_t> record = outline.entries[part.entry].record;
      const bool held = part.role == Format1::Role::kHolder;
      if (!record || (part.role != Format1::Role::kStage && !held)) continue;
      SavedOperator& op = today_.operators[*record];
      if (op.role != SavedOperator::Role::kKeyed) continue;
      with({*record, held ? Slot::Role::kHolder : Slot::Role::kStage}, [&](Peers stages) {
        Loader loader(part.bytes);
        op.watermark = std::max(op.watermark, stages.front()->load_format_1(loader, stages));
        if (loader.left() > 0) Loader::refuse("it reads less than was saved");
      });
    }
  }

  void restore() {
    for (const auto& entry : steps_) {
      const SavedOperator& op = today_.operators[entry.first.record];
      with(entry.first, [&](Peers /*stages*/) {
        for (StageStep* step : entry.second) step->restore(op.watermark, op.position.value_or(""));
      });
    }
  }

 private:
  Head& today_;
  std::map<Slot, std::vector<StageStep*>> steps_;
};

}  // namespace

void load_state(Layout& layout, const Outline& outline, const Checkpoint& checkpoint, Head& today,
                std::span<const Bequest> tables) {
  Filler filler(layout, today);
  if (checkpoint.format_1) filler.fill_from(*checkpoint.format_1, outline);
  for (const Bequest& bequest : tables) {
    filler.with(bequest.slot, [&](Peers stages) { fill_tables(stages, bequest, checkpoint); });
  }
  filler.restore();
  for (std::deque<Lane>& segment : layout.segments) {
    Lane& leader = segment.front();
    if (leader.intake_slot.role != Slot::Role::kMerge) continue;
    const std::vector<Nanos>& watermarks = today.operators[leader.intake_slot.record].merge;
    if (!watermarks.empty()) leader.intake.load(watermarks);
  }
}

}  // namespace weft::internal
