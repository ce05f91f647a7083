#include "runtime/flow/checkpointer.h"

#include <algorithm>
#include <functional>
#include <iterator>
#include <utility>

#include "runtime/core/base/failure.h"
#include "runtime/core/base/stop_callback.h"
#include "runtime/flow/digest.h"
#include "runtime/flow/disk.h"

namespace weft::internal {

Barrier Seat::due() noexcept {
  const std::uint64_t request = job.request_.load();
  if (std::exchange(seen_, request) == request) return Barrier::kNone;
  return request % 2 == 1 ? Barrier::kSaveAndStop : Barrier::kSave;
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

Checkpointer::Checkpointer(const flow::CheckpointOptions& options) : options_(options) {
  const StoreAccess::Open& other = StoreAccess::of(options.store);
  if (options.folder.empty() == (other == nullptr)) {
    throw std::invalid_argument("weft: flow::checkpointed needs either a folder or a store");
  }
  if (options.every.nanoseconds().count() == 0) {
    throw std::invalid_argument("weft: the time between checkpoints must be more than zero");
  }
  store_ = other != nullptr ? other() : folder_store(options.folder);
}

void Checkpointer::warn(const absl::Status& status) const {
  if (!options_.on_warning) return internal::warn(status.message());
  const std::lock_guard hold(handlers_);
  options_.on_warning(status);
}

Task<std::optional<Image>> Checkpointer::open() {
  std::vector<std::uint64_t> numbers = co_await store_->open();
  if (numbers.empty()) co_return std::nullopt;
  std::ranges::sort(numbers, std::greater());
  newest_ = numbers.front();
  std::string damage;
  for (const std::uint64_t number : numbers) {
    const std::string bytes = co_await store_->read(number);
    absl::StatusOr<Image> image =
        co_await on_disk([&] { return decode(bytes); }, "read a checkpoint");
    if (image.ok()) {
      if (!damage.empty()) {
        warn(absl::DataLossError(
            "weft: " + damage.append("Going on from checkpoint ").append(std::to_string(number))));
      }
      last_whole_ = number;
      co_return *std::move(image);
    }
    damage.append("checkpoint ").append(std::to_string(number)).append(" in ").append(place());
    damage.append(absl::IsDataLoss(image.status()) ? " is damaged: " : " cannot be used: ");
    damage.append(std::string(image.status().message())).append(". ");
    if (!absl::IsDataLoss(image.status())) {
      throw StatusError(absl::FailedPreconditionError("weft: " + damage + "Nothing was changed"));
    }
  }
  throw StatusError(absl::DataLossError(
      "weft: " + damage + "There is no other. To start the job afresh, remove its checkpoints"));
}

Task<> Checkpointer::begin(Image image, bool is_new, std::vector<std::string> description) {
  image_ = std::move(image);
  description_ = std::move(description);
  if (is_new) {
    co_await prepare_and_store();
  } else if (store_->claims_by_writing()) {
    co_await store();
  }
  bool moved = false;
  for (const Seat& seat : seats_) {
    if (seat.writer_ != nullptr) moved |= co_await seat.writer_->resume();
  }
  if (moved && image_.finished) co_await prepare_and_store();
  image_.parts.clear();
}

bool Checkpointer::all_ended() const {
  const std::lock_guard hold(mutex_);
  return std::ranges::all_of(seats_, [](const Seat& seat) { return seat.ended_.has_value(); });
}

bool Checkpointer::all_saved() const {
  const std::lock_guard hold(mutex_);
  return std::ranges::all_of(seats_, [](const Seat& seat) { return seat.saved_ || seat.ended_; });
}

void Checkpointer::collect() {
  const std::lock_guard hold(mutex_);
  image_.format = kCheckpointFormat;
  image_.description = description_;
  image_.finished = true;
  image_.parts.clear();
  for (Seat& seat : seats_) {
    image_.finished &= !seat.saved_;
    std::vector<StatePart> parts = seat.saved_ ? *std::exchange(seat.saved_, {}) : *seat.ended_;
    std::ranges::move(parts, std::back_inserter(image_.parts));
  }
}

Task<> Checkpointer::prepare_and_store() {
  std::erase_if(image_.parts,
                [](const StatePart& it) { return it.slot.role == Slot::Role::kSink; });
  for (const Seat& seat : seats_) {
    if (seat.writer_ == nullptr) continue;
    std::string position = co_await seat.writer_->prepare();
    image_.parts.push_back({seat.slot_, std::move(position)});
  }
  co_await store();
}

Task<> Checkpointer::store() {
  std::uint64_t digest = 0;
  const std::string bytes = co_await on_disk(
      [&] {
        std::string encoded = encode(image_);
        digest = digest_of(std::string_view(encoded).substr(encoded.size() - sizeof(digest)));
        return encoded;
      },
      "make a checkpoint");
  if (std::exchange(last_digest_, digest) == digest) co_return;  // The job is idle.
  co_await store_->write(++newest_, bytes, last_whole_);
  last_whole_ = newest_;
  const std::lock_guard hold(handlers_);
  if (options_.on_saved) options_.on_saved({newest_, bytes.size(), image_.finished});
}

Task<bool> Checkpointer::commit() {
  bool moved = false;
  for (const Seat& seat : seats_) {
    if (seat.writer_ != nullptr) moved |= co_await seat.writer_->commit();
  }
  co_return moved;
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
    hurried_ = false;
    last = suspended_;
    const bool abandoned = last && abandoned_;
    request_ += last ? 3 : 2;
    // If there is no room, the source has yet to look.
    for (const Seat& seat : seats_) (void)(seat.wake && seat.wake.try_write({}));
    while (!all_saved()) co_await bell_.wait();
    collect();
    image_.finished |= abandoned;
    last |= image_.finished;
    co_await prepare_and_store();
    // So that a later run, however much later, has nothing to send again.
    if (co_await commit() && last) co_await prepare_and_store();
    image_.parts.clear();
  }
}

}  // namespace weft::internal
