// Sinks of every make, and the checks of what they have stored.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "stress/driver.h"
#include "weft/chips/chip.h"

namespace stress {

class CheckedSink {
 public:
  // In a job that is `checkpointed`, it may be the file at `path`.
  CheckedSink(Random& random, bool checkpointed, std::string path,
              std::vector<std::string> expected, bool ordered);

  weft::Sink<std::string> sink();

  // After each run. They give what is wrong, or nothing. A connector must have each line once.
  // Any other sink may get lines again, but none that come after a gap.
  std::string check_run();
  std::string check_end() const;

  // Adds what a crash may leave of lines that were never synced.
  void tear() const;

 private:
  enum class Kind : std::uint8_t {
    kFunction,
    kSlow,
    kHoarder,
    kHelped,
    kBroadcast,
    kAtomic,
    kRolled,
    kFile
  };

  // What it has, unless it may get lines again.
  std::vector<std::string> lines_kept() const;

  const Kind kind_;
  const std::string path_;
  std::vector<std::string> expected_;
  const bool ordered_;
  const bool repeats_;
  std::vector<std::string> in_run_;
  std::vector<std::string> stored_;
  std::string mark_;
};

}  // namespace stress
