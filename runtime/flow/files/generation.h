// What a follower knows of a log. A *generation* is the text that is written between two rotations.
// It starts in the *live* file, which the log's path names, and may then be renamed, copied and
// compressed. So it is known by its contents, and a file's name and inode only speed that up.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "runtime/flow/files/blocks.h"
#include "runtime/flow/files/file_text.h"
#include "runtime/flow/files/rotations.h"
#include "weft/core/clock.h"

namespace weft::connectors {

inline constexpr std::size_t kHeadBytes = 256;

struct Generation {
  // Nothing was left to read when it was last seen.
  bool is_drained() const { return !is_unpacking && seen <= read.length; }
  // How many of its bytes it can be recognised by.
  std::uint64_t known() const { return std::max<std::uint64_t>(head.size(), read.length); }
  // Whether its open file still has its text.
  bool is_intact() { return text->still_ends_as_read() && text->start(head.size()) == head; }
  // Gives how much of its open, plain file may be read. It never counts bytes that a short head
  // lacks, and only a survey may lengthen the live file's.
  std::uint64_t note_size(bool is_live);
  void open(FileText in, const std::string& log);
  void close() { text.reset(), claim.reset(); }

  template <typename A>
  void serialize(A& archive) {
    archive(head, read, seen, is_unpacking, runs_on, may_grow, stamp, path, lines, lines.line,
            lines.notes);
  }

  std::string head = {};  // Its first bytes, up to `kHeadBytes`.
  Prefix read = RunningDigest().prefix();
  std::uint64_t seen = 0;     // The most that it is known to have had.
  bool is_unpacking = false;  // It is compressed, and its end has not been reached.
  bool runs_on = false;       // It was truncated, so its last line may go on in the next.
  bool may_grow = false;      // It was renamed, and has not been quiet for long since.
  Stamp stamp = {};           // Of the file that has it. The inode is 0 until there is one.
  std::string path = {};
  Blocks lines = {};

  std::unique_ptr<FileText> text = nullptr;
  std::optional<flow::FileGuard> claim = std::nullopt;
  std::optional<TimePoint> heard =
      std::nullopt;  // When it last gave bytes, or was first looked at.
};

// A file with a rotation's name that is not to be read: it is older than the job, or another log.
struct Bystander {
  template <typename A>
  void serialize(A& archive) {
    archive(head, length, stamp, path, is_copy);
  }

  std::string head;
  std::uint64_t length;  // Of its text, or 0 if that is compressed.
  Stamp stamp;
  std::string path;
  bool is_copy = false;  // Of the live file, which may be about to be truncated.
};

struct LogState {
  // Oldest first. The last is the *current* one, which the live file has or is to have.
  std::vector<Generation> generations;
  std::vector<Bystander> bystanders;
  // Set if the bystanders have yet to be found. They are the files that are older than the current
  // generation's, or while that is empty, those last changed by this time.
  std::optional<std::int64_t> older_until;
};

struct Gap {
  absl::Status status;
  bool is_certain;  // Otherwise it just cannot be ruled out.
};

}  // namespace weft::connectors
