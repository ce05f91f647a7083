#include "weft/flow/internal/inbox_state.h"

#include <algorithm>
#include <chrono>
#include <stdexcept>

#include "runtime/core/base/failure.h"
#include "runtime/core/scheduler/worker.h"
#include "weft/core/internal/text.h"
#include "weft/io/time.h"

namespace weft::internal {
namespace {

[[gnu::noinline]] bool is_on_a_worker() { return current_worker() != nullptr; }

// Gives why not, if `is_ready` has not come to hold.
template <typename Ready>
absl::Status block_until(std::condition_variable& changed, std::unique_lock<std::mutex>& hold,
                         Duration limit, const char* what, Ready is_ready) {
  if (is_ready()) return absl::OkStatus();
  if (limit.nanoseconds().count() > 0 && is_on_a_worker()) {
    return absl::FailedPreconditionError(
        std::string("weft: ") + what +
        ", and to wait would block a worker. In a fibre, use Inbox::write, or offload the call");
  }
  if (limit.is_infinite()) changed.wait(hold, is_ready);
  if (is_ready() || changed.wait_for(hold, limit.nanoseconds(), is_ready)) return absl::OkStatus();
  return absl::DeadlineExceededError(std::string("weft: ") + what);
}

}  // namespace

InboxState::InboxState(std::string name, std::size_t capacity, bool can_replay)
    : name_(std::move(name)), capacity_(capacity), can_replay_(can_replay) {
  if (name_.empty() || capacity == 0) {
    throw std::invalid_argument("weft: an Inbox needs a name, and a capacity of at least 1");
  }
}

// No job has run with it.
InboxState::~InboxState() { end_run(); }

flow::SourceOptions InboxState::source_options() const {
  return {.kind = "weft/inbox",
          .address = name_,
          .poll = std::chrono::seconds(1),
          .can_go_back = can_replay_};
}

void InboxState::wake_reader(std::unique_lock<std::mutex> hold) {
  if (!std::exchange(reader_waits_, false)) return;
  const std::function<void()> wake = wake_;
  hold.unlock();
  wake();
}

absl::Status InboxState::push(const std::function<void()>& add, OnSafe& on_safe, Duration limit) {
  std::unique_lock hold(mutex_);
  absl::Status status = block_until(changed_, hold, limit, "the inbox is full",
                                    [this] { return has_room() || !refusal_.ok(); });
  if (!status.ok()) return status;
  if (!refusal_.ok()) return {refusal_.code(), refusal_.message()};
  if (on_safe) untold_.emplace_back(pushed_ + 1, nullptr);
  try {
    add();
  } catch (...) {
    if (on_safe) untold_.pop_back();
    throw;
  }
  if (on_safe) untold_.back().second = std::move(on_safe);
  ++pushed_;
  wake_reader(std::move(hold));
  return absl::OkStatus();
}

Task<absl::Status> InboxState::write(std::function<void()> add, OnSafe& on_safe) {
  for (;; co_await sleep_for(std::chrono::milliseconds(1))) {
    absl::Status status = push(add, on_safe, std::chrono::seconds(0));
    if (!absl::IsDeadlineExceeded(status)) co_return status;
  }
}

absl::StatusOr<std::uint64_t> InboxState::wait_for_start(Duration limit) {
  std::unique_lock hold(mutex_);
  absl::Status status = block_until(changed_, hold, limit, "the inbox's job has not started",
                                    [this] { return is_open_ || is_over_; });
  if (!status.ok()) return status;
  if (is_open_) return had_;
  return absl::UnavailableError("weft: the job of inbox " + quoted(name_) + " did not start");
}

void InboxState::close() {
  std::unique_lock hold(mutex_);
  if (!refusal_.ok()) return;
  is_closed_ = true;
  refusal_ = absl::FailedPreconditionError("weft: inbox " + quoted(name_) + " is closed");
  changed_.notify_all();
  wake_reader(std::move(hold));
}

void InboxState::claim() {
  const std::lock_guard hold(mutex_);
  if (!std::exchange(is_claimed_, true)) return;
  throw UsageError(
      "weft: inbox " + quoted(name_) +
      " serves one source of one run. Make a new Inbox for each run, and call values() "
      "once");
}

flow::Supply InboxState::open(const flow::Start& start) {
  const std::lock_guard hold(mutex_);
  if (start.position) had_ = Loader(*start.position).next<std::uint64_t>();
  has_checkpoints_ = start.from != flow::Start::From::kNoCheckpoints;
  wake_ = start.wake;
  is_open_ = true;
  changed_.notify_all();
  if (!start.finished) return flow::Supply::kCaughtUp;
  refusal_ = absl::FailedPreconditionError(
      "weft: inbox " + quoted(name_) + " was closed in an earlier run, or its job has finished");
  if (pushed_ > 0) throw StatusError({refusal_.code(), refusal_.message()});
  return flow::Supply::kEnded;
}

flow::Supply InboxState::take(std::size_t most, bool is_draining,
                              const std::function<void(std::size_t)>& move) {
  const std::lock_guard hold(mutex_);
  if (is_draining && refusal_.ok()) {
    refusal_ = absl::UnavailableError("weft: the job of inbox " + quoted(name_) + " is stopping");
  }
  const std::size_t count = std::min<std::uint64_t>(most, pushed_ - taken_);
  move(count);
  taken_ += count;
  changed_.notify_all();
  if (taken_ < pushed_) return flow::Supply::kMore;
  has_ended_ = is_closed_;
  reader_waits_ = !has_ended_;
  return has_ended_ ? flow::Supply::kEnded : flow::Supply::kCaughtUp;
}

std::string InboxState::position() const {
  const std::lock_guard hold(mutex_);
  return to_bytes(had_ + taken_);
}

// A handler may throw, and the rest are then told when the run ends.
void InboxState::tell(std::uint64_t up_to, const absl::Status& status) {
  for (;;) {
    std::unique_lock hold(mutex_);
    if (untold_.empty() || untold_.front().first > up_to) return;
    const OnSafe on_safe = std::move(untold_.front().second);
    untold_.pop_front();
    hold.unlock();
    on_safe(status);
  }
}

void InboxState::note_saved(const std::string& position) {
  tell(Loader(position).next<std::uint64_t>() - had_, absl::OkStatus());
}

// Values are left only if no sink wanted them, or the job was suspended while a table was loading.
void InboxState::finish() {
  std::unique_lock hold(mutex_);
  if (refusal_.ok()) refusal_ = absl::UnavailableError("weft: the inbox's job has ended");
  const std::uint64_t safe = has_ended_ ? taken_ : 0;
  const auto is_left = [this](const auto& it) { return it.first > taken_; };
  const std::uint64_t unheard = pushed_ - taken_ - std::ranges::count_if(untold_, is_left);
  hold.unlock();
  if (!has_checkpoints_) return tell(safe, absl::OkStatus());
  if (unheard == 0) return;
  throw StatusError(absl::AbortedError("weft: the job stopped before it could take " +
                                       std::to_string(unheard) + " values of inbox " +
                                       quoted(name_) + ", which are lost"));
}

void InboxState::end_run() noexcept {
  constexpr auto kAll = ~std::uint64_t{0};
  {
    const std::lock_guard hold(mutex_);
    if (refusal_.ok())
      refusal_ = make_status(absl::StatusCode::kUnavailable, "weft: the inbox's job has ended");
    is_over_ = true;
    reader_waits_ = false;
    wake_ = nullptr;
    changed_.notify_all();
  }
  for (bool is_done = false; !is_done;) {
    try {
      tell(kAll, make_status(absl::StatusCode::kAborted,
                             "weft: the job ended before the value was known to be safe"));
      is_done = true;
    } catch (...) {
      warn("weft: a handler that an Inbox told of a value's loss has thrown an exception");
    }
  }
}

}  // namespace weft::internal
