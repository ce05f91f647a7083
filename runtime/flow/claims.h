// Keeping two users from one file, where each would destroy the other's lines.
#pragma once

#include <string>
#include <vector>

#include "runtime/flow/outline.h"

namespace weft::internal {

// While it lives, no other in the process can be made for that file, by any of its names. A pipe
// or device may have any number.
class FileClaim {
 public:
  // It blocks. Throws `std::invalid_argument` if the file is claimed in either way.
  explicit FileClaim(const std::string& path);
  ~FileClaim();
  FileClaim(const FileClaim&) = delete;
  FileClaim& operator=(const FileClaim&) = delete;

 private:
  std::vector<std::string> names_;
};

// While it lives, no `FileClaim` can be made for these files, which are being read to their ends.
class ReadingClaim {
 public:
  explicit ReadingClaim(std::vector<std::string> paths);
  ~ReadingClaim();
  ReadingClaim(const ReadingClaim&) = delete;
  ReadingClaim& operator=(const ReadingClaim&) = delete;

 private:
  const std::vector<std::string> paths_;
};

// Throws `std::invalid_argument` if a sink of the job writes a file that the job reads, or that
// another of its sinks writes.
Task<> refuse_shared_files(const Outline& outline);

}  // namespace weft::internal
