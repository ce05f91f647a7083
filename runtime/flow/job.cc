// Running a flow: its sources, lanes and sinks, in a strict scope.
//
// The sinks' chips are in that scope, and the rest in one inside it. The inner one is stopped when
// no sink wants any more, while a chip may still have work to do.
#include <algorithm>
#include <optional>
#include <stdexcept>
#include <utility>

#include "runtime/chips/recipe.h"
#include "runtime/core/scheduler/worker.h"
#include "runtime/flow/feeds.h"
#include "runtime/flow/recovery.h"
#include "weft/core/scope.h"
#include "weft/core/spawn.h"

namespace weft {
namespace internal {
namespace {

constexpr std::size_t kMostLanes = 64;
constexpr std::size_t kChipBuffer = 1024;

struct Run {
  std::shared_ptr<Meters> meters;
  Demand demand = {};
  std::optional<Checkpointer> checkpointer = std::nullopt;
  std::vector<std::unique_ptr<Writer>> writers = {};
};

Task<> spawn_all(std::vector<Task<>> tasks) {
  for (Task<>& task : tasks) spawn(std::move(task));
  co_return;
}

[[gnu::noinline]] std::size_t lanes_here() {
  return std::min(current_worker()->set().workers().size(), kMostLanes);
}

// Makes every task before any is spawned, so that a failure starts nothing.
Task<> start_job(Layout layout, Endpoint<kWrite> output, Run* run) {
  std::vector<Task<>> chips;
  std::vector<Task<>> tasks;
  Demand& demand = run->demand;
  demand.sinks = layout.sinks.size();
  for (Layout::Sink& sink : layout.sinks) {
    const RecipePtr chip = std::move(sink.chip);
    Writer* const writer = run->writers.emplace_back(std::move(sink.writer)).get();
    AnyEndpoint ends;
    if (chip == nullptr) {
      ends.out = std::exchange(output, {});
    } else if (sink.links.empty() && writer == nullptr) {
      open_channel(ends.in, ends.out, kChipBuffer, sink.codec->ops, chip->site);
      if (demand.sinks == 1) add_to_course(*ends.in.channel, demand.course, 0);
      chips.push_back(start_chip(chip, {std::move(ends.in), {}}, sink.meter));
    }
    tasks.push_back(gather(std::move(sink), writer, std::move(ends.out), &demand));
  }
  for (std::vector<Lane>& segment : layout.segments) {
    for (Lane& lane : segment) tasks.push_back(run_lane(std::move(lane)));
  }
  for (Layout::Source& source : layout.sources) {
    AnyEndpoint ends;
    if (source.chip != nullptr) {
      open_channel(ends.in, ends.out, source.per_lane, source.codec->ops, source.chip->site);
      tasks.push_back(start_chip(std::move(source.chip), {{}, std::move(ends.out)}, source.meter));
    }
    tasks.push_back(deal(std::move(source), std::move(ends.in)));
  }
  if (run->checkpointer) tasks.push_back(run->checkpointer->run());
  co_await spawn_all(std::move(chips));
  ScopeOptions options;
  options.stop_token = demand.course->unwanted.get_token();
  (co_await ScopeAwaiter(spawn_all(std::move(tasks)), std::move(options), ScopeKind::kSource))
      .IgnoreError();
}

Task<> run_job(JobPlan plan, Endpoint<kWrite> output) {
  if (plan.sinks.empty()) {
    throw std::invalid_argument(
        "weft: flow::checkpointed needs a flow that is piped straight into its sinks. A source or "
        "stage that is a chip cannot be replayed or saved");
  }
  Run run{std::make_shared<Meters>(std::move(plan.options))};
  const std::unique_ptr<Meters, void (*)(Meters*)> running(run.meters.get(),
                                                           [](Meters* it) { it->ended = true; });
  Layout layout;
  std::vector<std::string> description;
  {
    const Outline outline(plan.sinks);
    if (plan.checkpoints) description = describe_job(outline, plan.checkpoints->version);
    layout = lay_out(outline, lanes_here(), plan.checkpoints != nullptr, *run.meters);
  }
  plan.sinks.clear();  // The chips may hold endpoints.
  if (plan.checkpoints) {
    Checkpointer& checkpointer = run.checkpointer.emplace(*plan.checkpoints);
    if (!co_await recover(layout, std::move(description), checkpointer)) co_return;
  }
  Meters::publish(run.meters);
  ScopeOptions strictly;
  strictly.strict = true;
  (co_await ScopeAwaiter(start_job(std::move(layout), std::move(output), &run), strictly,
                         ScopeKind::kHidden))
      .IgnoreError();
}

class JobBody final : public Body {
 public:
  explicit JobBody(JobPlan job_plan) : plan(std::move(job_plan)) {}

  Task<> start(std::span<AnyEndpoint> pins, bool last) override {
    return run_job(plan.instance(last),
                   pins.empty() ? Endpoint<kWrite>() : std::move(pins.front().out));
  }

  Original<JobPlan> plan;
};

}  // namespace

RecipePtr flow_recipe(JobPlan plan, const PinType* output) {
  return make_recipe(std::make_unique<JobBody>(std::move(plan)),
                     {output, output != nullptr ? 1U : 0U},
                     Label("flow", output != nullptr ? "W*" : "").as(Role::kWaitingSource));
}

}  // namespace internal

flow::Job flow::checkpointed(const Pipeline& pipeline, CheckpointOptions options) {
  using namespace internal;
  auto* const body = dynamic_cast<JobBody*>(checked(ChipAccess::recipe(pipeline)).body.get());
  JobPlan plan = body != nullptr ? body->plan.instance(/*last=*/false) : JobPlan();
  plan.checkpoints = std::make_shared<CheckpointOptions>(std::move(options));
  return FlowAccess::planned(std::move(plan));
}

}  // namespace weft
