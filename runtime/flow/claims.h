// Keeping two users from one file, where each would destroy the other's lines.
#pragma once

#include <string>
#include <vector>

#include "runtime/flow/outline.h"
#include "runtime/io/file_use.h"

namespace weft::internal {

// While it lives, no other sink of any process can write that file. It must not outlive `fd`.
class OutputClaim {
 public:
  // It blocks. Throws `std::invalid_argument` if the file is in use. A checkpointed sink gives its
  // `Start::identity`: it may be followed, and may take over from a process that has stalled.
  OutputClaim(int fd, const FileUse& use, const std::string& checkpointed_as = {});
  ~OutputClaim();
  OutputClaim(const OutputClaim&) = delete;
  OutputClaim& operator=(const OutputClaim&) = delete;

 private:
  const int fd_;
  const FileClaim in_process_;
};

// The files that a source reads itself, and not through a flow inside it.
std::vector<FileUse> files_read_by(const SourceOperator& source);

// Throws `std::invalid_argument` if a sink of the job writes a file that the job reads, or
// would empty one that another of its sinks writes. `checkpoints` is their folder, if it has one.
Task<> refuse_shared_files(const Outline& outline, const std::string& checkpoints);

}  // namespace weft::internal
