// Reading a file that may grow and be rotated, from a place that can be found again.
//
// A place is the length and checksum of what has been read. That finds the text again whether the
// file was renamed, or copied and truncated, and shows that an input has changed.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "runtime/flow/disk.h"
#include "runtime/io/file_use.h"

namespace weft::internal {

// Every member but `place` blocks, and throws `StatusError`.
class LogFile {
 public:
  struct Place {
    template <typename A>
    void serialize(A& archive) {
      archive(read, inode, size, older_until);
    }

    Prefix read;
    std::uint64_t inode = 0;
    std::uint64_t size = 0;  // Of the file, when last seen.
    // When the newest file beside it was last changed, as it was begun. Any newer is a copy of it.
    std::int64_t older_until = 0;
  };

  // `summed` keeps the checksum, which a file that is followed always needs.
  LogFile(std::string path, bool follow, bool summed);

  // Gives false if it could only start again at the top of a truncated file.
  bool resume(const Place& saved, bool ended, const std::function<void(const absl::Status&)>& warn);

  // The next bytes, up to about `most`. They are empty at the end of a file, which a followed one
  // has only when there is a newer. Until then it gives nothing.
  std::optional<std::string> read(std::size_t most);

  Place place() const { return {digest_.prefix(), inode_, size_, older_until_}; }

 private:
  std::vector<DiskFile> rotated() const;
  void note_older_files();
  struct stat claim_file();
  void start(DiskFile file, RunningDigest digest, std::uint64_t offset);
  bool go_on_in(DiskFile& file, const Prefix& read);
  bool find_copy(const Prefix& read, std::uint64_t inode);
  std::optional<DiskFile> successor() const;

  const std::string path_;
  const bool follow_;
  const bool summed_;
  DiskFile file_;
  std::optional<FileClaim> claim_;  // Of that, by whatever name it comes to have.
  RunningDigest digest_;
  std::uint64_t offset_ = 0;
  std::uint64_t inode_ = 0;
  std::uint64_t size_ = 0;
  std::int64_t older_until_ = 0;
  std::string tail_;  // The last bytes read, which show a file that was truncated and has regrown.
};

}  // namespace weft::internal
