// The completion token, and tasks as Asio operations. examples/asio_host.cc has the coroutines.
#include "weft/asio/asio.h"

#include <boost/asio/bind_executor.hpp>
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>

#include "tests/support.h"

namespace weft::test {
namespace {

namespace net = boost::asio;
using enum absl::StatusCode;

template <typename Executor>
Task<bool> wait(Executor executor, std::chrono::microseconds length) {
  net::steady_timer timer(executor, length);
  co_return !co_await timer.async_wait(asio::use_task(timer));
}

TEST(Asio, FibresWaitAndAreCancelledAtAnyMoment) {
  net::io_context loop;
  auto busy = net::make_work_guard(loop);
  const std::jthread first([&] { loop.run(); });
  const std::jthread second([&] { loop.run(); });
  Pool pool({.threads = 2, .strict = true});
  for (int i = 0; i < 200; ++i) {
    pool.spawn([&loop, i]() -> Task<> {
      const auto executor = loop.get_executor();
      EXPECT_TRUE(co_await wait(executor, 10us));
      const auto cut = co_await attempt(wait(executor, 1h), {.timeout = i * 5us});
      EXPECT_EQ(cut.status().code(), kDeadlineExceeded);
    });
  }
  EXPECT_OK(pool.wait());
  busy.reset();
}

TEST(Asio, AHandlerRunsOnItsExecutorWhichIsKeptBusy) {
  net::io_context loop;
  Pool pool({.threads = 2});
  std::vector<std::string> got;
  const auto home = std::this_thread::get_id();
  const auto note = net::bind_executor(loop, [&](const absl::Status& status) {
    EXPECT_EQ(std::this_thread::get_id(), home);
    got.push_back(status.ToString());
  });
  asio::async_run(pool, fail("thrown"), note);
  asio::async_run(pool, spin_for_ever(), {.timeout = 20ms}, note);
  loop.run();
  EXPECT_THAT(got, UnorderedElementsAre("UNKNOWN: thrown", HasSubstr("timed out")));
}

#ifdef WEFT_ASIO_HAS_SLOTS
struct Cancellable {
  using cancellation_slot_type = net::cancellation_slot;  // NOLINT(readability-identifier-naming)
  net::cancellation_slot get_cancellation_slot() const noexcept { return slot; }
  void operator()(const absl::Status& status) const { *got = status; }

  net::cancellation_slot slot;
  absl::Status* got;
};

TEST(Asio, ACancellationSlotCancelsTheTask) {
  net::io_context loop;
  Pool pool({.threads = 2});
  net::cancellation_signal signal;
  absl::Status got;
  asio::async_run(pool, spin_for_ever(),
                  net::bind_executor(loop, Cancellable{signal.slot(), &got}));
  signal.emit(net::cancellation_type::terminal);
  loop.run();
  EXPECT_EQ(got.code(), kCancelled);
  EXPECT_FALSE(signal.slot().has_handler());
}
#endif

}  // namespace
}  // namespace weft::test
