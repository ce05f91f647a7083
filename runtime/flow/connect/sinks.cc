// A user's `SinkWriter`: as the runtime's `Writer`, and as a chip where there are no checkpoints.
#include <atomic>
#include <chrono>
#include <optional>
#include <utility>

#include "runtime/core/base/failure.h"
#include "runtime/flow/ends.h"
#include "runtime/flow/toolbox.h"
#include "runtime/io/bell.h"
#include "weft/core/select.h"
#include "weft/core/spawn.h"
#include "weft/flow/internal/any_writer.h"
#include "weft/io/time.h"

namespace weft::internal {
namespace {

// From a cut until its commit, the checkpointer's fibre has the position, and has the user's writer
// too unless that overlaps. The sink's fibre may wait for it: a barrier that has reached a sink has
// left every lane before it, so it holds up none of the checkpoint.
class ConnectorWriter final : public Writer {
 public:
  ConnectorWriter(std::unique_ptr<AnyWriter> own, bool overlaps)
      : own_(std::move(own)), overlaps_(overlaps) {}

  Task<> check(flow::Start start) override {
    co_await own_->open(std::move(start));
    take_position();
  }

  Task<bool> resume() override {
    co_await own_->recover();
    co_return take_position();
  }

  Task<bool> write(Batch& batch) override {
    if (!overlaps_ || is_full_) co_await outlast_commit();
    co_await own_->write(batch);
    is_unflushed_ = true;
    is_full_ = own_->is_full();
    co_return true;
  }

  Task<> flush() override {
    if (std::exchange(is_unflushed_, false)) co_await own_->flush();
  }

  Task<> cut(flow::Next next) override {
    co_await outlast_commit();
    co_await own_->prepare(next);
    take_position();
    is_full_ = false;
    is_cut_ = true;
  }

  bool wants_checkpoint() const override { return is_full_; }

  Task<std::string> prepare() override {
    if (is_cut_) co_await own_->sync();
    co_return position_;
  }

  Task<bool> commit() override {
    if (!is_cut_) co_return false;
    co_await own_->commit();
    const bool has_moved = take_position();
    is_cut_ = false;
    committed_.ring();
    co_return has_moved;
  }

  bool owes_results() const override { return owes_; }
  bool is_ahead() const override { return is_ahead_; }

 private:
  Task<> outlast_commit() {
    while (is_cut_) co_await committed_.wait();
  }

  // Gives true if it has changed.
  bool take_position() {
    std::string position = own_->position();
    const bool owes = own_->owes_values();
    const bool has_changed = position != position_ || owes != owes_;
    position_ = std::move(position);
    owes_ = owes;
    is_ahead_ = own_->is_ahead();
    return has_changed;
  }

  const std::unique_ptr<AnyWriter> own_;
  const bool overlaps_;
  bool is_unflushed_ = false;
  bool is_full_ = false;
  std::atomic<bool> is_cut_ = false;
  Bell committed_{"a checkpoint to be stored", /*outside=*/false};
  std::string position_;
  bool owes_ = false;
  bool is_ahead_ = false;
};

// It writes null at the end, and nothing if the stream has failed.
Task<> gather_batches(Endpoint<kRead> in, const SourceCodec* codec, Out<BatchPtr> out) {
  const Sizes sizes;
  for (bool ended = false; !ended;) {
    BatchPtr batch = co_await codec->read(in, sizes.round_values, sizes.round_bytes, [] {});
    ended = batch == nullptr;
    co_await out.write(std::move(batch));
  }
}

Task<> commit_now(AnyWriter& writer, flow::Next next) {
  co_await writer.prepare(next);
  co_await writer.sync();
  co_await writer.commit();
}

Task<> write_unchecked(MakeWriter make, const SourceCodec* codec, Endpoint<kRead> in) {
  constexpr std::chrono::seconds kBetweenCommits{1};
  const std::unique_ptr<AnyWriter> writer = make();
  co_await writer->open(start_without_checkpoints());
  co_await writer->recover();
  auto [batches, out] = channel<BatchPtr>();
  spawn(gather_batches(std::move(in), codec, std::move(out)));
  for (std::optional<TimePoint> due;;) {
    auto got = co_await select(batches.read(), timeout(due ? *due - now() : Duration::infinite()));
    if (got.index() == 0) {
      if (std::get<0>(got) == nullptr) break;
      co_await writer->write(*std::get<0>(got));
      co_await writer->flush();
      if (!due) due = now() + kBetweenCommits;
      if (now() < *due && !writer->is_full()) continue;
    }
    co_await commit_now(*writer, flow::Next::kMore);
    due = writer->owes_values() ? std::optional(now() + kBetweenCommits) : std::nullopt;
  }
  co_await commit_now(*writer, flow::Next::kNothing);
}

class UncheckedBody final : public Body {
 public:
  UncheckedBody(MakeWriter make, const SourceCodec& codec)
      : make_(std::move(make)), codec_(codec) {}

  Task<> start(std::span<AnyEndpoint> pins, bool /*last*/) override {
    return write_unchecked(make_, &codec_, std::move(pins.front().in));
  }

 private:
  const MakeWriter make_;
  const SourceCodec& codec_;
};

}  // namespace

flow::Start start_without_checkpoints() {
  return {.identity = random_name(),
          .warn = [](const absl::Status& it) { warn(it.message()); },
          .wake = [] {}};
}

RecipePtr connector_sink(flow::SinkOptions options, MakeWriter make, RecipePtr plain,
                         const SourceCodec& codec, const PinType& input) {
  std::string kind = kind_of_end(options.kind, options.address);
  const Label label(options.kind.c_str(), "R+", kConnectorBuffer);
  if (plain == nullptr)
    plain = make_recipe(std::make_unique<UncheckedBody>(make, codec), {&input, 1}, label);
  const auto make_writer = [make = std::move(make), overlaps = options.overlaps] {
    return std::make_unique<ConnectorWriter>(make(), overlaps);
  };
  return make_recipe(std::make_unique<WriterBody>(std::move(plain), make_writer, std::move(kind),
                                                  std::move(options.address)),
                     {&input, 1}, label);
}

}  // namespace weft::internal
