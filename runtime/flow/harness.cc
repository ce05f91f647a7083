// The harness runs one lane of each operator's own stage. For each call it goes through the graph
// once, and each piece that a stage gives is a round for the next.
#include "weft/flow/harness.h"

#include <algorithm>
#include <optional>
#include <stdexcept>

#include "runtime/flow/blueprint.h"
#include "runtime/flow/ends.h"
#include "runtime/flow/holder.h"
#include "runtime/flow/late.h"
#include "runtime/flow/log.h"
#include "runtime/flow/setup.h"
#include "runtime/flow/stages.h"
#include "weft/core/wait.h"

namespace weft {
namespace internal {

namespace {

// It is never read, and only shows which input of which harness a source is.
struct RigInput final : Reader {
  static const RigInput* of(const Operator& op) {
    const SourceOperator& source = *op.as<SourceOperator>();
    if (source.make_reader == nullptr || !source.kind.empty()) return nullptr;
    return dynamic_cast<const RigInput*>(source.make_reader().get());
  }

  Task<Portion> read(flow::Request /*request*/) override {
    throw std::invalid_argument("weft: a harness's input cannot be part of a job");
  }

  std::weak_ptr<FlowRig> rig;
};

}  // namespace

class FlowRig {
  using Entry = Outline::Entry;

 public:
  void refuse_if_started() const {
    if (outline_)
      throw std::invalid_argument("weft: a harness's inputs and outputs come before all else");
  }

  void add_output(NodePtr sink, std::function<void(Batch&)> keep) {
    refuse_if_started();
    sinks_.push_back(std::move(sink));
    keepers_.push_back(std::move(keep));
  }

  // What a call does.
  struct Event {
    const RigInput* input = nullptr;
    BatchPtr values = nullptr;
    Nanos urged_to = kNoTime;
    bool ends = false;
  };

  void run(Event event) {
    start();
    if (std::exchange(is_over_, true)) {
      throw std::invalid_argument(
          "weft: the harness has finished, or one of its operators has thrown");
    }
    std::size_t sinks = 0;
    for (std::size_t index = 0; index < parts_.size(); ++index) {
      const Entry& entry = outline_->entries[index];
      Part& part = parts_[index];
      part.out.clear();
      part.late.clear();
      if (entry.op().as<MergeOperator>() != nullptr) continue;
      for (Piece& piece :
           entry.inputs.empty() ? from_source(entry, event) : input_of(entry, part)) {
        run_round(entry, part, std::move(piece), event);
      }
      if (entry.op().as<SinkOperator>() == nullptr) continue;
      for (const Piece& piece : part.out) {
        if (piece.batch != nullptr) keepers_[sinks](*piece.batch);
      }
      ++sinks;
    }
    is_over_ = event.ends;
  }

  void restart() {
    run({});
    describe_job(*outline_);  // It refuses what cannot be saved.
    for (std::size_t index = 0; index < parts_.size(); ++index) {
      Part& part = parts_[index];
      Part fresh = make_part(outline_->entries[index]);
      move_state(part.holder, std::move(fresh.holder), part.watermark);
      if (outline_->entries[index].record && !outline_->entries[index].inputs.empty()) {
        move_state(part.stage, std::move(fresh.stage), part.watermark);
      }
    }
  }

  Nanos clock = 0;

 private:
  struct Piece {
    BatchPtr batch;
    Nanos watermark;
  };
  using Pieces = std::vector<Piece>;

  struct Part {
    Meter* meter;
    StagePtr holder = nullptr;
    StagePtr stage = nullptr;
    StagePtr numberer = nullptr;
    std::vector<Nanos> inputs = {};  // Their watermarks, or the end.
    Nanos greatest = kNoTime;        // Of those, before their ends.
    Nanos watermark = kNoTime;       // Of its results.
    Pieces out = {};
    Pieces late = {};
  };

  void start() {
    if (outline_) return;
    if (sinks_.empty()) throw std::invalid_argument("weft: the harness has no output");
    sinks_ = with_late_values_routed(sinks_);
    Outline outline(sinks_);
    for (const Entry& entry : outline.entries) {
      const RigInput* const input = entry.inputs.empty() ? RigInput::of(entry.op()) : nullptr;
      const bool is_own = input != nullptr && input->rig.lock().get() == this;
      const auto* const sink = entry.op().as<SinkOperator>();
      if ((entry.inputs.empty() && !is_own) || (sink != nullptr && sink->chip != nullptr)) {
        throw std::invalid_argument(
            "weft: a harness's flows have no sources but its inputs, and no sinks. For late "
            "values, give it the flow from with_late as an output");
      }
    }
    outline_.emplace(std::move(outline));
    for (const Entry& entry : outline_->entries) parts_.push_back(make_part(entry));
  }

  Part make_part(const Entry& entry) {
    const Sizes sizes;
    std::shared_ptr<void> shared;
    Meter& meter = meters_.operators.emplace_back(meters_, entry.name);
    StageSetup setup = setup_for(
        *outline_, entry,
        {1, 0, shared, meter, sizes.piece_bytes, {sizes.slice_bytes}, [this] { return clock; }});
    setup.timing.is_urged = true;
    Part part{.meter = &meter, .inputs = std::vector(outline_->feeders_of(entry).size(), kNoTime)};
    const auto make = [&](const auto& op) {
      if constexpr (requires { op.make; }) {
        if (op.make != nullptr) return op.make(setup);
      }
      return entry.op().as<ClockOperator>() != nullptr ? make_stamper(meter) : make_passer();
    };
    part.stage = std::visit(make, entry.op().kind);
    if (entry.inputs.empty() || entry.op().as<ClockOperator>() != nullptr)
      part.numberer = make_numberer(setup);
    if (entry.holds) {
      part.holder = make_holder(*held_values_of(entry.op()), nullptr,
                                Interleaver::Columns::kTimesAndPositions, sizes.piece_bytes);
    }
    return part;
  }

  static Pieces from_source(const Entry& entry, Event& event) {
    const bool is_own = event.input == RigInput::of(entry.op());
    Pieces pieces;
    pieces.push_back(
        {is_own ? std::move(event.values) : nullptr, event.ends ? kEndOfTime : kNoTime});
    return pieces;
  }

  Pieces input_of(const Entry& entry, Part& part) {
    const std::vector<std::size_t>& feeders = outline_->feeders_of(entry);
    const Entry* const merge = outline_->merge_of(entry);
    const std::size_t main =
        merge != nullptr ? Outline::main_inputs_of(*merge).size() : feeders.size();
    Pieces pieces;
    for (std::size_t input = feeders.size(); input-- > 0;) {
      const Entry& feeder = outline_->entries[feeders[input]];
      const bool takes_late = reads_late_values(entry.op());
      for (Piece& piece : takes_late ? parts_[feeders[input]].late : parts_[feeders[input]].out) {
        BatchPtr batch = piece.batch != nullptr && (takes_late || feeder.readers > 1)
                             ? piece.batch->copy()
                             : std::move(piece.batch);
        if (batch != nullptr && input >= main) batch->times.clear(), batch->positions.clear();
        for (std::size_t row = 0; batch != nullptr && row < batch->positions.size(); ++row) {
          batch->positions[row].input = batch->positions[row].input * feeders.size() + input;
        }
        part.inputs[input] = std::max(part.inputs[input], piece.watermark);
        if (input < main && feeder.timed && piece.watermark != kEndOfTime) {
          part.greatest = std::max(part.greatest, piece.watermark);
        }
        const Nanos least = *std::ranges::min_element(std::span(part.inputs).first(main));
        pieces.push_back({std::move(batch), std::min(least, part.greatest)});
      }
    }
    if (std::ranges::min(part.inputs) == kEndOfTime) pieces.push_back({nullptr, kEndOfTime});
    return pieces;
  }

  void run_round(const Entry& entry, Part& part, Piece piece, const Event& event) const {
    if (piece.watermark != kEndOfTime) {
      if (entry.op().as<TimingOperator>() != nullptr) piece.watermark = event.urged_to;
      if (entry.op().as<ClockOperator>() != nullptr) piece.watermark = clock;
    }
    Pieces pieces;
    pieces.push_back(std::move(piece));
    if (part.holder != nullptr) pieces = through(*part.holder, std::move(pieces.front()));
    for (Piece& each : pieces) {
      for (Piece& result : through(*part.stage, std::move(each))) {
        if (part.numberer != nullptr)
          result = std::move(through(*part.numberer, std::move(result)).front());
        part.watermark = std::max(part.watermark, result.watermark);
        part.out.push_back(std::move(result));
      }
      Batch* const late = part.stage->late_values();
      if (late == nullptr) continue;
      part.meter->note_late(*late, entry.op().as<KeyedOperator>()->lateness.is_read);
      part.late.push_back({late->take(), kNoTime});
      if (part.watermark == kEndOfTime) part.late.push_back({nullptr, kEndOfTime});
    }
  }

  static Pieces through(Stage& stage, Piece piece) {
    constexpr std::uint64_t kLast = ~std::uint64_t{0};
    Batch* const batch = piece.batch.get();
    const Batches in(&batch, batch != nullptr && batch->size() > 0 ? 1 : 0);
    Pieces pieces;
    for (Front front{.paused = true}; front.paused;) {
      front = {piece.watermark};
      if (piece.watermark != kNoTime) front.bound = {piece.watermark - 1, kLast, kLast, kLast};
      const absl::StatusOr<Batch*> result =
          stage.waits() ? sync_wait(stage.run_waiting(in, front), {.virtual_time = true})
                        : stage.run(in, front);
      if (!result.ok()) throw StatusError(result.status());
      Batch* const out = *result;
      pieces.push_back({out != nullptr ? out->take() : nullptr, front.watermark});
    }
    return pieces;
  }

  static void move_state(StagePtr& stage, StagePtr fresh, Nanos watermark) {
    if (stage == nullptr) return;
    stage->visit_tables([&](TableId id, AnyTable& table) {
      const std::shared_ptr<Log> log = table.cut();
      while (log->unfinished() != nullptr) table.save_slice();
      log->collect(kAnyBytes);
      if (log->entries == 0) return;
      AnyTable* const own = fresh->table_to_fill(id);
      own->load(log->tail, {&own, 1}, /*adopting=*/false);
      own->finish_loading(/*adopted=*/false);
      fresh->note_filled(id);
    });
    fresh->restore(watermark, stage->position());
    stage = std::move(fresh);
  }

  std::vector<NodePtr> sinks_;
  std::vector<std::function<void(Batch&)>> keepers_;
  std::optional<const Outline> outline_;
  Meters meters_{{.name = "harness"}};
  std::vector<Part> parts_;  // By entry.
  bool is_over_ = false;
};

Inputs add_rig_input(const std::shared_ptr<FlowRig>& rig) {
  rig->refuse_if_started();
  const auto input = std::make_shared<RigInput>();
  input->rig = rig;
  return source_node("input", {.make_reader = [input] { return std::shared_ptr<Reader>(input); }});
}

void add_rig_output(FlowRig& rig, NodePtr sink, std::function<void(Batch&)> keep) {
  rig.add_output(std::move(sink), std::move(keep));
}

void push_to_rig(const Inputs& input, BatchPtr values) {
  const RigInput* const own = input.empty() ? nullptr : RigInput::of(*input.front()->op);
  const std::shared_ptr<FlowRig> rig = own != nullptr ? own->rig.lock() : nullptr;
  if (rig == nullptr) throw std::invalid_argument("weft: that input no longer has a harness");
  rig->run({.input = own, .values = std::move(values)});
}

void urge_rig(FlowRig& rig, Nanos watermark) { rig.run({.urged_to = watermark}); }

}  // namespace internal

flow::Harness::Harness() : rig_(std::make_shared<internal::FlowRig>()) {}

void flow::Harness::advance_clock(Duration by) {
  rig_->clock += internal::checked_span("a step of the clock", by, /*may_be_zero=*/true);
  rig_->run({});
}

void flow::Harness::restart() { rig_->restart(); }

void flow::Harness::finish() { rig_->run({.ends = true}); }

}  // namespace weft
