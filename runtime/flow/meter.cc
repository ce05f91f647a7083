#include "runtime/flow/meter.h"

#include <cxxabi.h>

#include <algorithm>
#include <cstdlib>
#include <mutex>
#include <set>
#include <vector>

#include "absl/strings/cord.h"
#include "runtime/core/base/failure.h"
#include "runtime/core/base/sync.h"
#include "runtime/io/metrics.h"
#include "weft/core/internal/text.h"

namespace weft::internal {
namespace {

struct Jobs {
  std::mutex mutex;
  std::vector<std::shared_ptr<Meters>> all;  // Oldest first.
};

double lag_of(const Meter& meter) {
  const Nanos watermark = meter.watermark;
  const Nanos latest = meter.job.latest_time;
  if (watermark == kNoTime || watermark >= latest) return 0;
  return (static_cast<double>(latest) - static_cast<double>(watermark)) / 1e9;
}

// Each has its labels.
template <typename Of>
using Series = std::vector<std::pair<std::string, const Of*>>;

template <typename Of>
auto family_adder(const Series<Of>& series, std::string& text) {
  return [&](const std::string& name, const char* help, auto value) {
    text += metric_heading("weft_flow_" + name, help);
    for (const auto& [labels, meter] : series) {
      text.append("weft_flow_").append(name).append(labels).append(std::to_string(value(*meter))) +=
          '\n';
    }
  };
}

void add_operator_metrics(const Series<Meter>& series, std::string& text) {
  const auto family = family_adder(series, text);
  family("values_in_total", "Values that an operator has taken.",
         [](const Meter& it) { return it.values_in.load(); });
  family("values_out_total", "Values that it has written.",
         [](const Meter& it) { return it.values_out.load(); });
  family("late_values_total", "Values that it found late.",
         [](const Meter& it) { return it.late.load(); });
  family("watermark_lag_seconds", "From its watermark to the latest event time in the job.",
         lag_of);
  family("state_bytes", "The size of its state.",
         [](const Meter& it) { return it.state_bytes.load(); });
  family("held_back_seconds_total", "Time that its lanes have waited for room downstream.",
         [](const Meter& it) { return static_cast<double>(it.held_back_nanos) / 1e9; });
}

void add_checkpoint_metrics(const Series<CheckpointMeter>& series, std::string& text) {
  const auto family = family_adder(series, text);
  const auto seconds = [](std::chrono::duration<double> span) { return span.count(); };
  family("checkpoint_age_seconds", "Since the job's last checkpoint was known to be up to date.",
         [&](const auto& it) {
           const auto stored_at = it.stored_at.load();
           return seconds(std::chrono::steady_clock::now() - stored_at);
         });
  family("checkpoint_size_bytes", "Its size in the store.",
         [](const auto& it) { return it.size.load(); });
  family("checkpoint_written_bytes", "What was written for it.",
         [](const auto& it) { return it.written.load(); });
  family("checkpoint_duration_seconds", "From its start until it was stored.",
         [&](const auto& it) { return seconds(it.duration.load()); });
  family("checkpoint_pause_seconds", "The longest that it kept any worker at one time.",
         [&](const auto& it) { return seconds(it.pause.load()); });
}

std::string flow_metrics() {
  std::vector<std::shared_ptr<Meters>> jobs;
  {
    const std::lock_guard hold(immortal<Jobs>().mutex);
    jobs = immortal<Jobs>().all;
  }
  Series<Meter> operators;
  Series<CheckpointMeter> checkpoints;
  std::set<std::string> used;
  for (const auto& job : jobs) {
    const std::string label = "{flow=" + unique_label(job->options.name, used);
    for (const Meter& meter : job->operators) {
      operators.emplace_back(label + ",operator=" + quoted(meter.name) + "} ", &meter);
    }
    if (job->checkpoints.size > 0) checkpoints.emplace_back(label + "} ", &job->checkpoints);
  }
  std::string text;
  add_operator_metrics(operators, text);
  if (!checkpoints.empty()) add_checkpoint_metrics(checkpoints, text);
  return text;
}

}  // namespace

void Meter::note_late(std::int64_t count, Late fate) {
  late += count;
  if (fate == Late::kRead || warned_.exchange(true)) return;
  warn(
      "weft: flow " + quoted(job.options.name) + " is dropping late values at operator " +
      quoted(name) +
      (fate == Late::kBehindWatermark
           ? ". Give flow::timed a disorder in place of a lateness, and a value counts for as long "
             "as its window is open"
           : ". Give flow::timed more disorder, or the windows or join a grace") +
      "; or send them to the on_late or late_to of flow::timed" +
      (fate == Late::kMissedOperator
           ? ", which gets them from here unless a window, a join or a change of type comes "
             "between, or they were waiting when the job was changed"
           : "") +
      ". They are counted in weft_flow_late_values_total");
}

void Meter::note_late(Batch& values, const std::function<bool(Batch&, std::size_t)>& is_read) {
  bool all_read = is_read != nullptr;
  for (std::size_t row = 0; all_read && row < values.size(); ++row) all_read = is_read(values, row);
  if (values.size() == 0) return;
  note_late(static_cast<std::int64_t>(values.size()),
            all_read ? Late::kRead : Late::kMissedOperator);
}

void Meter::add_state(std::int64_t bytes) {
  state_bytes += bytes;
  const std::int64_t total = job.state_bytes += bytes;
  if (bytes <= 0 || static_cast<std::size_t>(total) <= job.options.memory_limit) return;
  const Meter& largest = *std::ranges::max_element(
      job.operators, {}, [](const Meter& it) { return it.state_bytes.load(); });
  throw StatusError(absl::ResourceExhaustedError(
      "weft: flow " + quoted(job.options.name) + " has " + std::to_string(total) +
      " bytes of state, over its memory_limit of " + std::to_string(job.options.memory_limit) +
      ". Operator " + quoted(largest.name) + " holds " + std::to_string(largest.state_bytes) +
      ": give it a window or an expiry, or see whether an input is holding its watermark back"));
}

void Meter::warn_of_unseen_heap(const std::type_info& type) {
  if (warned_of_heap_.exchange(true)) return;
  warn("weft: flow " + quoted(job.options.name) + " has a memory_limit, but operator " +
       quoted(name) + " keeps a " + readable_name(type) +
       ", whose memory on the heap cannot be seen and is not counted. Give that type, or one "
       "around it, a member `std::size_t heap_bytes() const`, `fields` or `serialize`");
}

void Meter::rethrow() const {
  const absl::Status cause = to_status(std::current_exception());
  absl::Status status(cause.code(), "in operator " + quoted(name) + " of flow " +
                                        quoted(job.options.name) + ": " +
                                        std::string(cause.message()));
  cause.ForEachPayload(
      [&](absl::string_view type, const absl::Cord& payload) { status.SetPayload(type, payload); });
  throw StatusError(std::move(status));
}

void CheckpointMeter::note_pause(std::chrono::nanoseconds length) noexcept {
  for (auto seen = pause_so_far.load();
       seen < length && !pause_so_far.compare_exchange_weak(seen, length);) {
  }
}

void Meters::publish(const std::shared_ptr<Meters>& meters) {
  constexpr std::ptrdiff_t kMostEnded = 16;
  more_metrics.store(flow_metrics);
  const std::lock_guard hold(immortal<Jobs>().mutex);
  auto& all = immortal<Jobs>().all;
  std::ptrdiff_t excess =
      std::ranges::count_if(all, [](const auto& job) { return job->ended.load(); }) - kMostEnded;
  std::erase_if(all, [&](const auto& job) {
    return job->ended && (excess-- > 0 || job->options.name == meters->options.name);
  });
  all.push_back(meters);
}

std::size_t Meters::growth_for_a_value() const noexcept {
  std::size_t most = 0;
  if (!has_limit()) return most;
  for (const Meter& meter : operators) most = std::max(most, meter.growth_for_a_value.load());
  return most;
}

std::string readable_name(const std::type_info& type) {
  const std::unique_ptr<char, void (*)(void*)> name(
      abi::__cxa_demangle(type.name(), nullptr, nullptr, nullptr), std::free);
  return name != nullptr ? name.get() : type.name();
}

void Meters::note_time(Nanos time) noexcept {
  for (Nanos seen = latest_time; seen < time && !latest_time.compare_exchange_weak(seen, time);) {
  }
}

}  // namespace weft::internal
