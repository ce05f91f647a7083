// What a source that can be replayed has to implement.
//
// A reader lasts for one run of a job. Its members are called one at a time, by any worker, and so
// must not block: use `flow::on_disk` or `weft::offload`. An exception from one fails the job.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <stop_token>
#include <string>
#include <utility>
#include <vector>

#include "weft/flow/connector/start.h"
#include "weft/flow/stream.h"

namespace weft::flow {

// The most that a read should give. It may give a little more, but never over a million values.
struct Request {
  std::size_t values = 1;   // In number, once they are decoded.
  std::size_t bytes = 1;    // In size.
  std::size_t workers = 1;  // If they are to be decoded, it is best to give one for each of these.
};

// What a source has, beyond the values that it has just given.
enum class Supply : std::uint8_t {
  kMore,      // More, and a read will not wait for it. So the source is not silent.
  kCaughtUp,  // Nothing for now. A join that loads a table first waits to be told this.
  kUnknown,   // It cannot tell, and its reads do their own waiting.
  kEnded,     // Nothing, ever.
};

// What a read says.
struct ReadResult {
  // So that a read can give just that.
  ReadResult(Supply left) : supply(left) {}

  Supply supply;  // See above.

  // About how many values `decode` will make of these, if that is not one for each.
  std::size_t decoded = 0;

  // Asks for a checkpoint soon, since what is behind this position may not last.
  bool wants_checkpoint = false;
};

// Where a read, or a function of `decode`, puts its values.
template <typename T>
class Output {
 public:
  // Weft makes these.
  explicit Output(internal::BatchOf<T>& batch) : batch_(batch) {}
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;

  // How many have been added.
  std::size_t size() const noexcept { return size_; }

  // Adds one.
  void add(T value) {
    while (batch_.size() > size_) batch_.cells.pop_back();
    batch_.add(std::move(value));
    ++size_;
  }

  // Adds one for the caller to set, every part of it. It may be an old one, whose memory is saved.
  T& add_reused() {
    if (batch_.size() == size_) batch_.add(T());
    return batch_[size_++];
  }

  // Says that values which are being added hold about so much on the heap, which saves measuring.
  void note_heap(std::size_t bytes) noexcept { heap_ = heap_.value_or(0) + bytes; }

  // Weft calls this last.
  void finish() {
    while (batch_.size() > size_) batch_.cells.pop_back();
    internal::check_size_of_read(size_);
    std::size_t bytes = heap_ ? *heap_ + size_ * internal::kRowBytes<T> : 0;
    for (std::size_t i = 0; !heap_ && i < size_; ++i) bytes += internal::bytes_in_flight(batch_[i]);
    if (size_ > 0) batch_.row_bytes = bytes / size_;
  }

 private:
  internal::BatchOf<T>& batch_;
  std::size_t size_ = 0;
  std::optional<std::size_t> heap_;
};

// One run of a source whose values have one order.
template <typename T>
class SourceReader {
 public:
  virtual ~SourceReader() = default;

  // First, and before any sink has touched its output. It throws if it cannot go on from there.
  virtual Task<Supply> open(Start start) = 0;

  // Adds the next values, or none. Each run must give the same ones after the same position. In a
  // job with checkpoints it should wait for a fraction of a second at most, since they wait for it.
  virtual Task<ReadResult> read(Request request, Output<T>& out) = 0;

  // The place just after the values that it has given.
  virtual std::string position() const = 0;

  // A checkpoint has that position, and the sinks have committed what came before it. Only a
  // savepoint or a damaged checkpoint will take a run further back.
  virtual Task<> saved(std::string /*position*/) { co_return; }

  // The source is being stopped, or its job suspended. It adds any values that no later run could
  // read, and is called until it adds none. It may also say that the source has ended.
  virtual Task<ReadResult> drain(Request /*request*/, Output<T>& /*out*/) {
    co_return Supply::kUnknown;
  }

  // Last, if the job is about to give OK. Otherwise the reader is just destroyed.
  virtual Task<> close() { co_return; }
};

// A part of a source that has its own order, position and watermark, as a file or a Kafka
// partition does.
struct Partition {
  std::string name;           // As it was listed.
  std::string position = {};  // Just after the values that it has given. It is empty at first.
  bool ended = false;         // Weft sets this.
};

// The partitions that a source has now.
struct PartitionList {
  std::vector<std::string> names = {};  // Values whose times tie go in the order of first listing.
  bool is_final = false;                // None will be added, so the source ends when these have.
};

// One run of a source that has partitions, which may appear while it runs.
template <typename T>
class PartitionedReader {
 public:
  virtual ~PartitionedReader() = default;

  // First, and before any sink has touched its output.
  virtual Task<> open(Start /*start*/) { co_return; }

  // Next, and then from time to time. A partition is read until it ends, even if it is no longer
  // listed. One that has ended is forgotten once it is not listed, and would then be read afresh.
  virtual Task<PartitionList> list() = 0;

  // Adds the values that follow `partition.position`, and moves that on. The other partitions wait
  // for it, so it should not wait for values.
  virtual Task<ReadResult> read(Partition& partition, Request request, Output<T>& out) = 0;

  // Anything to save besides the partitions' positions. `open` is given it.
  virtual std::string position() const { return {}; }

  // As for a `SourceReader`.
  virtual Task<> saved(std::vector<Partition> /*partitions*/) { co_return; }
  virtual Task<> close() { co_return; }
};

// For `read_from` and `read_partitions`.
struct SourceOptions {
  // These two say whose a saved position is, however the job has changed: "sqlite" and
  // "shop.db/sales", say. Kinds that begin with "weft/" are Weft's own.
  std::string kind;
  std::string address;

  // Whatever decides where it ends, such as "follow". It may not change once the source has ended.
  std::string terms = {};

  // Ends the source. A checkpointed job is suspended instead.
  std::stop_token stop_token = {};

  // How soon a source or partition that has caught up is read again, unless `Start::wake` is
  // called; and how often partitions are listed. Each is more than zero, and at most an hour.
  Duration poll = std::chrono::milliseconds(50);
  Duration list_every = std::chrono::milliseconds(250);

  // Partitions whose values have times are read so that they keep pace. Others take turns; or with
  // this, the first that has any values is read.
  bool in_order = false;

  // Clear it if what is before a position that has been `saved` is gone. The job then fails with
  // DataLoss sooner than go back past a damaged checkpoint, and no sink may hold its values back.
  bool can_go_back = true;
};

}  // namespace weft::flow
