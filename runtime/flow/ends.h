// Sources that can be replayed, and sinks that take part in checkpoints.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <stop_token>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "weft/flow/internal/graph.h"

namespace weft::internal {

// What a source or sink starts from, in a checkpointed job.
struct Resumed {
  std::optional<std::string> position;  // None the first time.
  std::string
      name;  // Unlike that of any other source or sink of any job, and the same in each run.
  bool finished;
  bool is_latest;  // It is not from a savepoint, or from before a damaged checkpoint.
  std::function<void(const absl::Status&)> warn;
};

// One run of a source. Its members throw `StatusError`.
class Reader {
 public:
  enum class State : std::uint8_t { kOpen, kEnded, kStopped };

  // The most for a round. It is best met with a row for each lane, or many rows.
  struct Request {
    std::size_t lanes;
    std::size_t values;
    std::size_t bytes;
  };

  struct Portion {
    BatchPtr batch = nullptr;  // Null if it has nothing.
    std::size_t values = 0;    // About how many its stage will make of that.
  };

  virtual ~Reader() = default;

  // One of these two comes first, before any sink has touched its output. The second is for a
  // checkpointed job, and checks that it can go on from there.
  virtual Task<> check() { co_return; }
  virtual Task<> resume(Resumed /*from*/) { co_return; }

  // If it can be replayed, it waits for a fraction of a second at most.
  virtual Task<Portion> read(Request request) = 0;

  // Nothing more is wanted of it.
  virtual void leave() {}

  // What follows the values that it has given.
  virtual std::string position() const { return {}; }

  std::stop_token stop_token;  // Once this is requested, `read` is called even if it is held back.
  State state = State::kOpen;
  bool wants_checkpoint = false;  // What is behind it may soon be gone. The caller clears this.
  // If it `is_awaited`, which is set before the first `read`, it says when it has given all that
  // its source had by then.
  bool is_awaited = false;
  bool has_caught_up = false;
  // It knows that `read` will not wait. So it is not silent, however long it is kept from that.
  bool has_backlog = false;
  // For a `read` that has values and goes on waiting for more. It is not silent from then on.
  std::function<void()> note_values = [] {};
};

// One run of a sink, in a checkpointed job. Its members throw `StatusError`.
class Writer {
 public:
  virtual ~Writer() = default;

  // These two come first. `check` may change nothing outside, and `resume` brings the outside into
  // line with the checkpoint, and gives true if that has changed the position.
  virtual Task<> check(Resumed /*from*/) { co_return; }
  virtual Task<bool> resume() { co_return false; }

  // These are called by the sink's fibre. `write` gives false if the sink wants no more. `cut` says
  // that a checkpoint has all the values so far and no others; nothing follows the `last`.
  virtual Task<bool> write(Batch& batch) = 0;
  virtual Task<> flush() { co_return; }
  virtual Task<> cut(bool last) = 0;
  virtual bool wants_checkpoint() const { return false; }

  // These are called by the checkpointer's fibre, beside those. `prepare` makes safe what came
  // before the oldest cut that it has not had, if there is one, and gives the position. `commit`
  // follows once the checkpoint is stored, and gives true if that has changed the position.
  virtual Task<std::string> prepare() { co_return std::string(); }
  virtual Task<bool> commit() { co_return false; }
  // Whether that position has results, which `commit` is to deliver.
  virtual bool owes_results() const { return false; }
};

// The body of a sink that is an ordinary chip, except in a checkpointed job.
class WriterBody final : public Body {
 public:
  using Make = std::function<std::unique_ptr<Writer>()>;

  WriterBody(RecipePtr plain, Make make, bool alone, std::string file, std::string to_stream = {})
      : make_writer(std::move(make)),
        only_alone(alone),
        path(std::move(file)),
        stream(std::move(to_stream)),
        plain_(std::move(plain)) {}

  Task<> start(std::span<AnyEndpoint> pins, bool last) override;

  const Make make_writer;
  // As an ordinary chip, it would destroy or repeat what earlier runs wrote.
  const bool only_alone;
  // What it writes: one of these.
  const std::string path;
  const std::string stream;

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
