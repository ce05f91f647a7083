#include "runtime/flow/checkpointer.h"

#include <algorithm>
#include <functional>
#include <iterator>
#include <utility>

#include "runtime/core/base/failure.h"
#include "runtime/core/base/stop_callback.h"
#include "runtime/flow/toolbox.h"

namespace weft::internal {
namespace {

std::shared_ptr<Store> store_for(const flow::CheckpointOptions& options) {
  const StoreAccess::Open& other = StoreAccess::of(options.store);
  if (options.folder.empty() == (other == nullptr)) {
    throw std::invalid_argument("weft: flow::checkpointed needs either a folder or a store");
  }
  if (options.every.nanoseconds().count() == 0) {
    throw std::invalid_argument("weft: the time between checkpoints must be more than zero");
  }
  return other != nullptr ? other() : folder_store(options.folder);
}

}  // namespace

Barrier Seat::due() noexcept {
  const std::uint64_t request = job.request_.load();
  if (std::exchange(seen_, request) == request) return Barrier::kNone;
  return request % 2 == 1 ? Barrier::kSaveAndStop : Barrier::kSave;
}

std::optional<std::string> Seat::take_saved() {
  const std::lock_guard hold(job.mutex_);
  return std::exchange(stored_, std::nullopt);
}

void Seat::save(std::vector<StatePart> parts) {
  {
    const std::lock_guard hold(job.mutex_);
    saved_ = std::move(parts);
  }
  job.bell_.ring();
}

void Seat::end(std::vector<StatePart> parts) {
  {
    const std::lock_guard hold(job.mutex_);
    ended_ = std::move(parts);
  }
  job.bell_.ring();
}

Checkpointer::Checkpointer(const JobPlan& plan, CheckpointMeter& meter)
    : options_(*plan.checkpoints),
      store_(store_for(options_)),
      meter_(meter),
      ledger_(*store_, plan.sizes.slice_bytes) {}

void Checkpointer::warn(const absl::Status& status) const {
  if (!options_.on_warning) return internal::warn(status.message());
  const std::lock_guard hold(handlers_);
  options_.on_warning(status);
}

Task<std::optional<Checkpoint>> Checkpointer::open() {
  std::vector<std::uint64_t> numbers = co_await store_->open();
  if (numbers.empty()) co_return std::nullopt;
  newest_ = numbers.back();
  std::string damage;
  Checkpoint checkpoint = co_await read_latest(*store_, std::move(numbers), damage);
  if (!damage.empty()) warn(absl::DataLossError(damage));
  last_whole_ = checkpoint.number;
  last_pieces_ = names_of(checkpoint.head.pieces);
  co_return checkpoint;
}

Task<> Checkpointer::copy_in(Checkpoint& savepoint) {
  written_ = size_in_store({}, savepoint.head.pieces);
  return copy_pieces(savepoint, *store_, newest_ + 1);
}

Task<> Checkpointer::claim(Checkpoint from) {
  if (!store_->claims_by_writing()) co_return;
  co_await store(std::move(from.bytes), from.head.pieces, from.head.finished);
}

Task<> Checkpointer::begin(Head today, std::optional<Checkpoint> from, bool is_changed) {
  head_ = std::move(today);
  if (!from) {
    co_await prepare_and_store();
  } else {
    from->pieces.clear();
    ledger_.inherit(from->head.pieces);
    if (is_changed) from->bytes = encode(from->head);
    meter_.size = size_in_store(from->bytes, from->head.pieces);
    if (is_changed || store_->claims_by_writing()) {
      co_await store(std::move(from->bytes), from->head.pieces, head_.finished);
    }
  }
  meter_.stored_at = std::chrono::steady_clock::now();
  bool moved = false;
  for (const Seat& seat : seats_) {
    if (seat.writer_ != nullptr) moved |= co_await seat.writer_->resume();
  }
  if (moved && head_.finished) co_await prepare_and_store();
  if (head_.finished) co_await tell_sources(/*last=*/true);
}

bool Checkpointer::all_ended() const {
  const std::lock_guard hold(mutex_);
  return std::ranges::all_of(seats_, [](const Seat& seat) { return seat.ended_.has_value(); });
}

bool Checkpointer::all_saved() const {
  const std::lock_guard hold(mutex_);
  return std::ranges::all_of(seats_, [](const Seat& seat) { return seat.saved_ || seat.ended_; });
}

// An operator has ended unless some lane of it has saved.
std::vector<StatePart> Checkpointer::collect() {
  for (SavedOperator& op : head_.operators) {
    if (op.dormant) continue;
    op.ended = true;
    op.watermark = kNoTime;
    op.merge.clear();
    op.logs.clear();
    if (op.role == SavedOperator::Role::kTiming) op.position.reset();
  }
  std::vector<StatePart> all;
  const std::lock_guard hold(mutex_);
  head_.finished = true;
  for (Seat& seat : seats_) {
    const bool has_saved = seat.saved_.has_value();
    head_.finished &= !has_saved;
    std::vector<StatePart> parts = has_saved ? *std::exchange(seat.saved_, {}) : *seat.ended_;
    for (const StatePart& part : parts) head_.operators[part.slot.record].ended &= !has_saved;
    std::ranges::move(parts, std::back_inserter(all));
  }
  return all;
}

void Checkpointer::add_to_head(const StatePart& part) {
  SavedOperator& op = head_.operators[part.slot.record];
  if (!part.position.empty() || op.role == SavedOperator::Role::kSource)
    op.position = part.position;
  if (part.slot.role == Slot::Role::kMerge) op.merge = part.watermarks;
  if (part.slot.role == Slot::Role::kStage || op.role == SavedOperator::Role::kClock) {
    op.watermark = std::max(op.watermark, part.watermarks.front());
  }
  for (const auto& [id, log] : part.tables) {
    if (log->extents.empty() && log->tail.empty()) continue;
    const auto last = static_cast<std::uint32_t>(op.tables.size() - 1);
    op.logs.push_back({part.slot.role == Slot::Role::kHolder ? last : id.type, id.span, part.lane,
                       log->entries, log->extents, log->tail});
  }
}

Task<> Checkpointer::prepare_and_store() {
  for (const Seat& seat : seats_) {
    if (seat.writer_ == nullptr) continue;
    std::string position = co_await seat.writer_->prepare();
    head_.operators[seat.slot_.record].position = std::move(position);
    head_.operators[seat.slot_.record].owes = seat.writer_->owes_results();
    head_.operators[seat.slot_.record].is_ahead = seat.writer_->is_ahead();
  }
  std::string bytes = co_await on_disk([this] { return encode(head_); }, "make a checkpoint");
  co_await store(std::move(bytes), head_.pieces, head_.finished);
}

Task<> Checkpointer::store(std::string head_bytes, const StoredPieces& pieces, bool finished) {
  const std::uint64_t digest =
      digest_of(std::string_view(head_bytes).substr(head_bytes.size() - sizeof(std::uint64_t)));
  const bool is_idle = std::exchange(last_digest_, digest) == digest;
  if (!is_idle) {
    Store::Kept kept = {last_whole_, std::exchange(last_pieces_, names_of(pieces))};
    kept.pieces.insert(last_pieces_.begin(), last_pieces_.end());
    co_await store_->write(++newest_, head_bytes, kept);
    last_whole_ = newest_;
  }
  const auto time = std::chrono::steady_clock::now();
  meter_.stored_at = time;
  if (is_idle) co_return;
  const flow::Saved saved = {
      .number = newest_,
      .bytes = meter_.size = size_in_store(head_bytes, pieces),
      .finished = finished,
      .written = meter_.written = std::exchange(written_, 0) + head_bytes.size(),
      .duration = meter_.duration = time - started_,
      .pause = meter_.pause = meter_.pause_so_far.exchange({})};
  const std::lock_guard hold(handlers_);
  if (options_.on_saved) options_.on_saved(saved);
}

Task<bool> Checkpointer::commit() {
  bool moved = false;
  for (const Seat& seat : seats_) {
    if (seat.writer_ != nullptr) moved |= co_await seat.writer_->commit();
  }
  co_return moved;
}

// A reader is called by one fibre at a time: its feed, for as long as that uses it.
Task<> Checkpointer::tell_sources(bool last) {
  for (Seat& seat : seats_) {
    if (seat.reader == nullptr) continue;
    const std::string position = head_.operators[seat.slot_.record].position.value_or("");
    bool has_feed = !last;
    {
      const std::lock_guard hold(mutex_);
      has_feed &= !seat.ended_;
      if (seat.told_ == position && !seat.stored_) continue;
      seat.told_ = position;
      seat.stored_ = has_feed ? seat.told_ : std::nullopt;
    }
    if (!has_feed) co_await seat.reader->saved(position);
    if (has_feed) (void)seat.wake.try_write({});
  }
}

Task<> Checkpointer::run() {
  const StopCallback on_stop(options_.stop_token, [this] { suspend(); });
  TimePoint started = now();
  for (bool last = false; !last;) {
    const TimePoint due = options_.every.after(started);
    while (!hurried_ && !suspended_ && !all_ended() && now() < due) {
      const Duration left = due == TimePoint::max() ? Duration::infinite() : due - now();
      co_await bell_.wait(left);
    }
    started = now();
    started_ = std::chrono::steady_clock::now();
    hurried_ = false;
    last = suspended_;
    const bool abandoned = last && abandoned_;
    request_ += last ? 3 : 2;
    // If there is no room, the source has yet to look.
    for (const Seat& seat : seats_) (void)(seat.wake && seat.wake.try_write({}));
    while (!all_saved()) co_await bell_.wait();
    {
      const std::vector<StatePart> parts = collect();
      written_ = co_await ledger_.store(parts, newest_ + 1);
      for (const StatePart& part : parts) add_to_head(part);
    }
    head_.pieces = ledger_.pieces();
    head_.finished |= abandoned;
    last |= head_.finished;
    co_await prepare_and_store();
    // So that a later run, however much later, has nothing to send again.
    if (co_await commit() && last) co_await prepare_and_store();
    co_await tell_sources(last);
  }
}

}  // namespace weft::internal
