// What a running flow counts, for its metrics and its memory limit.
#pragma once

#include <atomic>
#include <cstdint>
#include <deque>
#include <memory>
#include <string>
#include <utility>

#include "weft/flow/stream.h"

namespace weft::internal {

class Meters;

// One operator's, over all its inputs and lanes. They are written once a round.
class Meter {
 public:
  Meter(Meters& of, std::string operator_name) : job(of), name(std::move(operator_name)) {}

  // Counts values that are dropped for being late, and warns of the first.
  void drop_late(std::int64_t count);

  // Throws ResourceExhausted if that takes the job past its limit.
  void add_state(std::int64_t bytes);

  // In a handler: throws its exception as a `StatusError` that names the operator.
  [[noreturn]] void rethrow() const;

  Meters& job;
  const std::string name;
  std::atomic<std::int64_t> values_in = 0;
  std::atomic<std::int64_t> values_out = 0;
  std::atomic<std::int64_t> late = 0;
  std::atomic<std::int64_t> state_bytes = 0;
  std::atomic<std::int64_t> held_back_nanos = 0;
  std::atomic<Nanos> watermark = kNoTime;  // As of its latest round.

 private:
  std::atomic<bool> warned_ = false;
};

// One run of a job.
class Meters {
 public:
  explicit Meters(flow::JobOptions job_options) : options(std::move(job_options)) {}

  // Puts it in the Prometheus text, once all its operators have been added. It stays there after it
  // has `ended`, until another of its name starts or many more have ended.
  static void publish(const std::shared_ptr<Meters>& meters);

  void note_time(Nanos time) noexcept;

  const flow::JobOptions options;
  std::deque<Meter> operators;
  std::atomic<std::int64_t> state_bytes = 0;
  std::atomic<Nanos> latest_time = kNoTime;  // On any of its inputs.
  std::atomic<bool> ended = false;
};

}  // namespace weft::internal
