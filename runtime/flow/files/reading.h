// What the readers of one file and of a folder have in common.
#pragma once

#include <cstddef>
#include <memory>
#include <string>

#include "runtime/flow/files/line_file.h"
#include "runtime/flow/files/reader.h"
#include "weft/flow/connector/reader.h"

namespace weft::connectors {

struct Reading {
  // The first comes before the rest.
  void begin(const flow::Start& start);

  // The bytes to read next.
  std::size_t bytes_for(const flow::Request& request) const;
  // Reports the gaps, which may throw.
  void report(const std::vector<Gap>& gaps) const;
  // The same, and then it adds the records to `out`.
  flow::ReadResult give(LineFile::Got got, flow::Supply supply, flow::Output<TextPiece>& out);
  // For a reader that will never go on.
  void warn_of_unfinished(const std::string& path, std::size_t bytes) const;
  bool passes_over_files() const { return options.from_end || options.from_time; }
  bool is_before_start(const Stamp& stamp) const;

  flow::ReadOptions options;
  std::shared_ptr<const Framer> framer;
  std::shared_ptr<Spares> spares = nullptr;  // For all the inputs of one reader.
  bool is_saved = false;                     // In checkpoints.
  std::function<void(const absl::Status&)> warn = nullptr;
  std::size_t record_bytes = 32;  // About the mean of the latest.
};

}  // namespace weft::connectors
