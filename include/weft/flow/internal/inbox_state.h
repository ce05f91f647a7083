// All of an `Inbox` but its values.
#pragma once

#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <mutex>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "weft/flow/connector/reader.h"

namespace weft::internal {

class InboxState {
 public:
  using OnSafe = std::function<void(const absl::Status&)>;

  InboxState(std::string name, std::size_t capacity, bool can_replay);
  ~InboxState();
  InboxState(const InboxState&) = delete;
  InboxState& operator=(const InboxState&) = delete;

  flow::SourceOptions source_options() const;

  // For the host. `add` is called under the lock, and `on_safe` is taken, if they give OK.
  absl::Status push(const std::function<void()>& add, OnSafe& on_safe, Duration limit);
  Task<absl::Status> write(std::function<void()> add, OnSafe& on_safe);
  absl::StatusOr<std::uint64_t> wait_for_start(Duration limit);
  void close();

  // For the reader, in this order. `move` is called under the lock, with how many to take.
  void claim();
  flow::Supply open(const flow::Start& start);
  flow::Supply take(std::size_t most, bool is_draining,
                    const std::function<void(std::size_t)>& move);
  std::string position() const;
  void note_saved(const std::string& position);
  void finish();
  void end_run() noexcept;

 private:
  bool has_room() const { return pushed_ - taken_ < capacity_; }
  void wake_reader(std::unique_lock<std::mutex> hold);
  void tell(std::uint64_t up_to, const absl::Status& status);

  const std::string name_;
  const std::size_t capacity_;
  const bool can_replay_;

  mutable std::mutex mutex_;  // Guards the rest. No handler is called under it.
  std::condition_variable changed_;
  absl::Status refusal_;  // Why it takes no more.
  bool is_claimed_ = false;
  bool is_open_ = false;
  bool is_closed_ = false;
  bool has_ended_ = false;  // The reader has said so.
  bool is_over_ = false;    // The run is.
  bool has_checkpoints_ = false;
  bool reader_waits_ = false;
  std::function<void()> wake_;
  std::uint64_t had_ = 0;  // In earlier runs. The counts below are of this one.
  std::uint64_t pushed_ = 0;
  std::uint64_t taken_ = 0;
  std::deque<std::pair<std::uint64_t, OnSafe>> untold_;  // With how many must be safe.
};

}  // namespace weft::internal
