// A test that works in a folder of its own, and stops jobs as a crash would.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <map>
#include <sstream>
#include <string>
#include <vector>

#include "tests/flow/support.h"
#include "weft/flow/flow.h"

namespace weft::test {

class InFolder : public testing::Test {
 protected:
  InFolder() {
    std::string name = testing::TempDir() + "/weft-XXXXXX";
    std::filesystem::current_path(folder_ = mkdtemp(name.data()));
  }
  ~InFolder() override {
    std::filesystem::current_path(top);
    std::filesystem::remove_all(folder_);
  }

  static void append(const std::string& path, const std::string& text) {
    std::ofstream(path, std::ios::app) << text;
  }
  static std::string text_of(const std::string& path) {
    return (std::stringstream() << std::ifstream(path).rdbuf()).str();
  }
  static std::vector<std::string> sorted_lines(const std::string& path) {
    std::vector<std::string> lines;
    std::ifstream file(path);
    for (std::string line; std::getline(file, line);) lines.push_back(line);
    std::ranges::sort(lines);
    return lines;
  }
  static std::map<std::string, std::string> every_file() {
    std::map<std::string, std::string> files;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(".")) {
      if (entry.is_regular_file()) files[entry.path()] = text_of(entry.path());
    }
    return files;
  }

  // It fails just after its `count`th checkpoint is stored, when the job has already moved on.
  static flow::CheckpointOptions crashing(int count, flow::CheckpointOptions options = {"state"}) {
    options.every = 1ns;
    options.on_saved = [count](const flow::Saved& /*saved*/) mutable {
      if (--count == 0) throw StatusError(absl::InternalError("a crash"));
    };
    return options;
  }

  // Gives the number of crashes that it took. A run starts with small rounds, so each is let go
  // on for longer than the last.
  static int finish_through_crashes(const flow::Job& job,
                                    const flow::CheckpointOptions& options = {"state"}) {
    constexpr int kThreads[] = {1, 2, 1, 3, 2, 7};
    for (int crashes = 0;; ++crashes) {
      const absl::Status status = on_workers(
          kThreads[crashes % 6], flow::checkpointed(job, crashing(2 + crashes, options)));
      if (absl::IsInternal(status)) continue;
      EXPECT_OK(status);
      return crashes;
    }
  }

  const std::filesystem::path top = std::filesystem::current_path();

 private:
  std::filesystem::path folder_;
};

}  // namespace weft::test
