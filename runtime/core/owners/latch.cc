// The waits here count as outside work, so their owner cannot close, and ending one only posts its
// fibre.
#include "weft/core/internal/latch.h"

#include <exception>
#include <string>
#include <utility>

#include "runtime/core/scheduler/park.h"
#include "runtime/core/scheduler/wake.h"
#include "weft/core/when_any.h"

namespace weft::internal {
namespace {

class Errand final : public Awaitable, private ExternalWait {
 public:
  Errand(std::function<void(std::shared_ptr<void>)> start, std::function<void()> hurry,
         const char* what)
      : start_(std::move(start)), hurry_(std::move(hurry)), what_(what) {}

  // The ticket that it keeps meanwhile holds the fibre still.
  [[gnu::noinline]] void await_suspend(Suspended /*frame*/) {
    const auto ticket = std::make_shared<Ticket>();
    if (current_worker()->park(*this) != Worker::Parking::kParked) return;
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
    try {
      hurry_();
    } catch (...) {  // NOLINT(bugprone-empty-catch): the work then takes its own time.
    }
    return false;
  }
  bool ends_outside() const noexcept override { return true; }
  std::string describe() const override { return what_; }

  const std::function<void(std::shared_ptr<void>)> start_;
  const std::function<void()> hurry_;
  const char* const what_;
  Fibre* fibre_ = nullptr;
  std::exception_ptr error_;
};

}  // namespace

class Latch::Wait final : public ExternalWait {
 public:
  explicit Wait(Latch& latch) : latch_(latch) {}

  bool arm(Fibre& fibre) noexcept override {
    fibre_ = reinterpret_cast<std::uintptr_t>(&fibre);
    std::uintptr_t shut = 0;
    return latch_.state_.compare_exchange_strong(shut, fibre_);
  }
  bool withdraw() noexcept override {
    std::uintptr_t waiting = fibre_;
    return latch_.state_.compare_exchange_strong(waiting, 0);
  }
  bool ends_outside() const noexcept override { return true; }
  std::string describe() const override { return "a promise"; }

 private:
  Latch& latch_;
  std::uintptr_t fibre_ = 0;
};

void Latch::open() noexcept {
  race_point();
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  if (auto* const fibre = reinterpret_cast<Fibre*>(state_.exchange(kOpen))) wake(*fibre);
}

Task<> Latch::wait() {
  Wait waiting(*this);
  co_await Park(waiting);
  // The promise may have been dropped by a fibre that was cancelled together with this one.
  co_await Checkpoint(1);
}

absl::Status broken_promise() {
  return absl::CancelledError("weft: the promise awaited at " + place(users_site()) +
                              " was destroyed without a value");
}

Task<> await_ticket(std::function<void(std::shared_ptr<void> ticket)> start,
                    std::function<void()> hurry, const char* what) {
  co_await Errand(std::move(start), std::move(hurry), what);
}

}  // namespace weft::internal
