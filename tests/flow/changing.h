// A job that is run on a little more input each time, and suspended.
#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <stop_token>
#include <string>
#include <utility>

#include "tests/flow/folder.h"
#include "tests/flow/support.h"

namespace weft::test {

class ChangingJob : public InFolder {
 protected:
  Flow<std::string> counted(const Flow<std::string>& lines) {
    return lines | flow::filter([this](const std::string& /*line*/) {
             if (--unread_ == 0) stop_.request_stop();
             return true;
           });
  }

  // Each line of the file is "KEY MILLISECONDS VALUE".
  Flow<Event> events(const std::string& path = "in") {
    return counted(flow::read_lines(path, {.follow = true})) |
           flow::map([](const std::string& line) {
             Event event;
             std::int64_t time = 0;
             std::istringstream(line) >> event.key >> time >> event.value;
             event.time = Ms(time);
             return event;
           });
  }

  // Adds the lines to the files, and suspends the job once it has read them. If it is refused, no
  // other file may have changed, and the lines are left for the next.
  absl::Status run_on(const std::map<std::string, std::string>& lines, const flow::Job& job,
                      flow::CheckpointOptions options = {}) {
    for (const auto& [path, text] : lines) {
      append(path, text);
      unread_ += static_cast<int>(std::ranges::count(text, '\n'));
    }
    stop_ = {};
    if (unread_ == 0) stop_.request_stop();
    if (options.folder.empty()) options.folder = "state";
    options.stop_token = stop_.get_token();
    options.on_warning = warnings.handler();
    const auto before = every_file();
    absl::Status status = on_workers(workers, flow::checkpointed(job, std::move(options)));
    EXPECT_TRUE(status.ok() || every_file() == before) << status;
    workers = workers % 3 + 1;
    return status;
  }

  // Lines that the next run reads again.
  void expect_more(int lines) { unread_ += lines; }

  int workers = 1;  // For the next run.
  Reports warnings;

 private:
  std::atomic<int> unread_ = 0;
  std::stop_source stop_;
};

}  // namespace weft::test
