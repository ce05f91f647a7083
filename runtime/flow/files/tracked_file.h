// One of a folder's files, and how much of it has been read.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "runtime/flow/files/reading.h"

namespace weft::connectors {

// Whether a file has not changed for some time: by its own time, or in case that is of another
// machine's clock, since it was first seen so.
class Stillness {
 public:
  bool has_lasted(Duration length, const Stamp& stamp, TimePoint now);

 private:
  Stamp stamp_;
  TimePoint since_;
};

// Its members block.
struct TrackedFile {
  static constexpr std::size_t kKnownBytes = 4096;  // The most that `head` is of.

  // Its text, if the file at its path is still the one that was listed. Throws if that is packed in
  // a way that cannot be read.
  static std::optional<FileText> text_of(const Listed& file);

  // If that has all that was read, it is the file from now on.
  bool move_to(const Listed& file);

  // It gives `kChanging` and sets `is_displaced` if the file is not as it was.
  LineFile::Got read(const Reading& reading, std::size_t most, std::size_t parts, TimePoint now);
  // Frees its descriptor.
  void rest();

  template <typename A>
  void serialize(A& archive) {
    archive(turn, path, stamp, stamp.touched, head, had, passes_over, is_drained, is_done,
            ended_within_line);
    archive(lines, lines.line, lines.notes, lines.passed_over);
  }

  std::uint64_t turn = 0;  // The number of its partition. It gets a new one if it has grown.
  std::string path = {};
  Stamp stamp = {};  // If it is done, as it was then.
  Prefix head = {};  // Of its first bytes.
  Prefix had = RunningDigest().prefix();
  std::uint64_t passes_over = 0;  // The bytes from before the job's start.
  bool is_drained = false;        // It has given all that it was last seen to have.
  bool is_done = false;
  bool ended_within_line = false;  // Its last line was given, with no line feed.
  Blocks lines = {};

  bool is_displaced = false;
  bool was_missed = false;  // By the last look.
  std::optional<FileText> text = std::nullopt;
  std::optional<flow::FileGuard> guard = std::nullopt;  // While its descriptor is open.
  Stillness stillness = {};

 private:
  bool begins_as(FileText& other) const;
  bool wake();
  void go_on_after_end(std::string& chunk, LineFile::Got& got);
  void finish(const Reading& reading, std::size_t parts, LineFile::Got& got);
};

}  // namespace weft::connectors
