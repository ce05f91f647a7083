#include "weft/io/time.h"

#include <new>
#include <stdexcept>
#include <utility>

#include "runtime/core/owners/spawn.h"
#include "runtime/core/scheduler/park.h"
#include "runtime/core/scheduler/wake.h"
#include "weft/core/select.h"

namespace weft {
namespace internal {
namespace {

class Sleep final : public ExternalWait, private Timer {
 public:
  explicit Sleep(TimePoint deadline) : deadline_(deadline) {}

  bool arm(Fibre& fibre) noexcept override {
    fibre_ = &fibre;
    set_ = true;  // The fibre may resume as soon as it is added.
    if (timers().add(*this, deadline_, current_worker()->index())) return true;
    set_ = false;
    return false;
  }
  void check() const {
    if (!set_) throw std::bad_alloc();
  }
  bool withdraw() noexcept override { return timers().remove(*this); }
  std::string describe() const override { return "a timer"; }

 private:
  TimerQueue& timers() const noexcept { return fibre_->group().owner()->timers(); }
  bool claim() noexcept override { return true; }
  void fire() noexcept override { wake_elsewhere(*fibre_); }

  TimePoint deadline_;
  Fibre* fibre_ = nullptr;
  bool set_ = false;
};

Task<> tick(TimePoint next, std::chrono::nanoseconds period, Out<TimePoint> ticks,
            In<std::monostate> alive) {
  for (;; next += period * (1 + (now() - next) / period)) {
    const auto slept = co_await select(alive.next(), timeout(next - now()));
    if (slept.index() == 0) co_return;
    const auto sent = co_await select(alive.next(), ticks.write(now()));
    if (sent.index() == 0) co_return;
  }
}

}  // namespace
}  // namespace internal

Task<> sleep_until(TimePoint deadline) {
  internal::Sleep sleep(deadline);
  co_await internal::Park(sleep);
  sleep.check();
}

Task<> sleep_for(Duration length) {
  internal::Sleep sleep(length.after(now()));
  co_await internal::Park(sleep);
  sleep.check();
}

Ticker::Ticker(Duration period) {
  if (period.nanoseconds().count() == 0) {
    throw std::invalid_argument("weft: a Ticker's period must be more than zero");
  }
  auto ticks = channel<TimePoint>();
  auto alive = channel<std::monostate>();
  internal::spawn_helper(internal::tick(period.after(now()), period.nanoseconds(),
                                        std::move(ticks.out), std::move(alive.in)));
  ticks_ = std::move(ticks.in);
  alive_ = std::move(alive.out);
}

}  // namespace weft
