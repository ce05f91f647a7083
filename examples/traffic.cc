// traffic [--threads=N] [--window=SECONDS] [--disorder=SECONDS | --lateness=SECONDS] [--follow]
//         [--quiet=SECONDS] [--output=FILE] [--state=FOLDER] [--checkpoint_ms=N] LOG...
//
// Counts the requests and bytes for each path and window of time in web servers' access logs, and
// writes a line of JSON for each. With --follow it runs until SIGINT or SIGTERM. With --state it
// may be stopped or killed at any time, and goes on from where it was when it is run again.
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <csignal>
#include <filesystem>
#include <iostream>
#include <string>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "absl/flags/usage.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "absl/time/time.h"
#include "examples/request.h"
#include "nlohmann/json.hpp"
#include "weft/flow/flow.h"

constexpr std::int64_t kLateness = 60;

ABSL_FLAG(int, threads, 0, "Worker threads; 0 means one for each available CPU");
ABSL_FLAG(std::int64_t, window, 60, "The length of a window, in seconds");
ABSL_FLAG(std::int64_t, disorder, -1,
          "How many seconds a window stays open after a later line. Any line counts while its "
          "window is open");
ABSL_FLAG(
    std::int64_t, lateness, kLateness,
    "Without --disorder: a line that is more seconds than this behind an earlier one is left out");
ABSL_FLAG(std::int64_t, quiet, 0,
          "After this many seconds with no line, a log holds no window back, and its time goes on "
          "by the clock; 0 means never");
ABSL_FLAG(bool, follow, false, "Wait for the logs to grow, and follow them through rotation");
ABSL_FLAG(std::string, output, "-", "The file to write; - is standard output");
ABSL_FLAG(std::string, state, "",
          "A folder for checkpoints. After a restart, an --output file has each row once; standard "
          "output may repeat some");
ABSL_FLAG(std::int64_t, checkpoint_ms, 1000, "Milliseconds between checkpoints");

namespace {

namespace flow = weft::flow;
using namespace std::chrono_literals;
using traffic::Request;

struct Tally {
  std::atomic<std::uint64_t> bytes_read = 0;
  std::atomic<std::uint64_t> malformed = 0;
  std::atomic<std::uint64_t> late = 0;
  std::atomic<bool> has_good = false;
  std::string some_malformed;  // Written by whichever worker counts the first.
};

bool is_not_blank(const std::string& line) {
  return line.find_first_not_of(" \t") != std::string::npos;
}

// The workers take lines in no order, so a file's first is read again.
absl::Status no_line_is_good(const std::string& log, std::string line) {
  constexpr std::size_t kShown = 200;
  if (std::error_code error; std::filesystem::is_regular_file(log, error)) {
    const auto keep = weft::chips::procedure([&line](const std::string& first) { line = first; });
    weft::sync_wait(flow::read_lines(log, {.truncate = true}) | flow::filter(is_not_blank) |
                    weft::chips::take(1) | keep)
        .IgnoreError();
  }
  return absl::InvalidArgumentError("no line is of an access log. The first is: " +
                                    absl::CHexEscape(line.substr(0, kShown)));
}

std::string as_json(const auto& window) {
  const absl::CivilSecond start = absl::CivilSecond(1970) + window.start.time_since_epoch().count();
  const auto& [requests, bytes] = window.value;
  return absl::StrCat(R"({"start":")", absl::FormatCivilTime(start), R"(Z","path":)",
                      nlohmann::json(window.key.text()).dump(), R"(,"requests":)", requests,
                      R"(,"bytes":)", bytes, "}");
}

flow::TimeOptions time_options() {
  const std::chrono::seconds disorder(absl::GetFlag(FLAGS_disorder));
  const std::chrono::seconds lateness(absl::GetFlag(FLAGS_lateness));
  const std::chrono::seconds quiet(absl::GetFlag(FLAGS_quiet));
  flow::TimeOptions options = {.lateness = lateness, .max_jump = lateness + 1h};
  if (disorder >= 0s) options = {.max_jump = disorder + 1h, .disorder = disorder};
  if (quiet > 0s) options.quiet_after = quiet;
  return options;
}

flow::Job make_job(const std::vector<std::string>& logs, std::stop_token stop, Tally& tally) {
  const bool follow = absl::GetFlag(FLAGS_follow);
  const flow::ReadOptions reading = {
      .follow = follow,
      .stop_token = std::move(stop),
      .truncate = true,
      .on_progress = [&tally](std::size_t bytes) { tally.bytes_read += bytes; }};
  const auto parse = [&tally](const std::string& line) {
    std::optional<Request> request =
        line.size() < flow::ReadOptions().max_length ? traffic::parse_request(line) : std::nullopt;
    if (request && !tally.has_good.load(std::memory_order_relaxed)) tally.has_good = true;
    if (!request && is_not_blank(line) && tally.malformed++ == 0) tally.some_malformed = line;
    return request;
  };
  return flow::read_lines(logs, reading) | flow::flat_map(parse) |
         flow::timed(&Request::time, time_options()).on_late([&tally](const Request& /*late*/) {
           ++tally.late;
         }) |
         flow::key_by(&Request::path) |
         flow::aggregate(flow::tumbling(std::chrono::seconds(absl::GetFlag(FLAGS_window))),
                         flow::all(flow::count(), flow::sum(&Request::bytes))) |
         flow::map([](const auto& window) { return as_json(window); }) |
         flow::write_lines(absl::GetFlag(FLAGS_output));
}

absl::Status check_arguments(const std::vector<std::string>& logs) {
  constexpr std::int64_t kYear = std::int64_t{366} * 24 * 3600;
  if (logs.empty()) return absl::InvalidArgumentError("name a log, or - for standard input");
  const std::int64_t window = absl::GetFlag(FLAGS_window);
  const std::int64_t lateness = absl::GetFlag(FLAGS_lateness);
  if (window < 1 || window > kYear || lateness < 0 || lateness > kYear) {
    return absl::InvalidArgumentError(
        "--window must be from 1, and --lateness from 0, to a year's seconds");
  }
  const std::int64_t disorder = absl::GetFlag(FLAGS_disorder);
  const std::int64_t quiet = absl::GetFlag(FLAGS_quiet);
  if (disorder < -1 || disorder > kYear || quiet < 0 || quiet > kYear) {
    return absl::InvalidArgumentError("--disorder and --quiet must be from 0 to a year's seconds");
  }
  if (disorder >= 0 && lateness != kLateness) {
    return absl::InvalidArgumentError("give --disorder or --lateness, but not both");
  }
  if (absl::GetFlag(FLAGS_checkpoint_ms) < 1) {
    return absl::InvalidArgumentError("--checkpoint_ms must be at least 1");
  }
  for (const std::string& log : logs) {
    std::error_code error;
    // A checkpoint can find a log that is being rotated.
    if (log != "-" && absl::GetFlag(FLAGS_state).empty() && !std::filesystem::exists(log, error)) {
      return absl::NotFoundError("cannot find " + log);
    }
    if (std::filesystem::equivalent(log, absl::GetFlag(FLAGS_output), error)) {
      return absl::InvalidArgumentError("--output would overwrite " + log);
    }
  }
  return absl::OkStatus();
}

absl::Status count(const std::vector<std::string>& logs) {
  if (absl::Status status = check_arguments(logs); !status.ok()) return status;
  std::optional<weft::io::Signals> signals;
  if (absl::GetFlag(FLAGS_follow)) {
    auto watched = weft::io::Signals::watch({SIGTERM, SIGINT});
    if (!watched.ok()) return watched.status();
    signals.emplace(*std::move(watched));
  }
  Tally tally;
  std::error_code unknown;
  const bool goes_on = std::filesystem::exists(absl::GetFlag(FLAGS_state), unknown) &&
                       !std::filesystem::is_empty(absl::GetFlag(FLAGS_state), unknown);
  std::stop_source stop;
  weft::Pool pool({.threads = absl::GetFlag(FLAGS_threads), .name = "traffic"});
  flow::Job job = make_job(logs, stop.get_token(), tally);
  if (const std::string state = absl::GetFlag(FLAGS_state); !state.empty()) {
    job = flow::checkpointed(
        job, {.folder = state, .every = absl::Milliseconds(absl::GetFlag(FLAGS_checkpoint_ms))});
  }
  pool.spawn(job);

  // Results that go to the terminal are progress enough.
  const bool shows_progress = isatty(STDERR_FILENO) != 0 &&
                              (absl::GetFlag(FLAGS_output) != "-" || isatty(STDOUT_FILENO) == 0);
  absl::Status status;
  while (absl::IsDeadlineExceeded(status = pool.wait_for(200ms))) {
    if (signals && signals->in().try_read()) stop.request_stop();
    if (shows_progress) std::cerr << "\rtraffic: " << tally.bytes_read / 1'000'000 << " MB read";
  }
  if (shows_progress) std::cerr << "\r\x1b[K";
  if (tally.malformed > 0 || tally.late > 0) {
    std::cerr << "traffic: " << tally.malformed << " malformed and " << tally.late
              << " late lines were left out\n";
  }
  if (!status.ok() || goes_on || tally.has_good || tally.malformed == 0) return status;
  return no_line_is_good(logs.front(), tally.some_malformed);
}

}  // namespace

int main(int argc, char** argv) {
  absl::SetProgramUsageMessage(
      "[--threads=N] [--window=SECONDS] [--disorder=SECONDS | --lateness=SECONDS] [--follow] "
      "[--quiet=SECONDS] [--output=FILE] [--state=FOLDER] [--checkpoint_ms=N] LOG...");
  const std::vector<char*> operands = absl::ParseCommandLine(argc, argv);
  absl::Status status;
  try {
    status = count({operands.begin() + 1, operands.end()});
  } catch (const std::exception& error) {
    status = absl::InvalidArgumentError(error.what());
  }
  if (!status.ok()) std::cerr << "traffic: " << status.message() << '\n';
  return status.ok() ? 0 : 1;
}
