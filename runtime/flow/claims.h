// Keeping two users from one file, where each would destroy the other's lines.
#pragma once

#include <string>
#include <vector>

#include "runtime/chips/reading.h"
#include "runtime/flow/outline.h"

namespace weft::internal {

// While it lives, no other in the process can be made for that file, by any of its names. A pipe
// or device may have any number.
class FileClaim {
 public:
  // It blocks. Throws `std::invalid_argument` if the file has a claim, or a `ReadingClaim`.
  explicit FileClaim(const std::string& path);
  ~FileClaim();
  FileClaim(const FileClaim&) = delete;
  FileClaim& operator=(const FileClaim&) = delete;

 private:
  std::vector<std::string> names_;
};

// The files that a source reads itself, and not through a flow inside it.
std::vector<InputFile> files_read_by(const SourceOperator& source);

// Throws `std::invalid_argument` if a sink of the job writes a file that the job reads, or that
// another of its sinks writes.
Task<> refuse_shared_files(const Outline& outline);

}  // namespace weft::internal
