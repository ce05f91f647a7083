// The files that chips and flows are using, so that none destroys another's lines.
#pragma once

#include <sys/stat.h>

#include <cstdint>
#include <list>
#include <optional>
#include <string>
#include <vector>

#include "weft/io/stream.h"

namespace weft::internal {

struct FileUse {
  enum class Kind : std::uint8_t {
    kReads,  // To its end.
    kFollows,
    kAdds,  // It writes through a stream, which others may share.
    kOwns,  // It empties the file, and must be the only writer.
  };

  bool writes() const { return kind >= Kind::kAdds; }

  Kind kind;
  std::string name;        // Its path, unless it has
  std::string inode = {};  // this, as one that is already open does.
};

inline std::string inode_of(const struct stat& status) {
  return std::to_string(status.st_dev) + ':' + std::to_string(status.st_ino);
}

// Nothing unless the stream is of a file on a disk.
std::optional<FileUse> use_of(const io::Stream& stream, FileUse::Kind kind);

// Throws `std::invalid_argument`.
[[noreturn]] void refuse_second_writer(const std::string& name);

// While it lives, the process uses that file so. A writer needs its inode.
class FileClaim {
 public:
  // Refuses a writer beside an owner, and warns of a reader.
  explicit FileClaim(FileUse use);
  ~FileClaim();
  FileClaim(const FileClaim&) = delete;
  FileClaim& operator=(const FileClaim&) = delete;

  static bool is_owned(const std::string& inode);

  // Of every claim in the process that reads or follows.
  static std::vector<FileUse> readers();

 private:
  const FileUse use_;
  std::list<const FileUse*>::iterator reader_;
};

}  // namespace weft::internal
