// Checkpoints: a job that goes on from where it was, after a crash or a restart.
//
//   pool.spawn(flow::checkpointed(flow::read_lines("in") | ... | flow::write_lines("out"),
//                                 {.folder = "state"}));
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <stop_token>
#include <string>

#include "absl/status/status.h"
#include "weft/flow/stream.h"

namespace weft {
namespace internal {
class Store;
struct StoreAccess;
}  // namespace internal

namespace flow {

// A place for checkpoints other than a folder. `nats::checkpoint_store` makes one.
class Store {
 private:
  friend internal::StoreAccess;

  std::function<std::shared_ptr<internal::Store>()> open_;
};

// A checkpoint that is safely stored.
struct Saved {
  std::uint64_t number = 0;  // A later checkpoint has a greater one.
  std::size_t bytes = 0;     // Its size in the store.
  bool finished = false;  // The job has no more to do, rather than being suspended or on its way.
};

// For `checkpointed`.
struct CheckpointOptions {
  // It is created if need be. Each job needs its own, and one process at a time may use that.
  std::string folder = {};

  // From the start of one checkpoint to the start of the next, unless one takes longer.
  Duration every = std::chrono::seconds(1);

  // Instead of `folder`.
  Store store = {};

  // A job is refused if its operators, windows or types of state differ from the checkpoint's. What
  // your functions do cannot be seen, so change this when old state no longer suits them.
  std::string version = {};

  // Suspends the job: it takes a last checkpoint and gives OK, with its windows still open.
  std::stop_token stop_token = {};

  // These are called by one fibre at a time. A warning is of something that the job can go on from,
  // such as a damaged checkpoint. By default it is a line on standard error.
  std::function<void(const Saved&)> on_saved = nullptr;
  std::function<void(const absl::Status&)> on_warning = nullptr;
};

// The same job, which saves its sources' positions, its state and its sinks' positions as one step,
// and starts from the last such checkpoint, on any number of workers. A job that has finished does
// nothing more. `pipeline` must be a flow piped into its sinks.
//
// Keys, state, and values that wait in a join may be numbers, strings, times, and containers,
// tuples, optionals and variants of those. A type of your own needs a default constructor and, for
// cereal:
//
//   template <typename Archive>
//   void serialize(Archive& archive) { archive(time, auction, price); }
//
// Before anything runs, it fails with InvalidArgument for a type that cannot be saved or a source
// that cannot be replayed; FailedPrecondition for a changed job, input or output; Aborted if
// another process has the folder; and DataLoss if every checkpoint is damaged.
[[nodiscard]] Job checkpointed(const Pipeline& pipeline, CheckpointOptions options);

}  // namespace flow
}  // namespace weft
