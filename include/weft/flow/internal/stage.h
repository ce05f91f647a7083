// A stage: one lane's instance of an operator.
//
// A running flow has a *lane* for each worker, and goes in *rounds*. In each, every lane takes its
// part of the values through the stages. A stage that has much to give gives it in *pieces*, each
// of which goes all the way on before the next is made. runtime/flow/README.md has the rest.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <typeinfo>
#include <utility>

#include "weft/core/task.h"
#include "weft/flow/internal/batch.h"
#include "weft/flow/internal/journal.h"

namespace weft::internal {

// runtime/flow/partition_times.h has these two.
struct PartitionNews;
class PartitionTimes;

// How far a lane has come, once it has given some values.
struct Front {
  static constexpr std::uint64_t kAnyIndex = ~std::uint64_t{0};

  // The stage has more to give, and has come as far as `reached`.
  void pause_at(const Position& reached) noexcept {
    watermark = news != nullptr ? std::min(watermark, reached.mark) : reached.mark;
    if (news != nullptr) settled_index = 0;
    bound = reached;
    more = paused = true;
  }

  // No value that follows has an earlier mark. `kEndOfTime` comes alone, with no values.
  Nanos watermark = kNoTime;
  bool more = false;         // The lane has another piece in this round,
  Position bound = {};       // and this lies between the positions of the two, if they have any.
  bool paused = false;       // The stage is to be run again, with the same batches.
  bool clock_waits = false;  // No timer by the clock is due until a table has loaded.
  // For values that are still in the rounds of a source with partitions. Their marks may be ahead
  // of the watermark; and of those that are at it, only the ones up to this index are in order.
  std::shared_ptr<const PartitionNews> news = nullptr;
  std::uint64_t settled_index = kAnyIndex;
};

class Stage;

// Which of a stage's tables.
struct TableId {
  auto operator<=>(const TableId&) const = default;

  std::uint32_t type = 0;  // A place in `KeyedOperator::tables`.
  Nanos span = kNoTime;    // Windows have a table for each span of time, which starts then.
};

using TableVisitor = std::function<void(TableId, AnyTable&)>;

// The host's question about one key.
struct Query {
  // They throw `std::invalid_argument` if the host has given another type.
  template <typename Key>
  const Key& key_as() const {
    check(key_type, typeid(Key), "its key");
    return *static_cast<const Key*>(key);
  }
  template <typename Answer>
  Answer& answer_as() const {
    check(answer_type, typeid(Answer), "what it gives");
    return *static_cast<Answer*>(answer);
  }
  static void check(const std::type_info& given, const std::type_info& own, const char* what);

  const std::type_info& key_type;
  const void* key;
  const std::type_info& answer_type;
  void* answer;
};

// Each lane's stage of one operator.
using Peers = std::span<Stage* const>;

class Stage {
 public:
  virtual ~Stage() = default;

  // Takes a piece, and changes `front` from its input's to its own. It may change the batches, and
  // give one of them back; or give one of its own, which is the caller's to change until the next
  // call; or null. There are several batches only for an operator that has keys.
  virtual Batch* run(Batches /*in*/, Front& /*front*/) { return nullptr; }

  // The same, for one that `waits`.
  virtual Task<Batch*> run_waiting(Batches /*in*/, Front& /*front*/) { return {}; }
  virtual bool waits() const { return false; }

  // After the last piece of a round: the values that it found late, with their positions.
  virtual Batch* late_values() { return nullptr; }

  virtual StateSize measure() const { return {}; }

  // What a checkpoint takes, between two rounds: its tables, and how far it has come.
  virtual void visit_tables(const TableVisitor& /*visit*/) {}
  virtual std::string position() const { return {}; }

  // Before the first round, its tables are filled and then it is told the rest, lane by lane. There
  // may be more or fewer lanes than saved. `position` is empty if none was saved.
  virtual AnyTable* table_to_fill(TableId /*id*/) { return nullptr; }
  virtual void note_filled(TableId /*id*/) {}
  virtual void restore(Nanos /*watermark*/, std::string_view /*position*/) {}
  // Fills the tables of `peers` with what one lane saved, and gives its watermark.
  virtual Nanos load_format_1(Loader& /*loader*/, Peers /*peers*/) { return kNoTime; }

  // Between two calls of `run`.
  virtual void answer(const Query& /*query*/) {}
};

using StagePtr = std::unique_ptr<Stage>;

class Meter;

// The first watermark at which a value of that time is late. Each thread needs its own copy.
using Deadline = std::function<Nanos(Nanos time)>;

// What only a `timed` is told.
struct TimingSetup {
  Deadline deadline = nullptr;  // For all that it feeds, if that has one.
  bool late_is_read = false;
  bool is_urged = false;  // The watermark that comes in is one to go on to.
  std::shared_ptr<std::atomic<Nanos>> shown_watermark = nullptr;
  std::shared_ptr<PartitionTimes> partitions = nullptr;  // If its input has any.
};

struct StageSetup {
  std::size_t lanes;
  std::size_t lane;
  std::shared_ptr<void>& shared;  // Between the lanes of one node. Lane 0 is made first.
  Meter& meter;
  std::size_t piece_bytes;
  Saving saving;                  // Of its tables.
  std::function<Nanos()> clock;   // The time of day.
  bool ordered = false;           // Something downstream can tell the order of its results,
  bool writes_positions = false;  // and needs their positions.
  bool reads_positions =
      false;              // Otherwise any that it gets are for another operator, and not in order.
  bool combined = false;  // Values may have been combined on their way to it.
  bool after_keys = false;  // Its input may have what timers or windows wrote,
  bool stragglers = false;  // and values that are behind their marks.
  std::uint64_t last_rank =
      0;  // A `Position::input` that follows all of those which come of values.
  TimingSetup timing = {};
};

using MakeStage = std::function<StagePtr(const StageSetup&)>;

// The results of a stage that has keys. It writes them in the order of their positions.
template <typename T>
class Results {
 public:
  explicit Results(const StageSetup& setup)
      : piece_bytes_(setup.piece_bytes), positions_(setup.writes_positions) {}

  bool begins_round() const noexcept { return !in_round_; }

  // First in each call. It gives false if the stage was paused, and so has seen these batches.
  bool begin() {
    batch_.clear();
    bytes_ = 0;
    if (!in_round_) last_ = {};
    in_round_ = true;
    return !std::exchange(paused_, false);
  }

  // `time` is `kNoTime` in a flow that has none.
  [[gnu::always_inline]] void add(T&& value, Nanos time, const Position& position) {
    bytes_ += bytes_in_flight(value);
    batch_.add(std::move(value));
    if (time != kNoTime) batch_.times.push_back(time);
    if (positions_) batch_.positions.push_back(position);
    last_ = position;
  }

  // Up to `count` results of one window: `make(i)` of the key with `hash_of(i)`. It gives how many.
  template <typename Make, typename HashOf>
  std::size_t add_window(std::size_t count, Nanos time, Position at, Make make, HashOf hash_of) {
    if (is_full()) return 0;
    const std::size_t before = batch_.size();
    bytes_ += batch_.fill(count, piece_bytes_ - bytes_, make);
    count = batch_.size() - before;
    batch_.times.resize(batch_.size(), time);
    if (positions_) {
      batch_.positions.resize(batch_.size(), at);
      Position* const position = &batch_.positions[before];
      for (std::size_t i = 0; i < count; ++i) position[i].index = hash_of(i);
    }
    last_ = {at.mark, at.input, hash_of(count - 1)};
    return count;
  }

  bool is_full() const noexcept { return bytes_ > piece_bytes_; }

  Batch* pause(Front& front) {
    front.pause_at(last_);
    paused_ = true;
    return sized();
  }

  // At the end of the stream it pauses once more. So every lane downstream learns the greatest mark
  // of all the results, however they were cut into pieces.
  Batch* finish(Front& front) {
    if (front.watermark == kEndOfTime && !std::exchange(flushed_, true)) return pause(front);
    front.bound = std::max(last_, Position{front.watermark});
    in_round_ = front.more;
    return sized();
  }

 private:
  Batch* sized() {
    if (bytes_ > 0) batch_.row_bytes = bytes_ / batch_.size();
    return &batch_;
  }

  const std::size_t piece_bytes_;
  const bool positions_;
  BatchOf<T> batch_;
  std::size_t bytes_ = 0;
  Position last_;
  bool in_round_ = false;
  bool paused_ = false;
  bool flushed_ = false;
};

}  // namespace weft::internal
