// A trace in the Trace Event Format. A hand-off is joined by an arrow to its fibre's next slice.
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <map>
#include <string>
#include <string_view>

#include "runtime/core/base/failure.h"
#include "runtime/core/base/process.h"
#include "runtime/core/scheduler/observation.h"
#include "weft/core/errors.h"
#include "weft/core/inspect.h"
#include "weft/core/internal/text.h"

namespace weft {
namespace internal {
namespace {

// A byte that is no part of UTF-8 becomes the character of that number.
std::string trace_string(std::string_view text) {
  std::string out = "\"";
  while (!text.empty()) {
    const auto first = static_cast<unsigned char>(text.front());
    const std::size_t length = character_length(text);
    if (length == 0 || first < ' ' || first == '"' || first == '\\') {
      std::array<char, 7> escape{};
      std::snprintf(escape.data(), escape.size(), "\\u%04x", first);
      out += escape.data();
    } else {
      out += text.substr(0, length);
    }
    text.remove_prefix(std::max<std::size_t>(length, 1));
  }
  return out + '"';
}

// With no floating point, whose decimal mark follows the locale.
std::string in_microseconds(std::chrono::nanoseconds length) {
  return std::to_string(length.count() / 1000) + '.' +
         std::to_string(1000 + length.count() % 1000).substr(1);
}

class TraceWriter {
 public:
  std::string write(TraceRecord record) {
    std::ranges::sort(record.events, {}, &TraceEvent::start);
    for (const auto& [thread, name] : record.thread_names) {
      open("M", "thread_name", thread);
      out_.append(R"(,"args":{"name":)").append(trace_string(name)).append("}}");
    }
    for (const TraceEvent& event : record.events) add(event);
    return R"({"displayTimeUnit":"ns","otherData":{"forgotten_events":)" +
           std::to_string(record.forgotten) + R"(},"traceEvents":[)" + out_ + "\n]}\n";
  }

 private:
  void open(const char* phase, std::string_view name, int thread) {
    out_ += std::string(out_.empty() ? "\n" : ",\n") + R"({"ph":")" + phase + R"(","name":)" +
            trace_string(name) + R"(,"pid":)" + process_ + R"(,"tid":)" + std::to_string(thread);
  }

  void add(const TraceEvent& event) {
    const bool slice = event.kind == TraceEvent::kSlice;
    const char* category = slice                              ? "slice"
                           : event.kind == TraceEvent::kSteal ? "steal"
                                                              : "hand-off";
    open("X",
         !slice               ? category
         : event.name.empty() ? place(event.site)
                              : event.name,
         event.thread);
    out_ += std::string(R"(,"cat":")") + category + R"(","ts":)" +
            in_microseconds(event.start.time_since_epoch()) + R"(,"dur":)" +
            in_microseconds(slice ? event.end - event.start : std::chrono::nanoseconds(0));
    if (event.kind == TraceEvent::kSteal) {
      out_ += R"(,"args":{"from_worker":)" + std::to_string(event.victim) + R"(,"fibres":)" +
              std::to_string(event.count) + "}}";
      return;
    }
    if (!slice) {
      arrows_[event.fibre] = ++last_arrow_;
      out_ += R"(,"flow_out":true,"bind_id":)" + std::to_string(last_arrow_);
    } else if (const auto arrow = arrows_.extract(event.fibre)) {
      out_ += R"(,"flow_in":true,"bind_id":)" + std::to_string(arrow.mapped());
    }
    std::array<char, 20> address{};
    std::snprintf(address.data(), address.size(), "%p", static_cast<const void*>(event.fibre));
    out_ += R"(,"args":{"fibre":)" + trace_string(address.data()) +
            (slice ? R"(,"spawned_at":)" + trace_string(place(event.site)) : "") + "}}";
  }

  const std::string process_ = std::to_string(getpid());
  std::string out_;
  std::map<const Fibre*, std::uint64_t> arrows_;
  std::uint64_t last_arrow_ = 0;
};

}  // namespace
}  // namespace internal

void start_trace(const TraceOptions& options) {
  internal::refuse_after_fork();
  if (!internal::begin_recording(options.events_per_thread)) {
    throw UsageError("weft: start_trace was called while a trace was being recorded");
  }
}

std::string stop_trace() {
  internal::refuse_after_fork();
  internal::TraceRecord record;
  if (!internal::end_recording(record)) {
    throw UsageError("weft: stop_trace was called with no trace: call start_trace first");
  }
  const internal::Unseen unseen;
  return internal::TraceWriter().write(std::move(record));
}

}  // namespace weft
