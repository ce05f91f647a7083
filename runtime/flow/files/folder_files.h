// The files of a folder or pattern, each of which is to be read once. A file may grow, be renamed,
// or be replaced by a compressed or longer copy. Whatever else becomes of one is reported.
//
// A look at the folder goes so:
// 1. Each tracked file claims the one that has its inode, if that still has what was read.
// 2. One that has found none claims a *stranger* that has that, or is given up.
// 3. The other strangers are tracked from now on. But one that may be a copy of a tracked file
// waits
//    until it is complete, by when that file may have gone. It has its partition meanwhile, and so
//    holds the watermark back.
#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <string>
#include <vector>

#include "runtime/flow/files/tracked_file.h"

namespace weft::connectors {

// Its members block, and throw `StatusError`.
class FolderFiles {
 public:
  // It is not tracked.
  struct Stranger {
    template <typename A>
    void serialize(A& archive) {
      archive(turn, stamp);
    }

    std::uint64_t turn = 0;  // None if it is the compressed twin of another, and is not to be read.
    Stamp stamp = {};
    Stillness stillness = {};
  };

  struct State {
    template <typename A>
    void serialize(A& archive) {
      archive(has_looked, last_turn, tracked, strangers);
    }

    bool has_looked = false;  // In any run.
    std::uint64_t last_turn = 0;
    std::map<std::uint64_t, TrackedFile> tracked = {};  // By their turns.
    std::map<std::string, Stranger> strangers = {};
  };

  FolderFiles(std::string address, const Reading& reading)
      : address_(std::move(address)), reading_(reading) {}

  // Unless it `takes_more`, it only finds the files that it is reading.
  std::vector<Gap> look(TimePoint now, bool takes_more);
  // Those that have more to give, in order.
  std::vector<std::uint64_t> turns() const;
  LineFile::Got read(std::uint64_t turn, std::size_t most, std::size_t parts, TimePoint now);

  State state;

 private:
  const std::string address_;
  const Reading& reading_;
  std::deque<std::uint64_t> open_;  // The one that was opened first is first.
};

}  // namespace weft::connectors
