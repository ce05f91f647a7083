// The files of a folder or pattern, each of which is to be read once. A file may grow, be renamed,
// or be replaced by a compressed or longer copy. Whatever else becomes of one is reported.
//
// A look at the folder goes so:
// 1. Each tracked file claims the one that has its inode, if that still has what was read.
// 2. One that has found none claims a *stranger* of a like name that has that, or is given up.
// 3. The other strangers are tracked from now on. But one that may be half made, or be a copy of a
//    tracked file, waits until it is complete. It has its partition meanwhile, and so keeps its
//    place in the order and holds the watermark back.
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
  FolderFiles(std::string address, const Reading& reading)
      : address_(std::move(address)), reading_(reading) {}

  // Unless it `takes_more`, it only finds the files that it is reading.
  std::vector<Gap> look(TimePoint now, bool takes_more);
  // Those that have more to give, in order.
  std::vector<std::uint64_t> turns() const;
  LineFile::Got read(std::uint64_t turn, std::size_t most, std::size_t parts, TimePoint now);

  const std::map<std::uint64_t, TrackedFile>& tracked() const { return tracked_; }

  template <typename A>
  void serialize(A& archive) {
    archive(has_looked_, last_turn_, tracked_);
  }

 private:
  struct Stranger {
    std::uint64_t turn = 0;  // None if it is a copy, which is not to be read.
    Stamp stamp = {};
    Stillness stillness = {};
  };
  struct Look;

  bool find_by_inode(TrackedFile& file, Look& look);
  bool find_by_text(TrackedFile& file, Look& look);
  bool gives_up(TrackedFile& file, Look& look);
  void consider(const Listed& listed, Look& look);
  bool is_packed_twin(const Listed& listed, FileText& text, const Look& look) const;
  bool may_be_a_copy(const Listed& listed, FileText& text, const Look& look) const;

  const std::string address_;
  const Reading& reading_;
  bool has_looked_ = false;  // In any run.
  std::uint64_t last_turn_ = 0;
  std::map<std::uint64_t, TrackedFile> tracked_;  // By their turns.
  std::map<std::string, Stranger> strangers_;
  std::deque<std::uint64_t> open_;  // The one that was opened first is first.
};

}  // namespace weft::connectors
