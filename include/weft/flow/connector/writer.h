// What a sink that gets each value exactly once has to implement.
//
// A writer lasts for one run of a job. Its members are called by any worker, and so must not block:
// use `flow::on_disk` or `weft::offload`. An exception from one fails the job.
#pragma once

#include <cstdint>
#include <ranges>
#include <span>
#include <string>
#include <vector>

#include "weft/flow/connector/start.h"
#include "weft/flow/stream.h"

namespace weft::flow {

// Some values, as a range of `T&` that has `size()` and `[]`. They may be moved from.
template <typename T>
using Values = std::ranges::transform_view<std::span<internal::Cell<T>>, T internal::Cell<T>::*>;

// What follows a `prepare`.
enum class Next : std::uint8_t {
  kMore,      // More values may, in this run.
  kLaterRun,  // The job is being suspended.
  kNothing,   // Its input has ended.
};

// One run of a sink that commits in two steps. Its members are called one at a time, in this order:
//
//   open, recover, and then for each checkpoint: write and flush, prepare, sync, commit
//
// The checkpoint is stored between the last two. A crash may come anywhere.
template <typename T>
class SinkWriter {
 public:
  virtual ~SinkWriter() = default;

  // Checks that it can go on from there, and changes nothing, since the job may yet be refused.
  virtual Task<> open(Start start) = 0;

  // Brings the output into line with the position: it commits what that had prepared, unless an
  // earlier run did, and takes back whatever came later.
  virtual Task<> recover() = 0;

  // The next values, in the flow's order. `flush` follows when no more are at hand.
  virtual Task<> write(Values<T> values) = 0;
  virtual Task<> flush() { co_return; }

  // The checkpoint has the values so far, and no others. By the end of `sync`, a later run must be
  // able to commit them by the position alone.
  virtual Task<> prepare(Next next) = 0;
  virtual Task<> sync() { co_return; }

  // The checkpoint is stored, so it lets readers see what it prepared.
  virtual Task<> commit() = 0;

  // What a later run needs, as of the latest `open`, `recover`, `prepare` or `commit`. It is asked
  // just after each.
  virtual std::string position() const = 0;

  // Whether any values would be lost unless a later run recovered from that. If so, a job that no
  // longer has the sink is refused.
  virtual bool owes_values() const { return true; }

  // Whether the output has committed values that follow that position, so that it is holding back
  // those which the job makes again. The job is then refused, unless it is sure to make the same.
  virtual bool is_ahead() const { return false; }

  // Asked after each write. If so, the checkpoint is taken early, and writes wait for any commit.
  virtual bool is_full() const { return false; }
};

// One atomic write. A *mark* is a short text that says how much an output has had.
template <typename T>
struct Delivery {
  std::string identity;   // Of the sink, under which the output keeps its mark.
  std::string old_mark;   // It is empty the first time.
  std::string new_mark;   // To store with the values.
  std::vector<T> values;  // In the flow's order.
};

// One run of a sink whose output has atomic writes, and no more, as most databases do. The values
// wait in the checkpoint, and are delivered once that is stored.
template <typename T>
class AtomicWriter {
 public:
  virtual ~AtomicWriter() = default;

  // The mark that the output has under that identity, or an empty one. It is called first.
  virtual Task<std::string> read_mark(std::string identity) = 0;

  // In one atomic write that survives a crash: if the output's mark is the old one, it stores the
  // values and the new one, and gives true. Otherwise it changes nothing.
  virtual Task<bool> deliver(const Delivery<T>& delivery) = 0;
};

// For `write_to` and `write_atomically`.
struct SinkOptions {
  // These two say whose a saved position is, however the job has changed: "sqlite" and
  // "shop.db/totals", say. Kinds that begin with "weft/" are Weft's own.
  std::string kind;
  std::string address;

  // For a `SinkWriter`: lets `write`, `flush` and `is_full` be called for the next checkpoint at
  // any time after `prepare`, even beside the other members. Otherwise the sink holds the job up
  // while a checkpoint is stored.
  bool overlaps = false;
};

}  // namespace weft::flow
