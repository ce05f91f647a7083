// What a running flow counts, for its metrics and its memory limit.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <limits>
#include <memory>
#include <string>
#include <typeinfo>
#include <utility>

#include "weft/flow/stream.h"

namespace weft::internal {

class Meters;

// One operator's, over all its inputs and lanes. They are written once a round.
class Meter {
 public:
  Meter(Meters& of, std::string operator_name) : job(of), name(std::move(operator_name)) {}

  // What becomes of late values: they are read, or else why they are dropped.
  enum class Late : std::uint8_t { kRead, kBehindWatermark, kMissedWindows, kMissedOperator };

  // It warns of the first that is dropped.
  void note_late(std::int64_t count, Late fate);
  // The same for those of an operator with keys. `is_read` is as in `Lateness`.
  void note_late(Batch& values, const std::function<bool(Batch&, std::size_t)>& is_read);

  // Throws ResourceExhausted if that takes the job past its limit.
  void add_state(std::int64_t bytes);

  // Once. The job has a limit, and its state has a value of that type.
  void warn_of_unseen_heap(const std::type_info& type);

  // In a handler: throws its exception as a `StatusError` that names the operator.
  [[noreturn]] void rethrow() const;

  Meters& job;
  const std::string name;
  std::atomic<std::int64_t> values_in = 0;
  std::atomic<std::int64_t> values_out = 0;
  std::atomic<std::int64_t> late = 0;
  std::atomic<std::int64_t> state_bytes = 0;
  std::atomic<std::int64_t> held_back_nanos = 0;
  std::atomic<Nanos> watermark = kNoTime;           // As of its latest round.
  std::atomic<std::size_t> growth_for_a_value = 0;  // Of its state lately, if the job has a limit.

 private:
  std::atomic<bool> warned_ = false;
  std::atomic<bool> warned_of_heap_ = false;
};

// Of a job's last checkpoint.
struct CheckpointMeter {
  void note_pause(std::chrono::nanoseconds length) noexcept;

  // When it was stored or loaded, or last found to be up to date.
  std::atomic<std::chrono::steady_clock::time_point> stored_at = {};
  std::atomic<std::size_t> size = 0;  // Zero if the job has none.
  std::atomic<std::size_t> written = 0;
  std::atomic<std::chrono::nanoseconds> duration = {};
  std::atomic<std::chrono::nanoseconds> pause = {};
  std::atomic<std::chrono::nanoseconds> pause_so_far = {};  // For the next.
};

// One run of a job.
class Meters {
 public:
  explicit Meters(flow::JobOptions job_options) : options(std::move(job_options)) {}

  // Puts it in the Prometheus text, once all its operators have been added. It stays there after it
  // has `ended`, until another of its name starts or many more have ended.
  static void publish(const std::shared_ptr<Meters>& meters);

  void note_time(Nanos time) noexcept;

  bool has_limit() const noexcept {
    return options.memory_limit != std::numeric_limits<std::size_t>::max();
  }
  // The most of any operator's, so that one round cannot take the job far past its limit.
  std::size_t growth_for_a_value() const noexcept;

  const flow::JobOptions options;
  std::deque<Meter> operators;
  CheckpointMeter checkpoints;
  std::atomic<std::int64_t> state_bytes = 0;
  std::atomic<Nanos> latest_time = kNoTime;  // On any of its inputs.
  std::atomic<bool> ended = false;
};

std::string readable_name(const std::type_info& type);

}  // namespace weft::internal
