// Running a flow: its sources, lanes and sinks, in a strict scope.
//
// The sinks' chips are in that scope, and the rest in one inside it. The inner one is stopped when
// no sink wants any more, while a chip may still have work to do.
#include <algorithm>
#include <atomic>
#include <numeric>
#include <utility>

#include "runtime/chips/fusion.h"
#include "runtime/chips/recipe.h"
#include "runtime/core/channel/ending.h"
#include "runtime/core/scheduler/park.h"
#include "runtime/flow/layout.h"
#include "weft/core/scope.h"
#include "weft/core/spawn.h"

namespace weft::internal {
namespace {

constexpr std::size_t kMostLanes = 64;
constexpr std::size_t kChipBuffer = 1024;

struct Run {
  std::shared_ptr<Meters> meters;
  std::shared_ptr<Course> course = std::make_shared<Course>();
  std::size_t sinks = 0;
  std::atomic<std::size_t> sinks_ended = 0;
};

Task<> run_chip(Task<> chip, Meter* meter) {
  try {
    (co_await ScopeAwaiter(std::move(chip), {}, ScopeKind::kHidden)).IgnoreError();
  } catch (...) {
    meter->rethrow();
  }
}

// Each lane gets a slice of a round, so that the values stay in order.
Task<> deal(Layout::Source source, Endpoint<kRead> in) {
  const std::size_t lanes = source.outlets.size();
  std::vector<std::uint32_t> rows;
  while (const BatchPtr batch = co_await source.codec->read(in, source.per_lane * lanes)) {
    rows.resize(batch->size());
    std::iota(rows.begin(), rows.end(), 0);
    for (std::size_t lane = 0; lane < lanes; ++lane) {
      const std::size_t first = rows.size() * lane / lanes;
      const std::size_t count = rows.size() * (lane + 1) / lanes - first;
      Message message;
      if (count == rows.size()) {
        message.batch = batch->take();
      } else if (count > 0) {
        message.batch = batch->make_empty();
        message.batch->append(*batch, Rows(rows).subspan(first, count));
      }
      co_await send(source.outlets[lane], std::move(message), *source.meter);
    }
  }
  for (const Out<Message>& outlet : source.outlets) co_await outlet.write({nullptr, kEndOfTime});
}

// What is left of one lane's batch.
struct Rest {
  Nanos time() const { return batch->times[row]; }

  BatchPtr batch;
  std::size_t row = 0;
};

// A sink that is all plain functions has `links`, which are called from here. Any other reads
// `out`.
Task<> gather(Layout::Sink sink, std::vector<std::unique_ptr<Link>> links, Endpoint<kWrite> out,
              Run* run) {
  std::vector<Rest> rests;
  bool wanted = true;
  for (Nanos watermark = kNoTime; watermark != kEndOfTime;
       co_await Checkpoint(Worker::kQuantum / 4)) {
    for (const In<Message>& inlet : sink.inlets) {
      Message message = co_await inlet.read();
      watermark = std::max(watermark, message.watermark);
      if (message.batch != nullptr && message.batch->size() > 0)
        rests.push_back({std::move(message.batch)});
    }
    while (wanted && !rests.empty()) {
      const auto next =
          sink.by_time ? std::ranges::min_element(rests, {}, &Rest::time) : rests.begin();
      Batch& batch = *next->batch;
      const std::size_t from = next->row;
      next->row = sink.by_time && rests.size() > 1
                      ? std::ranges::upper_bound(batch.times, next->time()) - batch.times.begin()
                      : batch.size();
      sink.meter->values_in += static_cast<std::int64_t>(next->row - from);
      if (links.empty()) {
        wanted =
            co_await sink.codec->write(out, batch, from, next->row, /*survives=*/run->sinks > 1);
        if (!wanted && ++run->sinks_ended == run->sinks) run->course->unwanted.request_stop();
      } else {
        try {
          sink.codec->push(*links.back(), batch, from, next->row);
        } catch (...) {
          sink.meter->rethrow();
        }
      }
      if (next->row == batch.size()) rests.erase(next);
    }
    rests.clear();
    sink.meter->watermark = watermark;
  }
}

Task<> spawn_all(std::vector<Task<>> tasks) {
  for (Task<>& task : tasks) spawn(std::move(task));
  co_return;
}

Task<> start_chip(RecipePtr chip, AnyEndpoint pin, Meter* meter) {
  return run_chip(start_recipe(std::move(chip), {&pin, 1}), meter);
}

[[gnu::noinline]] std::size_t lanes_here() {
  return std::min(current_worker()->set().workers().size(), kMostLanes);
}

// Makes every task before any is spawned, so that a failure starts nothing.
Task<> start_job(Layout layout, Endpoint<kWrite> output, Run* run) {
  std::vector<Task<>> chips;
  std::vector<Task<>> tasks;
  run->sinks = layout.sinks.size();
  for (Layout::Sink& sink : layout.sinks) {
    const RecipePtr chip = std::move(sink.chip);
    auto links = chip != nullptr ? link_sink(chip) : decltype(link_sink(chip))();
    AnyEndpoint ends;
    if (chip == nullptr) {
      ends.out = std::exchange(output, {});
    } else if (links.empty()) {
      open_channel(ends.in, ends.out, kChipBuffer, sink.codec->ops, chip->site);
      if (run->sinks == 1) add_to_course(*ends.in.channel, run->course, 0);
      chips.push_back(start_chip(chip, {std::move(ends.in), {}}, sink.meter));
    }
    tasks.push_back(gather(std::move(sink), std::move(links), std::move(ends.out), run));
  }
  for (std::vector<Lane>& segment : layout.segments) {
    for (Lane& lane : segment) tasks.push_back(run_lane(std::move(lane)));
  }
  for (Layout::Source& source : layout.sources) {
    AnyEndpoint ends;
    open_channel(ends.in, ends.out, source.per_lane, source.codec->ops, source.chip->site);
    tasks.push_back(start_chip(std::move(source.chip), {{}, std::move(ends.out)}, source.meter));
    tasks.push_back(deal(std::move(source), std::move(ends.in)));
  }
  co_await spawn_all(std::move(chips));
  ScopeOptions options;
  options.stop_token = run->course->unwanted.get_token();
  (co_await ScopeAwaiter(spawn_all(std::move(tasks)), std::move(options), ScopeKind::kSource))
      .IgnoreError();
}

Task<> run_job(std::vector<NodePtr> sinks, flow::JobOptions options, Endpoint<kWrite> output) {
  Run run{std::make_shared<Meters>(std::move(options))};
  const std::unique_ptr<Meters, void (*)(Meters*)> running(run.meters.get(),
                                                           [](Meters* it) { it->ended = true; });
  Layout layout = lay_out(Outline(sinks), lanes_here(), *run.meters);
  sinks.clear();  // The chips may hold endpoints.
  Meters::publish(run.meters);
  ScopeOptions strictly;
  strictly.strict = true;
  (co_await ScopeAwaiter(start_job(std::move(layout), std::move(output), &run), strictly,
                         ScopeKind::kHidden))
      .IgnoreError();
}

class JobBody final : public Body {
 public:
  JobBody(std::vector<NodePtr> sinks, flow::JobOptions options)
      : sinks_(std::move(sinks)), options_(std::move(options)) {}

  Task<> start(std::span<AnyEndpoint> pins, bool last) override {
    return run_job(sinks_.instance(last), options_,
                   pins.empty() ? Endpoint<kWrite>() : std::move(pins.front().out));
  }

 private:
  Original<std::vector<NodePtr>> sinks_;
  const flow::JobOptions options_;
};

}  // namespace

RecipePtr flow_recipe(std::vector<NodePtr> sinks, flow::JobOptions options, const PinType* output) {
  return make_recipe(std::make_unique<JobBody>(std::move(sinks), std::move(options)),
                     {output, output != nullptr ? 1U : 0U},
                     Label("flow", output != nullptr ? "W*" : "").as(Role::kWaitingSource));
}

}  // namespace weft::internal
