// The waits here count as outside work, so their owner cannot close, and ending one only posts its
// fibre.
#include "weft/core/internal/latch.h"

#include <exception>
#include <string>
#include <thread>
#include <utility>

#include "runtime/core/scheduler/park.h"
#include "runtime/core/scheduler/wake.h"
#include "weft/core/when_any.h"

namespace weft::internal {
namespace {

class Errand final : public Awaitable, private ExternalWait {
 public:
  Errand(std::function<void(std::shared_ptr<void>)> start, std::function<void()> hurry,
         std::function<bool()> took_effect, const char* what)
      : start_(std::move(start)),
        hurry_(std::move(hurry)),
        took_effect_(std::move(took_effect)),
        what_(what) {}

  // The ticket that it keeps meanwhile holds the fibre still.
  [[gnu::noinline]] void await_suspend(Suspended /*frame*/) {
    const auto ticket = std::make_shared<Ticket>();
    if (this_slice().park(*this) != Slice::Parking::kParked) return;
    ticket->fibre = fibre_;
    try {
      start_(ticket);
    } catch (...) {
      error_ = std::current_exception();
    }
  }
  void await_resume() const {
    if (error_) std::rethrow_exception(error_);
  }

 private:
  struct Ticket {
    ~Ticket() {
      if (fibre != nullptr) wake(*fibre);
    }
    Fibre* fibre = nullptr;
  };

  bool arm(Fibre& fibre) noexcept override {
    fibre_ = &fibre;
    return true;
  }
  bool withdraw() noexcept override {
    // The message may get there before `start`'s, so it must carry the order too (races.h).
    order_after(fibre_);
    try {
      const SeenAgain seen;
      hurry_();
    } catch (...) {  // NOLINT(bugprone-empty-catch): the work then takes its own time.
    }
    order_before(fibre_);
    return false;
  }
  bool ends_outside() const noexcept override { return true; }
  Ended finish(Slice& /*slice*/) noexcept override {
    return took_effect_() ? Ended::kWithEffect : Ended::kPlainly;
  }
  std::string describe() const override { return what_; }

  const std::function<void(std::shared_ptr<void>)> start_;
  const std::function<void()> hurry_;
  const std::function<bool()> took_effect_;
  const char* const what_;
  Fibre* fibre_ = nullptr;
  std::exception_ptr error_;
};

[[noreturn]] void refuse_second_waiter() {
  throw_usage_error(
      "weft: another task is waiting for this Future already. To wake several, use an Event");
}

}  // namespace

class Latch::Wait final : public Awaitable, private ExternalWait {
 public:
  Wait(Latch& latch, bool last) : latch_(latch), last_(last) {}

  [[gnu::noinline]] bool await_suspend(Suspended /*frame*/) noexcept {
    Worker& worker = *current_worker();
    if (worker.slice().refuses_waits()) return true;
    const Slice::Parking parking =
        worker.slice().park_unless_cancelled(worker.slice().fibre(), *this);
    if (parking != Slice::Parking::kCancelled) return parking == Slice::Parking::kParked;
    if (withdraw() || worker.slice().too_late_for_a_value()) {
      return worker.slice().doom(Resumption::kCancelled);
    }
    // Its opener has only to move the value in.
    while ((latch_.state_.load() & kOpen) == 0) std::this_thread::yield();
    return false;
  }
  static void await_resume() noexcept {}

 private:
  static_assert(alignof(Fibre) > kFlags);

  bool arm(Fibre& fibre) noexcept override {
    std::uintptr_t state = latch_.state_.load();
    while ((state & kOpen) == 0 && !latch_.state_.compare_exchange_weak(
                                       state, state | reinterpret_cast<std::uintptr_t>(&fibre))) {
    }
    return (state & kOpen) == 0;
  }
  bool withdraw() noexcept override {
    std::uintptr_t state = latch_.state_.load();
    while ((state & kClaimed) == 0 &&
           !latch_.state_.compare_exchange_weak(state, last_ ? kAbandoned : 0)) {
    }
    return (state & kClaimed) == 0;
  }
  Ended finish(Slice& /*slice*/) noexcept override {
    if ((latch_.state_.load() & kOpen) == 0) return Ended::kPlainly;
    return latch_.has_value_ ? Ended::kWithData : Ended::kWithEffect;
  }
  bool ends_outside() const noexcept override { return true; }
  std::string describe() const override { return "a promise"; }

  Latch& latch_;
  const bool last_;
};

bool Latch::claim() noexcept {
  std::uintptr_t state = state_.load();
  while ((state & kFlags) == 0 && !state_.compare_exchange_weak(state, state | kClaimed)) {
  }
  return (state & kFlags) == 0;
}

void Latch::abandon(bool looks_after_itself) noexcept {
  const std::uintptr_t state = state_.fetch_or(kAbandoned);
  const bool has_value = (state & kOpen) != 0 ? has_value_ : (state & kClaimed) != 0;
  const Worker* const worker = current_worker();
  const Fibre* const fibre = worker != nullptr ? worker->running() : nullptr;
  if (!has_value || looks_after_itself || fibre == nullptr || !fibre->group().flagged() ||
      !first_warning(Warning::kDroppedValue, {})) {
    return;
  }
  warn(
      "weft: a Future had been set, but the task that held it was cancelled before it could take "
      "the value. To keep the value, keep the Future outside that task and pass future.wait()");
}

void Latch::open(bool with_value) noexcept {
  race_point();
  has_value_ = with_value;
  const std::uintptr_t waiting = state_.exchange(kClaimed | kOpen) & ~kFlags;
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  if (waiting != 0) wake(*reinterpret_cast<Fibre*>(waiting));
}

void Latch::check_no_waiter() const {
  if (awaited_.load()) refuse_second_waiter();
}

Task<> Latch::wait(bool last) {
  if (awaited_.exchange(true)) refuse_second_waiter();
  struct Leave {
    ~Leave() { awaited.store(false); }
    std::atomic<bool>& awaited;
  } const leave{awaited_};
  co_await Wait(*this, last);
  // The promise may have been dropped by a fibre that was cancelled together with this one.
  if (!has_value_) co_await YieldPoint(1);
}

absl::Status broken_promise() {
  return absl::CancelledError("weft: the promise awaited at " + place(users_site()) +
                              " was destroyed without a value");
}

Task<> await_ticket(std::function<void(std::shared_ptr<void> ticket)> start,
                    std::function<void()> hurry, std::function<bool()> took_effect,
                    const char* what) {
  co_await Errand(std::move(start), std::move(hurry), std::move(took_effect), what);
}

}  // namespace weft::internal
