// `Inbox`: a source that the host feeds from its own threads, and that tells it when each value is
// safe.
//
//   weft::flow::Inbox<Sale> sales;
//   pool.spawn(weft::flow::checkpointed(sales.values() | ..., {.folder = "state", .every = 20ms}));
//   absl::Status taken = sales.push(sale, [reply](const absl::Status& safe) { reply.send(safe); });
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "weft/flow/connector/source.h"
#include "weft/flow/internal/inbox_state.h"

namespace weft::flow {

// For an `Inbox`.
struct InboxOptions {
  // Finds its position in a checkpoint. Give each inbox of a job its own.
  std::string name = "inbox";

  // How many values may wait for the job to take them. It is at least 1.
  std::size_t capacity = 65536;

  // The host can give the same values again, from where `wait_for_start` says. Otherwise a job that
  // has to go back past a damaged checkpoint fails with DataLoss, since values that were safe are
  // gone.
  bool can_replay = false;
};

// It serves one run of one job. Copies are the same inbox, and any thread may use one.
//
// A value is *safe* once a checkpoint holds its effects and the sinks have committed; or in a job
// with no checkpoints, once that has ended with OK.
template <typename T>
class Inbox {
 public:
  // Called once, by a worker, in the order of the values; so it should be quick. It is given OK if
  // the value is safe, or else an error when the run ends. A crash just after a checkpoint can
  // leave a value counted and its host not told: `wait_for_start` settles that in the next run.
  using OnSafe = std::function<void(const absl::Status&)>;

  // Throws `std::invalid_argument` for bad options.
  explicit Inbox(InboxOptions options = {})
      : state_(std::make_shared<State>(options.name, options.capacity, options.can_replay)) {}

  // The values, in the order in which they were pushed. A job that is suspended first takes all
  // that have been.
  Flow<T> values() const {
    return read_from<T>(state_->source_options(),
                        [state = state_] { return std::make_unique<Reader>(state); });
  }

  // Adds a value. While the inbox is full it blocks, for up to `limit`, and then gives
  // DeadlineExceeded. It gives Unavailable once the run has ended or is being suspended, and
  // FailedPrecondition after `close`, or if it would block a worker. Unless it gives OK, the value
  // stays with the caller and `on_safe` is not called.
  absl::Status push(T&& value, OnSafe on_safe = nullptr,
                    Duration limit = Duration::infinite()) const {
    return state_->push([&] { state_->queue.push_back(std::move(value)); }, on_safe, limit);
  }
  absl::Status push(const T& value, OnSafe on_safe = nullptr,
                    Duration limit = Duration::infinite()) const {
    return push(T(value), std::move(on_safe), limit);
  }

  // For a fibre, which waits for room without blocking. A value that is refused is dropped.
  Task<absl::Status> write(T value, OnSafe on_safe = nullptr) const {
    return write_to(state_, std::move(value), std::move(on_safe));
  }

  // Blocks until the job has started, and gives how many values it has had in its earlier runs. A
  // host that numbers its values, and goes on from there, has each counted exactly once.
  absl::StatusOr<std::uint64_t> wait_for_start(Duration limit = Duration::infinite()) const {
    return state_->wait_for_start(limit);
  }

  // Ends the input for good, after the values so far. To go on in a later run, suspend the job
  // instead.
  void close() const { state_->close(); }

 private:
  struct State : internal::InboxState {
    using InboxState::InboxState;

    std::deque<T> queue;  // Only the functions that the base is given may touch it.
  };

  class Reader final : public SourceReader<T> {
   public:
    explicit Reader(std::shared_ptr<State> state) : state_(std::move(state)) { state_->claim(); }
    ~Reader() override { state_->end_run(); }

    Task<Supply> open(Start start) override { co_return state_->open(start); }
    Task<ReadResult> read(Request request, Output<T>& out) override {
      co_return take(request, out, /*is_draining=*/false);
    }
    Task<ReadResult> drain(Request request, Output<T>& out) override {
      co_return take(request, out, /*is_draining=*/true);
    }
    std::string position() const override { return state_->position(); }
    Task<> saved(std::string position) override { co_return state_->note_saved(position); }
    Task<> close() override { co_return state_->finish(); }

   private:
    Supply take(const Request& request, Output<T>& out, bool is_draining) {
      return state_->take(request.values, is_draining, [&](std::size_t count) {
        for (; count > 0; --count, state_->queue.pop_front()) {
          out.add(std::move(state_->queue.front()));
        }
      });
    }

    const std::shared_ptr<State> state_;
  };

  static Task<absl::Status> write_to(std::shared_ptr<State> state, T value, OnSafe on_safe) {
    co_return co_await state->write([&] { state->queue.push_back(std::move(value)); }, on_safe);
  }

  std::shared_ptr<State> state_;
};

}  // namespace weft::flow
