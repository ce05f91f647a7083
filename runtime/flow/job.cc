// Running a flow: its sources, lanes and sinks, in a strict scope.
//
// The sinks' chips are in that scope, and the rest in one inside it. The inner one is stopped when
// no sink wants any more, while a chip may still have work to do.
#include <algorithm>
#include <list>
#include <optional>
#include <stdexcept>
#include <utility>

#include "runtime/chips/netlist.h"
#include "runtime/core/scheduler/worker.h"
#include "runtime/flow/claims.h"
#include "runtime/flow/directory.h"
#include "runtime/flow/late.h"
#include "runtime/flow/recovery.h"
#include "weft/core/scope.h"
#include "weft/core/spawn.h"
#include "weft/flow/values.h"

namespace weft {
namespace internal {
namespace {

struct Run {
  std::shared_ptr<Meters> meters;
  Commons commons = {};
  Demand demand = {};
  std::optional<Checkpointer> checkpointer = std::nullopt;
  std::vector<std::unique_ptr<Writer>> writers = {};
  std::optional<Directory::Entry> view = std::nullopt;
};

Task<> spawn_all(std::vector<Task<>> tasks) {
  for (Task<>& task : tasks) spawn(std::move(task));
  co_return;
}

Task<> in_own_scope(Task<> task) {
  (co_await ScopeAwaiter(std::move(task), {}, ScopeKind::kHidden)).IgnoreError();
}

// What is on its way has several copies and columns, so it gets a small share of a limit.
[[gnu::noinline]] Sizes fitted(Sizes sizes, const Meters& meters) {
  constexpr std::size_t kMostLanes = 64;
  constexpr std::size_t kLeastPiece = 4096;
  constexpr std::size_t kValuesBetweenChecks = 1024;
  if (sizes.lanes == 0)
    sizes.lanes = std::min(current_worker()->set().workers().size(), kMostLanes);
  sizes.flight_bytes = std::max(sizes.flight_bytes, 6 * sizes.lanes * sizes.round_bytes);
  if (!meters.has_limit()) return sizes;
  const std::size_t limit = meters.options.memory_limit;
  sizes.round_values = std::min(sizes.round_values, kValuesBetweenChecks);
  sizes.piece_bytes = std::min(sizes.piece_bytes, std::max(kLeastPiece, limit / 32 / sizes.lanes));
  sizes.round_bytes = std::min(sizes.round_bytes, sizes.piece_bytes / 2);
  sizes.flight_bytes = std::min(sizes.flight_bytes, limit / 8);
  sizes.ahead_bytes = std::min(sizes.ahead_bytes, limit / 4);
  return sizes;
}

// Makes every task before any is spawned, so that a failure starts nothing.
Task<> start_job(Layout layout, Endpoint<kWrite> output, Run* run) {
  constexpr std::size_t kSourceBuffer = 128;
  std::vector<Task<>> chips;
  std::vector<Task<>> tasks;
  Demand& demand = run->demand;
  demand.sinks = layout.sinks.size();
  for (Layout::Sink& sink : layout.sinks) {
    const RecipePtr chip = std::move(sink.chip);
    Drain& drain = layout.drain_of(sink);
    drain.demand = &demand;
    if (chip == nullptr) {
      drain.out = std::exchange(output, {});
    } else if (drain.links.empty() && drain.writer == nullptr) {
      AnyEndpoint pin;
      open_channel(pin.in, drain.out, capacity_for(*chip), drain.codec->ops, chip->site);
      if (demand.sinks == 1) add_to_course(*pin.in.channel, demand.course, 0);
      chips.push_back(start_chip(chip, std::move(pin), sink.meter));
    }
  }
  for (std::deque<Lane>& segment : layout.segments) {
    for (Lane& lane : segment) {
      const Drain* const drain = std::get_if<Drain>(&lane.steps.back().does);
      const bool apart = drain != nullptr && drain->counts_fibres();
      tasks.push_back(run_lane(std::move(lane)));
      if (apart) tasks.back() = in_own_scope(std::move(tasks.back()));
    }
  }
  for (Layout::Source& source : layout.sources) {
    if (source.chip != nullptr) {
      AnyEndpoint ends;
      open_channel(ends.in, ends.out, kSourceBuffer, source.codec->ops, source.chip->site);
      source.feed.reader = channel_reader(std::move(ends.in), *source.codec);
      tasks.push_back(start_chip(std::move(source.chip), std::move(ends), source.feed.meter));
    }
    source.wake.reset();
    source.feed.demand = &demand;
    tasks.push_back(run_feed(std::move(source.feed)));
  }
  if (run->checkpointer) tasks.push_back(run->checkpointer->run());
  co_await spawn_all(std::move(chips));
  ScopeOptions options;
  options.stop_token = demand.course->unwanted.get_token();
  (co_await ScopeAwaiter(spawn_all(std::move(tasks)), std::move(options), ScopeKind::kSource))
      .IgnoreError();
}

Directory::Stages keyed_stages(const Outline& outline, Layout& layout) {
  std::map<Slot, std::vector<StageStep*>> steps = layout.steps_with_state();
  Directory::Stages stages;
  for (const Outline::Entry& entry : outline.entries) {
    if (!entry.record || entry.op().as<KeyedOperator>() == nullptr) continue;
    for (const StageStep* step : steps[{*entry.record, Slot::Role::kStage}]) {
      stages[entry.state_name].emplace_back(step->shared());
    }
  }
  return stages;
}

Task<> open_sources(const Layout& layout) {
  for (const Layout::Source& source : layout.sources) {
    try {
      if (source.feed.reader != nullptr) co_await source.open(start_without_checkpoints());
    } catch (...) {
      source.feed.meter->rethrow();
    }
  }
}

// Lays the job out, with its state. Gives false if it had finished.
Task<bool> prepare_job(const JobPlan& plan, Run& run, Layout& layout) {
  const bool checkpointed = plan.checkpoints != nullptr;
  auto outline = std::make_unique<const Outline>(plan.sinks, plan.sizes.lanes, checkpointed);
  for (const Outline::Entry& entry : outline->entries) {
    const auto* const source = entry.op().as<SourceOperator>();
    if (source != nullptr && source->make_reader != nullptr)
      run.commons.readers[&entry.op()] = source->make_reader();
  }
  const auto recovery = checkpointed ? std::make_unique<Recovery>(*outline, plan) : nullptr;
  const std::string folder = checkpointed ? plan.checkpoints->folder : "";
  co_await refuse_shared_files(*outline, folder);
  Checkpointer* checkpointer = nullptr;
  if (checkpointed) {
    checkpointer = &run.checkpointer.emplace(plan, run.meters->checkpoints);
    std::set<const Node*> holders = co_await recovery->open(*outline, *checkpointer);
    if (!holders.empty()) {
      outline = std::make_unique<const Outline>(plan.sinks, plan.sizes.lanes, checkpointed,
                                                std::move(holders));
    }
  }
  layout = lay_out(*outline, plan, run.commons, *run.meters);
  if (checkpointed) {
    const bool has_work = co_await recovery->restore(*outline, layout, *checkpointer, run.writers);
    if (!has_work) co_return false;
  } else {
    co_await open_sources(layout);
  }
  if (run.view) run.view->open(keyed_stages(*outline, layout));
  co_return true;
}

using Claims = std::list<FileClaim>;

void claim_inputs(const JobPlan& plan, Claims& claims);

Task<> run_job(JobPlan plan, Endpoint<kWrite> output, Claims inputs) {
  if (inputs.empty()) claim_inputs(plan, inputs);
  if (plan.sinks.empty()) {
    throw std::invalid_argument(
        "weft: flow::checkpointed needs a flow that is piped straight into its sinks. A source or "
        "stage that is a chip cannot be replayed or saved");
  }
  plan.sinks = with_late_values_routed(plan.sinks);
  Run run{std::make_shared<Meters>(std::move(plan.options))};
  const std::unique_ptr<Meters, void (*)(Meters*)> running(run.meters.get(),
                                                           [](Meters* it) { it->ended = true; });
  if (const auto& view = run.meters->options.view) run.view.emplace(*view);
  plan.sizes = fitted(plan.sizes, *run.meters);
  Layout layout;
  const bool has_work = co_await prepare_job(plan, run, layout);
  plan.sinks.clear();  // The chips may hold endpoints.
  std::vector<std::pair<Reader*, const Meter*>> readers;
  for (const Layout::Source& it : layout.sources) {
    if (it.feed.reader != nullptr) readers.emplace_back(it.feed.reader.get(), it.feed.meter);
  }
  if (has_work) {
    Meters::publish(run.meters);
    ScopeOptions strictly;
    strictly.strict = true;
    const absl::Status status = co_await ScopeAwaiter(
        start_job(std::move(layout), std::move(output), &run), strictly, ScopeKind::kHidden);
    if (!status.ok()) co_return;
  }
  for (const auto& [reader, meter] : readers) {
    try {
      co_await reader->close();
    } catch (...) {
      meter->rethrow();
    }
  }
}

class JobBody final : public Body {
 public:
  explicit JobBody(JobPlan job_plan) : plan(std::move(job_plan)) {}

  Task<> start(std::span<AnyEndpoint> pins, bool last) override {
    JobPlan own = plan.instance(last);
    if (pins.empty()) return run_job(std::move(own), {}, {});
    Claims inputs;
    claim_inputs(own, inputs);  // A chip after it may run first.
    return run_job(std::move(own), std::move(pins.front().out), std::move(inputs));
  }

  Original<JobPlan> plan;
};

// With those of any flow that is part of a source's chip.
void claim_inputs(const JobPlan& plan, Claims& claims) {
  const Outline outline(plan.sinks);
  for (const Outline::Entry& entry : outline.entries) {
    const auto* source = entry.op().as<SourceOperator>();
    if (source == nullptr) continue;
    for (FileUse& use : files_read_by(*source)) claims.emplace_back(std::move(use));
    for (JobBody* inner : bodies_in<JobBody>(source->chip)) {
      claim_inputs(inner->plan.instance(/*last=*/false), claims);
    }
  }
}

}  // namespace

RecipePtr flow_recipe(JobPlan plan, const PinType* output) {
  return make_recipe(std::make_unique<JobBody>(std::move(plan)),
                     {output, output != nullptr ? 1U : 0U},
                     Label("flow", output != nullptr ? "W*" : "").as(Role::kWaitingSource));
}

}  // namespace internal

flow::Job flow::together(const std::vector<Job>& jobs) {
  using namespace internal;
  if (jobs.empty()) throw std::invalid_argument("weft: flow::together was given no jobs");
  std::vector<NodePtr> sinks;
  for (const Job& job : jobs) {
    const JobPlan& plan = FlowAccess::plan(job);
    const JobOptions none;
    if (plan.checkpoints != nullptr || plan.options.name != none.name ||
        plan.options.memory_limit != none.memory_limit || plan.options.view) {
      throw std::invalid_argument(
          "weft: a part of flow::together has options or checkpoints of its own. Give them to the "
          "whole job");
    }
    sinks.insert(sinks.end(), plan.sinks.begin(), plan.sinks.end());
  }
  return FlowAccess::job(std::move(sinks));
}

flow::Job flow::checkpointed(const Pipeline& pipeline, CheckpointOptions options) {
  using namespace internal;
  auto* const body = dynamic_cast<JobBody*>(checked(ChipAccess::recipe(pipeline)).body.get());
  JobPlan plan = body != nullptr ? body->plan.instance(/*last=*/false) : JobPlan();
  plan.checkpoints = std::make_shared<CheckpointOptions>(std::move(options));
  return FlowAccess::planned(std::move(plan));
}

}  // namespace weft
