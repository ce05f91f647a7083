// Seeing inside a running program. Each of these costs nothing until it is used.
//
//   weft::name_fibre("client " + peer);
//   weft::Watchdog watchdog(100ms);
//   weft::start_trace();  ...  std::ofstream("trace.json") << weft::stop_trace();
#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "weft/core/clock.h"

namespace weft {

// Names the calling fibre, for `dump`, lock-up reports, traces, the watchdog and the debugger. Only
// the first 200 bytes are kept. Throws UsageError outside a fibre.
void name_fibre(std::string_view name);

// While this is on, the message of an uncaught exception's status ends with the fibre's logical
// stack: each function that was awaiting, with its file and line. It starts off, so that a status
// equals what was thrown, unless the environment has WEFT_STACKS=1.
void add_stacks_to_statuses(bool on);

// How much a trace keeps.
struct TraceOptions {
  // Past this, a thread forgets its oldest. An event takes about 80 bytes.
  std::size_t events_per_thread = 500'000;
};

// Begins to record each slice (one turn of a fibre on a worker), hand-off and steal in the process.
// Throws UsageError if a trace is being recorded already.
void start_trace(const TraceOptions& options = {});

// Gives the trace in the JSON format that ui.perfetto.dev opens. Throws UsageError if none began.
std::string stop_trace();

// While this lives, a thread of its own reports each slice that has held its worker for over
// `limit`, once, with a DeadlineExceeded status that names the fibre. By default that goes to
// standard error. It sees only the slices that begin after it.
class Watchdog {
 public:
  // Throws `std::invalid_argument` for a limit under a millisecond. `report` must not throw.
  explicit Watchdog(Duration limit, std::function<void(const absl::Status&)> report = nullptr);
  ~Watchdog();
  Watchdog(const Watchdog&) = delete;
  Watchdog& operator=(const Watchdog&) = delete;

 private:
  class State;
  std::unique_ptr<State> state_;
};

}  // namespace weft
