// Checkpoints: a job that goes on from where it was, after a crash or a restart.
//
//   pool.spawn(flow::checkpointed(flow::read_lines("in") | ... | flow::write_lines("out"),
//                                 {.folder = "state"}));
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <stop_token>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "weft/flow/stream.h"
#include "weft/flow/upgrade.h"

namespace weft {
namespace internal {
class Store;
struct StoreAccess;
}  // namespace internal

namespace flow {

// A place for checkpoints other than a folder. `nats::checkpoint_store` and `store_in` make one.
class Store {
 private:
  friend internal::StoreAccess;

  std::function<std::shared_ptr<internal::Store>()> open_;
};

// A checkpoint that is safely stored.
struct Saved {
  std::uint64_t number = 0;  // A later checkpoint has a greater one.
  std::size_t bytes = 0;     // Its size in the store, with what it shares with earlier ones.
  bool finished = false;    // The job has no more to do, rather than being suspended or on its way.
  std::size_t written = 0;  // The bytes that were written for it.
  std::chrono::nanoseconds duration = {};  // From its start until it was stored.
  std::chrono::nanoseconds pause = {};     // The longest that it kept any worker at one time.
};

// For `checkpointed`.
struct CheckpointOptions {
  // It is created if need be. Each job needs its own, and one process at a time may use that.
  std::string folder = {};

  // From the start of one checkpoint to the start of the next, unless one takes longer.
  Duration every = std::chrono::seconds(1);

  // Instead of `folder`.
  Store store = {};

  // A checkpoint of another version is refused. What your functions do cannot be seen, so change
  // this when old state no longer suits them.
  std::string version = {};

  // Suspends the job: it takes a last checkpoint and gives OK, with its windows still open.
  std::stop_token stop_token = {};

  // These are called by one fibre at a time. A warning is of something that the job can go on from,
  // such as a damaged checkpoint. By default it is a line on standard error.
  std::function<void(const Saved&)> on_saved = nullptr;
  std::function<void(const absl::Status&)> on_warning = nullptr;

  // These three are for a job that has changed. Each may stay once it has had its effect, and takes
  // names as `weft state` and the errors show them.
  //
  // Saved state to drop, if no operator claims it or it no longer suits the one that does.
  // "NAME/waiting" does the same for values that were waiting for an operator or sink.
  std::vector<std::string> discard = {};
  // The new name of an operator, input or output, by its old one.
  std::map<std::string, std::string> renamed = {};
  std::vector<Upgrade> upgrades = {};

  // A savepoint to start from, if the job has no checkpoints yet. It is only read. Checkpoints that
  // did not come from it are refused.
  std::string start_from = {};

  // For a job that goes back, to a savepoint or an old copy of its checkpoints, while an output of
  // `write_files` or a connector has what it made since. This says that it will make those very
  // results again, so they can be held back. Without it, that is refused.
  bool same_results = false;
};

// The same job, which saves its sources' positions, its state and its sinks' positions as one step,
// and starts from the last such checkpoint, on any number of workers. A job that has finished does
// nothing more. `pipeline` must be a flow piped into its sinks.
//
// Keys, state, and values that wait in a join may be numbers, enums, strings, times, and standard
// containers, tuples, optionals and variants of those. A type of your own needs a default
// constructor and `fields`; or else, for cereal:
//
//   template <typename Archive>
//   void serialize(Archive& archive) { archive(time, auction, price); }
//
// Before anything runs, it fails with InvalidArgument for a type that cannot be saved or a source
// that cannot be replayed; FailedPrecondition for a change that would lose or misread state, or a
// changed input or output; Aborted if another process has the folder; and DataLoss if every
// checkpoint is damaged. docs/upgrades.md says what may change.
[[nodiscard]] Job checkpointed(const Pipeline& pipeline, CheckpointOptions options);

// Copies the latest checkpoint in `folder` or `store` to the folder `savepoint`, where nothing will
// remove it. The job may be running. It fails with NotFound if there is no checkpoint, and
// AlreadyExists if `savepoint` has one.
Task<absl::Status> keep_savepoint(std::string folder, std::string savepoint);
Task<absl::Status> keep_savepoint(Store store, std::string savepoint);

}  // namespace flow
}  // namespace weft
