// A table's log, on its way from the table to the store. weft/flow/internal/journal.h says what is
// in it.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <list>
#include <mutex>
#include <string>
#include <vector>

#include "runtime/flow/head.h"
#include "weft/flow/internal/journal.h"

namespace weft::internal {

class Log {
 public:
  // These are for whoever has the table. It is opened before the checkpointer hears of the cut.
  void open(AnyTable& table, std::uint64_t from);
  void add(std::string records);
  void close();
  AnyTable* unfinished() const { return unfinished_; }  // Null once it is closed.
  std::size_t backlog() const { return backlog_; }      // What the checkpointer has yet to take.

  // The rest are for the checkpointer. This drops what the table no longer needs.
  void trim();
  // Moves about `most` bytes at most to the tail. It gives true once it has all.
  bool collect(std::size_t most);

  std::uint64_t entries = 0;
  std::vector<Extent> extents;
  std::string tail;

 private:
  AnyTable* unfinished_ = nullptr;
  // These count all the bytes that it has ever had.
  std::uint64_t start_ = 0;
  std::uint64_t needed_from_ = 0;

  std::atomic<std::size_t> backlog_ = 0;
  std::mutex mutex_;  // It guards these two.
  std::list<std::string> slices_;
  bool closed_ = true;
};

}  // namespace weft::internal
