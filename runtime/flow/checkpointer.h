// Taking a job's checkpoints, one at a time.
//
// 1. The checkpointer makes a request. Each source, between two rounds, saves its position and
//    sends a round that is marked as a *barrier*. A merge passes it on once all its inputs have.
// 2. Each lane, after that round, cuts its stages' tables, and goes on. Each sink cuts too.
// 3. Sources, lanes and sinks have a *seat* each. Once all have saved, or have ended, the
//    checkpointer stores what the tables owe, has the sinks prepare, stores the head, and has the
//    sinks commit.
// 4. It tells the sources.
//
// An end travels in the same channels as a barrier. So a lane that ends without seeing the barrier
// has only sources that did the same, and needs no state: they will end at once in a later run.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <deque>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "runtime/flow/ends.h"
#include "runtime/flow/ledger.h"
#include "runtime/flow/message.h"
#include "runtime/flow/stored.h"
#include "runtime/io/bell.h"

namespace weft::internal {

class Checkpointer;

// Its members are for the one fibre that sits in it.
class Seat {
 public:
  Seat(Checkpointer& of, Slot slot, Writer* writer) : job(of), slot_(slot), writer_(writer) {}

  // For a source: the barrier that it should send now.
  Barrier due() noexcept;

  // For a source: a position of its that a checkpoint has, if it has not been told of it.
  std::optional<std::string> take_saved();

  void save(std::vector<StatePart> parts);
  void end(std::vector<StatePart> parts);

  Checkpointer& job;
  // For a source, which may be held back. Set them before the job runs.
  Out<std::monostate> wake;
  Reader* reader = nullptr;

 private:
  friend Checkpointer;

  const Slot slot_;
  Writer* const writer_;
  std::uint64_t seen_ = 0;
  // These are guarded by the job's mutex.
  std::optional<std::vector<StatePart>> saved_;
  std::optional<std::vector<StatePart>> ended_;
  std::optional<std::string> stored_;
  // For the checkpointer: the last that it has passed on.
  std::optional<std::string> told_;
};

class Checkpointer {
 public:
  // Throws `std::invalid_argument` for options that make no sense.
  Checkpointer(const JobPlan& plan, CheckpointMeter& meter);

  // Before it runs. A sink's `writer` gives the part for `slot`.
  Seat& add_seat(Slot slot = {}, Writer* writer = nullptr) {
    return seats_.emplace_back(*this, slot, writer);
  }

  // Gives the latest checkpoint that is whole, or none if the job is new.
  Task<std::optional<Checkpoint>> open();
  // For a job that is new: makes the pieces of a savepoint its own.
  Task<> copy_in(Checkpoint& savepoint);
  // In place of `begin`, for a run that is to be refused: fails if another process has gone on.
  Task<> claim(Checkpoint from);
  // Says what the job is, and what it goes on `from`. It stores that if the job is new, or it
  // `is_changed`, or the store needs it, and then has the sinks resume.
  Task<> begin(Head today, std::optional<Checkpoint> from, bool is_changed);
  // Takes checkpoints until the job has ended or is suspended.
  Task<> run();

  // Any thread may call these four. The sources wait from the first until the checkpoint begins.
  void hurry() noexcept { set(hurried_); }
  bool is_hurried() const noexcept { return hurried_; }
  void suspend() noexcept { set(suspended_); }
  // The job has finished before its sources, since no sink wants more.
  void abandon() noexcept {
    abandoned_ = true;
    suspend();
  }

  void warn(const absl::Status& status) const;
  std::uint64_t newest() const { return newest_; }
  std::string place() const { return store_->name(); }

 private:
  friend Seat;

  void set(std::atomic<bool>& flag) noexcept {
    if (!flag.exchange(true)) bell_.ring();
  }
  bool all_ended() const;
  bool all_saved() const;
  std::vector<StatePart> collect();
  void add_to_head(const StatePart& part);
  Task<> store(std::string head_bytes, const StoredPieces& pieces, bool finished);
  Task<> prepare_and_store();
  Task<bool> commit();
  Task<> tell_sources(bool last);

  const flow::CheckpointOptions options_;
  const std::shared_ptr<Store> store_;
  CheckpointMeter& meter_;
  Ledger ledger_;
  std::deque<Seat> seats_;
  Head head_;
  std::uint64_t newest_ = 0;  // In the store.
  std::uint64_t last_whole_ = 0;
  std::set<std::string> last_pieces_;
  std::uint64_t last_digest_ = 0;
  // Of the one that it is taking.
  std::chrono::steady_clock::time_point started_ = std::chrono::steady_clock::now();
  std::size_t written_ = 0;

  Bell bell_{"the next checkpoint", /*outside=*/false};
  std::atomic<std::uint64_t> request_ = 0;  // Twice the count so far, and 1 if this is the last.
  std::atomic<bool> hurried_ = false;
  std::atomic<bool> suspended_ = false;
  std::atomic<bool> abandoned_ = false;
  mutable std::mutex mutex_;
  mutable std::mutex handlers_;
};

}  // namespace weft::internal
