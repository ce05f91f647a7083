// The numbered files of `write_files`, on the disk.
//
// A file is written under a hidden name. To *publish* some, the folder's *mark* is first replaced
// by one that counts them, and they are then renamed. So the mark says how much the folder has had,
// even after its readers have taken the files away.
#pragma once

#include <cstdint>
#include <optional>
#include <set>
#include <string>

#include "runtime/flow/toolbox/disk.h"
#include "runtime/flow/toolbox/tally.h"

namespace weft::connectors {

// Its members block, and throw `StatusError`.
class FileRow {
 public:
  struct Mark {
    std::string identity = {};  // It is empty for a job that has no checkpoints.
    std::uint64_t next = 1;     // The files before this are published, or may be.
    Tally lines = {};           // Of those.
  };

  struct Numbers {
    std::set<std::uint64_t> published;
    std::set<std::uint64_t> hidden;
  };

  FileRow(std::string folder, std::string prefix, std::string suffix)
      : folder_(std::move(folder)), prefix_(std::move(prefix)), suffix_(std::move(suffix)) {}
  ~FileRow();
  FileRow(const FileRow&) = delete;
  FileRow& operator=(const FileRow&) = delete;

  // Keeps other sinks out for as long as this lives. Unless it `may_create`, only if one has been.
  void lock(bool may_create);

  std::optional<Mark> read_mark() const;
  Numbers list() const;
  std::string hidden_path(std::uint64_t number) const;
  void sync_folder() const;

  void publish(const Mark& mark, const std::set<std::uint64_t>& numbers) const;

 private:
  std::string name_of(std::uint64_t number) const;
  std::string own_path(const char* ending) const;

  const std::string folder_;
  const std::string prefix_;
  const std::string suffix_;
  DiskFile lock_;
};

}  // namespace weft::connectors
