#include "runtime/flow/recovery.h"

#include <algorithm>
#include <filesystem>
#include <utility>

#include "runtime/flow/blueprint.h"
#include "runtime/flow/loading.h"
#include "runtime/flow/matching.h"
#include "runtime/flow/toolbox.h"
#include "weft/core/internal/text.h"
#include "weft/flow/internal/archive.h"

namespace weft::internal {
namespace {

void give_seats(Layout& layout, Checkpointer& checkpointer,
                std::vector<std::unique_ptr<Writer>>& writers) {
  for (const Layout::Sink& sink : layout.sinks) {
    Drain& drain = layout.drain_of(sink);
    if (drain.links.empty()) {
      drain.writer = writers.emplace_back(writer_for(sink.chip, *drain.codec, *sink.meter)).get();
    }
    drain.checkpointer = &checkpointer;
    layout.lane_of(sink).seat = &checkpointer.add_seat(sink.slot, drain.writer);
  }
  for (Layout::Source& source : layout.sources) {
    source.feed.seat = &checkpointer.add_seat(source.feed.slot);
    source.feed.seat->wake = source.wake;
    source.feed.seat->reader = source.feed.reader.get();
  }
  for (std::deque<Lane>& segment : layout.segments) {
    for (Lane& lane : segment) {
      if (lane.seat == nullptr) lane.seat = &checkpointer.add_seat();
    }
  }
}

// Released programs may do this on purpose, for a cache, and so it is not refused.
void warn_of_partly_saved_types(const Head& today, const Checkpointer& checkpointer) {
  for (const SavedOperator& op : today.operators) {
    for (const TableType& table : op.tables) {
      if (table.schema.partly_saved == nullptr) continue;
      checkpointer.warn(absl::FailedPreconditionError(
          "weft: operator " + quoted(op.name) + " keeps a " +
          readable_name(*table.schema.partly_saved) +
          ", which only inherits its serialize, so a restart loses the members that it adds. Give "
          "it a serialize of its own"));
      break;
    }
  }
}

// It is the same for each run that starts from there.
std::uint64_t moment_of(const Head& head) {
  std::uint64_t digest = 1;
  for (const SavedOperator& op : head.operators) {
    if (!op.untouched) digest = digest_of(to_bytes(op.position, op.watermark), digest);
  }
  return digest;
}

// The name of a source among those that has lost what is before its position, or nothing.
std::string one_that_cannot_go_back(const Outline& outline, const std::set<std::size_t>& sources) {
  for (const std::size_t index : sources) {
    const Outline::Entry& entry = outline.entries[index];
    if (!entry.op().as<SourceOperator>()->can_go_back) return quoted(entry.name);
  }
  return {};
}

// One that has been removed cannot be told from another.
Task<bool> came_from(const Head& head, std::string savepoint) {
  if (head.savepoint == 0) co_return false;
  const std::shared_ptr<Store> store = folder_store(std::move(savepoint));
  std::vector<std::uint64_t> numbers;
  try {
    numbers = co_await store->look();
  } catch (const StatusError& error) {
    if (!absl::IsNotFound(error.status())) throw;
  }
  if (numbers.empty()) co_return true;
  const std::string bytes = co_await store->read(numbers.back());
  co_return digest_of(bytes) == head.savepoint;
}

}  // namespace

Recovery::Recovery(const Outline& outline, const JobPlan& plan)
    : options_(*plan.checkpoints),
      today_{.job = random_name(),
             .version = options_.version,
             .renamed = options_.renamed,
             .lanes = static_cast<std::uint32_t>(plan.sizes.lanes),
             .operators = describe_job(outline)} {
  today_.upgrades = describe_upgrades(today_, options_);
}

Task<> Recovery::find_start(Checkpointer& checkpointer) {
  saved_ = co_await checkpointer.open();
  is_before_damage_ = saved_ && saved_->number != checkpointer.newest();
  if (saved_ && saved_->head.is_kept) {
    throw StatusError(absl::FailedPreconditionError("weft: " + checkpointer.place() +
                                                    " is a savepoint, which the job would remove. "
                                                    "Give it as start_from, with an empty folder"));
  }
  if (options_.start_from.empty()) co_return;
  if (saved_) {
    const bool is_its_own = co_await came_from(saved_->head, options_.start_from);
    if (is_its_own) co_return;
    throw StatusError(absl::FailedPreconditionError(
        "weft: the checkpoints in " + checkpointer.place() + " did not come from the savepoint " +
        options_.start_from + ". To start from that, give the job an empty place for checkpoints"));
  }
  const std::shared_ptr<Store> store = folder_store(options_.start_from);
  std::string damage;
  Checkpoint savepoint = co_await read_latest_beside_job(*store, damage);
  if (!damage.empty()) checkpointer.warn(absl::DataLossError(damage));
  if (savepoint.format_1) {
    throw StatusError(absl::FailedPreconditionError("weft: " + options_.start_from +
                                                    " is in format 1, and so is not a savepoint"));
  }
  savepoint.head.savepoint = digest_of(savepoint.bytes);
  savepoint.head.is_kept = false;
  // What it owes is for the job that it was taken from. And a file has one writer, which this is
  // not.
  for (SavedOperator& op : savepoint.head.operators) {
    op.owes = op.is_ahead = false;
    op.untouched = op.is_file() && op.role == SavedOperator::Role::kSink;
    if (op.is_file()) op.identity = random_name();
  }
  saved_ = std::move(savepoint);
  is_savepoint_ = true;
}

void Recovery::claim_state(const Outline& outline, const std::string& place) {
  for (SavedOperator& op : today_.operators) {
    std::error_code unknown;
    if (!op.is_file() && !op.is_folder()) continue;
    op.resolved = std::filesystem::weakly_canonical(std::filesystem::absolute(op.address), unknown);
  }
  if (!saved_) return;
  if (saved_->format_1) return saved_->format_1->resume(outline, today_, place);
  try {
    inheritance_ = inherit(saved_->head, today_, options_);
  } catch (const UpgradeRefused& refusal) {
    throw StatusError(absl::FailedPreconditionError("weft: the checkpoints in " + place +
                                                    " are of a different job: " + refusal.what()));
  }
}

Task<std::set<const Node*>> Recovery::open(const Outline& outline, Checkpointer& checkpointer) {
  warn_of_partly_saved_types(today_, checkpointer);
  co_await find_start(checkpointer);
  const std::string place = is_savepoint_ ? options_.start_from : checkpointer.place();
  co_await on_disk([&] { claim_state(outline, place); }, "match a job to its checkpoint");
  std::set<Slot> slots;
  for (const Bequest& it : inheritance_.tables) slots.insert(it.slot);
  std::set<const Node*> holders;
  for (const Outline::Entry& entry : outline.entries) {
    if (entry.record && slots.contains({*entry.record, Slot::Role::kHolder})) {
      holders.insert(entry.node);
    }
  }
  co_return holders;
}

// It is that of any earlier sink of this name, even in a run that the job has gone back on, so that
// the output can tell. Unless the user has said to forget that one, or has renamed it.
std::string Recovery::new_identity(const SavedOperator& op) const {
  std::string identity = today_.job + '-' + std::to_string(digest_of(op.name));
  const bool is_another =
      is_discarded(op, options_) ||
      std::ranges::count(today_.operators, identity, &SavedOperator::identity) > 0;
  if (saved_ && is_another) identity += '-' + std::to_string(moment_of(saved_->head));
  return identity;
}

flow::Start Recovery::start_of(std::size_t record, const Checkpointer& checkpointer) {
  using enum flow::Start::From;
  SavedOperator& op = today_.operators[record];
  if (op.identity.empty()) op.identity = new_identity(op);
  return {.from = is_savepoint_       ? kSavepoint
                  : is_before_damage_ ? kBeforeDamage
                                      : kLatest,
          .position = op.position,
          .identity = op.identity,
          .finished = today_.finished || (op.role == SavedOperator::Role::kSource && op.ended),
          .warn = [&checkpointer](const absl::Status& status) { checkpointer.warn(status); },
          .wake = [] {}};
}

void Recovery::check_sources_can_go_back(const Outline& outline) const {
  for (const Outline::Entry& entry : outline.entries) {
    const std::string source = one_that_cannot_go_back(outline, entry.sources);
    if (!is_before_damage_ || source.empty()) continue;
    throw StatusError(absl::DataLossError("weft: the latest checkpoint is damaged, and " + source +
                                          " cannot give its values again. To go on from the one "
                                          "before with an Inbox, set can_replay"));
  }
}

// To hold back values that turn out to differ would lose them. Gives why it may not, or nothing.
std::string Recovery::why_not_ahead(const Outline& outline, std::size_t record) const {
  const auto entry = std::ranges::find(outline.entries, record, &Outline::Entry::record);
  const std::string source = one_that_cannot_go_back(outline, entry->sources);
  const SavedOperator& op = today_.operators[record];
  if (!op.position || op.was_dormant) {
    return "weft: " + op.address +
           " has results of this job that its checkpoint does not know of, and its sink was not a "
           "part of the job then. Give the job another output; or to add to what that has, put " +
           quoted(op.name) + " in CheckpointOptions::discard";
  }
  if (source.empty() && (is_before_damage_ || op.is_ahead || options_.same_results)) return {};
  return "weft: " + op.address +
         " has results from after the checkpoint that the job starts from. Give the job another "
         "output" +
         (source.empty() ? "; or if it will make those very results again, set "
                           "CheckpointOptions::same_results"
                         : ", since " + source + " cannot give its values again");
}

Task<> Recovery::note_ahead(const Outline& outline, std::size_t record,
                            Checkpointer& checkpointer) {
  if (const std::string why = why_not_ahead(outline, record); !why.empty()) {
    // It may only be that another process has the job, and has gone on meanwhile.
    if (saved_ && !is_savepoint_ && !is_before_damage_)
      co_await checkpointer.claim(*std::move(saved_));
    throw StatusError(absl::FailedPreconditionError(why));
  }
  const SavedOperator& op = today_.operators[record];
  inheritance_.warnings.push_back(
      op.address +
      " has results from after the checkpoint, so those are held back as the job makes them again");
  if (!saved_) co_return;
  for (SavedOperator& it : saved_->head.operators) it.is_ahead |= it.identity == op.identity;
}

Task<bool> Recovery::restore(const Outline& outline, Layout& layout, Checkpointer& checkpointer,
                             std::vector<std::unique_ptr<Writer>>& writers) {
  check_sources_can_go_back(outline);
  give_seats(layout, checkpointer, writers);
  std::vector<SavedOperator> new_inputs;
  for (Layout::Source& source : layout.sources) {
    const Feed& feed = source.feed;
    SavedOperator& op = today_.operators[feed.slot.record];
    feed.reader->had_ended = op.ended;
    co_await source.open(start_of(feed.slot.record, checkpointer));
    if (op.position) continue;
    op.position = feed.reader->position();
    if (!op.address.empty()) new_inputs.emplace_back(as_dormant(op)).untouched = true;
  }
  bool has_fallen_behind = false;
  for (const Layout::Sink& sink : layout.sinks) {
    Writer* const writer = layout.drain_of(sink).writer;
    if (writer != nullptr) co_await writer->check(start_of(sink.slot.record, checkpointer));
    if (writer == nullptr || !writer->is_ahead()) continue;
    co_await note_ahead(outline, sink.slot.record, checkpointer);
    has_fallen_behind = true;
  }
  const bool finished = today_.finished;
  if (saved_ && !finished) {
    const Checkpoint& from = *saved_;
    co_await on_disk([&] { load_state(layout, outline, from, today_, inheritance_.tables); },
                     "load a checkpoint");
  }
  for (const std::string& warning : inheritance_.warnings) {
    checkpointer.warn(absl::FailedPreconditionError("weft: " + warning));
  }
  inheritance_ = {};

  // A new input may be rotated before the next checkpoint. The old program passes over its start.
  const bool is_changed =
      saved_ && !saved_->format_1 && (is_savepoint_ || has_fallen_behind || !new_inputs.empty());
  if (is_changed) std::ranges::move(new_inputs, std::back_inserter(saved_->head.operators));
  if (is_savepoint_ && saved_) co_await checkpointer.copy_in(*saved_);
  co_await checkpointer.begin(std::move(today_), std::move(saved_), is_changed);
  co_return !finished;
}

}  // namespace weft::internal
