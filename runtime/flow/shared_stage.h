// A stage whose tables the checkpointer and the host use too, between its lane's calls.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <memory>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "runtime/flow/log.h"
#include "runtime/flow/meter.h"

namespace weft::internal {

struct TableCut {
  TableId id;
  std::shared_ptr<Log> log;
};

class SharedStage {
 public:
  SharedStage(StagePtr own, Meter& of, std::size_t slice_bytes)
      : stage(std::move(own)), meter(of), slice_bytes_(slice_bytes) {}

  // It is never held across a suspension. One who waits has it next.
  void lock();
  bool try_lock();
  void unlock();
  bool is_held_by_this_thread() const { return holder_ == std::this_thread::get_id(); }

  // These need the lock.
  std::vector<TableCut> cut();
  // Saves a slice of what is owed, unless too much is waiting for the store. It gives whether it
  // did.
  bool save_slice();

  const StagePtr stage;
  Meter& meter;
  bool usable = true;  // The lock guards it. After an exception, a table may be half changed.
  std::exception_ptr failure;  // Of a slice, if that is why.

 private:
  const std::size_t slice_bytes_;
  std::vector<std::shared_ptr<Log>> unfinished_;
  std::mutex queue_;
  std::mutex mutex_;
  std::atomic<std::thread::id> holder_;
};

// Whose a part of a checkpoint is.
struct Slot {
  enum class Role : std::uint8_t { kStage, kHolder, kMerge, kEnd };

  auto operator<=>(const Slot&) const = default;

  std::size_t record = 0;  // A place in `Head::operators`.
  Role role = Role::kStage;
};

// What a fibre gives at a barrier.
struct StatePart {
  Slot slot;
  std::string position = {};
  std::vector<Nanos> watermarks = {};  // Its own, and for a merge then each input's.
  std::uint32_t lane = 0;
  std::vector<TableCut> tables = {};
  std::shared_ptr<SharedStage> stage = nullptr;
};

}  // namespace weft::internal
