// Reading a file's records from a place that can be found again. A place is the length and checksum
// of what has been read, which also shows that an input has changed.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "runtime/flow/files/generation.h"
#include "runtime/flow/files/spares.h"

namespace weft::connectors {

// What a reader saves.
struct FilePosition {
  static FilePosition from(std::string_view bytes);
  std::string bytes() const;

  bool ended = false;
  Prefix read = RunningDigest().prefix();
  std::uint64_t inode = 0;
  std::uint64_t size = 0;
  std::int64_t older_until = 0;  // As in `LogState`.
  Blocks lines = {};
  // For a log that is followed, the above is of its current generation, and this is its `LogState`.
  std::string log = {};
};

// `start` and `read` block, and throw `StatusError`.
class LineFile {
 public:
  struct Got {
    enum class Kind : std::uint8_t {
      kMore,
      kChanging,  // It is being rotated, so ask again soon.
      kAllSoFar,
      kEnd,
    };

    Kind kind = Kind::kMore;
    TextBlock block = {};
    std::size_t bytes = 0;  // That it has read.
    bool has_rotated = false;
    std::vector<Gap> gaps = {};
  };

  virtual ~LineFile() = default;

  // First, until it gives other than `kChanging`. It gives no records.
  virtual Got start(TimePoint now) = 0;
  // About `most` bytes, in about so many parts.
  virtual Got read(std::size_t most, std::size_t parts, TimePoint now) = 0;

  // For a reader that will never go on: the last line of a rotated file, if that lacks its line
  // feed.
  virtual TextBlock give_up() { return {}; }
  // All that it has read comes before the job's start.
  virtual void note_passed_over() {}
  virtual FilePosition position() const = 0;
  virtual std::size_t unfinished() const = 0;
};

struct LineFileOptions {
  std::string path;
  std::shared_ptr<const Framer> framer;
  bool is_saved;
  std::optional<FilePosition> from;
  std::shared_ptr<Spares> spares = std::make_shared<Spares>();
};

// To its end.
std::unique_ptr<LineFile> whole_file(LineFileOptions options);

// Through rotations: every line that can still be found is read once, and any gap is reported.
std::unique_ptr<LineFile> followed_log(LineFileOptions options);

// Whether the file at `path` has what was read by then; or if it `may_be_rotated`, one beside it.
bool has_what_was_read(const FilePosition& position, const std::string& path, bool may_be_rotated);

}  // namespace weft::connectors
