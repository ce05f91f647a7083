// Events, and running a flow every way that it can be run.
#pragma once

#include <chrono>
#include <cstdint>
#include <ostream>
#include <tuple>
#include <utility>
#include <vector>

#include "tests/support.h"
#include "weft/flow/flow.h"

namespace weft::test {

using Ms = std::chrono::milliseconds;

struct Event {
  auto operator<=>(const Event&) const = default;
  friend std::ostream& operator<<(std::ostream& out, const Event& event) {
    return out << event.key << '@' << event.time.count() << '=' << event.value;
  }

  template <typename Archive>
  void serialize(Archive& archive) {
    archive(key, time, value);
  }

  int key = 0;
  Ms time = {};
  int value = 0;
};

// A window's end, start, key and value, so that rows sort by their ends.
using Row = std::tuple<std::int64_t, std::int64_t, int, std::int64_t>;

inline auto as_rows() {
  return flow::map([](const flow::Windowed<int, Ms, std::int64_t>& window) {
    return Row(window.end.count(), window.start.count(), window.key, window.value);
  });
}

inline auto keyed(Flow<Event> events, const flow::TimeOptions& options = {}) {
  return std::move(events) | flow::timed(&Event::time, options) | flow::key_by(&Event::key);
}

inline Flow<Event> listed(std::vector<Event> events) {
  return chips::source_from_list(std::move(events));
}

inline absl::Status on_workers(int threads, const Pipeline& job) {
  Pool pool({.threads = threads});
  pool.spawn(job);
  return pool.wait();
}

// Gives `check` what `values` writes under seeds, and on 1, 2 and 7 workers.
template <typename F, typename Check>
void on_any_workers(const F& values, Check check) {
  std::vector<typename F::value_type> found;
  const flow::Job job = values | chips::sink_to_list(&found);
  for (std::uint64_t seed = 0; seed < 2; ++seed) {
    EXPECT_OK(run(job, {.seed = seed}));
    check(std::exchange(found, {}));
  }
  for (const int threads : {1, 2, 7}) {
    SCOPED_TRACE(threads);
    EXPECT_OK(on_workers(threads, job));
    check(std::exchange(found, {}));
  }
}

template <typename F, typename Matcher>
void expect_values(const F& values, const Matcher& matcher) {
  on_any_workers(values, [&](const auto& found) { EXPECT_THAT(found, matcher); });
}

}  // namespace weft::test
