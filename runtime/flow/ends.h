// Sources that can be replayed, and sinks that take part in checkpoints.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <stop_token>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "weft/flow/connector/reader.h"
#include "weft/flow/connector/writer.h"
#include "weft/flow/internal/graph.h"

namespace weft::internal {

// The kind that a checkpoint gives a connector. Throws `std::invalid_argument` if either is empty.
std::string kind_of_end(const std::string& kind, const std::string& address);

flow::Start start_without_checkpoints();

// The room in front of a connector's sink, in a pipeline.
inline constexpr std::size_t kConnectorBuffer = 256;

// One run of a source, as its feed sees it. connect/ makes one of each connector.
class Reader {
 public:
  enum class State : std::uint8_t { kOpen, kEnded, kStopped };

  struct Portion {
    BatchPtr batch = nullptr;  // Null if it has nothing.
    std::size_t values = 0;    // About how many its stage will make of that.
    std::shared_ptr<const PartitionNews> news = nullptr;
    Duration wait = std::chrono::seconds(0);  // Before the next read, unless it is woken.
  };

  virtual ~Reader() = default;

  // For one that has partitions. The first is called for each `timed` before it is opened, and the
  // second after `position`.
  virtual void add_timing(std::shared_ptr<PartitionTimes> /*times*/) {}
  virtual std::shared_ptr<const PartitionNews> news_for_barrier() { return nullptr; }

  // These are as in `flow::SourceReader`.
  virtual Task<> open(flow::Start /*start*/) { co_return; }
  virtual Task<Portion> read(flow::Request request) = 0;
  virtual Task<Portion> drain(flow::Request /*request*/) { co_return Portion(); }
  virtual std::string position() const { return {}; }
  virtual Task<> saved(std::string /*position*/) { co_return; }
  virtual Task<> close() { co_return; }

  // These two are set before it is opened.
  bool had_ended = false;   // In an earlier run.
  bool is_awaited = false;  // Other sources wait until it has caught up.

  std::stop_token stop_token;  // Once this is requested, `read` is called even if it is held back.
  State state = State::kOpen;
  bool wants_checkpoint = false;  // What is behind it may soon be gone. The caller clears this.
  bool has_caught_up = false;     // It has given all that its source had at the start.
  // It knows that `read` will not wait. So it is not silent, however long it is kept from that.
  bool has_backlog = false;
  // For a `read` that has values and goes on waiting for more. It is not silent from then on.
  std::function<void()> note_values = [] {};
};

// One run of a sink, in a checkpointed job: a connector, or any other chip.
class Writer {
 public:
  virtual ~Writer() = default;

  // These two come first. `check` may change nothing outside, and `resume` brings the outside into
  // line with the checkpoint, and gives true if that has changed the position.
  virtual Task<> check(flow::Start /*start*/) { co_return; }
  virtual Task<bool> resume() { co_return false; }

  // These are called by the sink's fibre. `write` gives false if the sink wants no more. `cut` says
  // that a checkpoint has all the values so far and no others.
  virtual Task<bool> write(Batch& batch) = 0;
  virtual Task<> flush() { co_return; }
  virtual Task<> cut(flow::Next next) = 0;
  virtual bool wants_checkpoint() const { return false; }

  // These are called by the checkpointer's fibre, beside those. `prepare` makes safe what came
  // before the last cut, and gives the position. `commit` follows once the checkpoint is stored,
  // and gives true if that has changed the position.
  virtual Task<std::string> prepare() { co_return std::string(); }
  virtual Task<bool> commit() { co_return false; }
  // Whether that position has results, which `commit` is to deliver.
  virtual bool owes_results() const { return false; }
  // As in `flow::SinkWriter`.
  virtual bool is_ahead() const { return false; }
};

// The body of a connector's sink. It is an ordinary chip, except in a checkpointed job.
class WriterBody final : public Body {
 public:
  using Make = std::function<std::unique_ptr<Writer>()>;

  WriterBody(RecipePtr plain, Make make, std::string of_kind, std::string at)
      : make_writer(std::move(make)),
        kind(std::move(of_kind)),
        address(std::move(at)),
        plain_(std::move(plain)) {}

  Task<> start(std::span<AnyEndpoint> pins, bool last) override;

  // Any other, as an ordinary chip, would destroy or repeat what earlier runs wrote.
  bool is_standard_output() const { return kind == "file" && address == "-"; }

  const Make make_writer;
  const std::string kind;
  const std::string address;

 private:
  const RecipePtr plain_;
};

// Throws `std::invalid_argument` if the sink cannot be in a checkpointed job.
void check_replayed_sink(const RecipePtr& sink);

// For a sink that is not all plain functions.
std::unique_ptr<Writer> writer_for(const RecipePtr& sink, const SinkCodec& codec, Meter& meter);

// The warning for a sink whose fibres have held up a checkpoint for `kSlowSink`.
inline constexpr std::chrono::seconds kSlowSink{5};
absl::Status still_waiting_for(const Meter& sink);

// The room in front of a sink's chip. Nothing times what waits there, so it is small.
std::size_t capacity_for(const Recipe& sink);

// Runs `chip` on `pin`, and names the operator in any failure.
Task<> start_chip(RecipePtr chip, AnyEndpoint pin, Meter* meter);

}  // namespace weft::internal
