// The simulator of flows. A seed chooses a graph of operators and its inputs; and for each run, the
// lanes, the sizes of rounds and pieces, the schedule, and when it is checkpointed, suspended,
// crashed or failed by the disk. Between runs the job may be upgraded, or moved to a savepoint. The
// output must be the model's, line for line, and the values alive at once within a bound.
//
// Most seeds run on one thread in virtual time, and so repeat exactly. The rest run on a pool, for
// ThreadSanitizer.
#include <unistd.h>

#include <array>
#include <chrono>
#include <deque>
#include <filesystem>
#include <optional>
#include <stop_token>
#include <string>

#include "runtime/core/scheduler/worker.h"
#include "stress/flow_graph.h"
#include "stress/flow_model.h"
#include "stress/flow_sinks.h"
#include "tests/flow/disk_faults.h"
#include "weft/flow/checkpoint.h"

namespace stress {
namespace {

namespace flow = weft::flow;
namespace fs = std::filesystem;
using namespace std::chrono_literals;
using weft::internal::FlowAccess;
using weft::internal::Sizes;

// From 1 to 2 to the power of `most_bits`, with small numbers as likely as large.
std::size_t of_any_size(Random& random, int most_bits) {
  return 1 + random.below(1 << random.between(0, most_bits));
}

[[gnu::noinline]] void advance_time(std::chrono::nanoseconds by) {
  weft::internal::current_worker()->set().advance_virtual_time(weft::now() + by);
}

class Simulation {
 public:
  Simulation(std::uint64_t seed, bool on_pool)
      : random_(seed), on_pool_(on_pool), checkpointed_(!random_.one_in(3)) {}
  ~Simulation() { fs::remove_all(folder_); }
  Simulation(const Simulation&) = delete;
  Simulation& operator=(const Simulation&) = delete;

  // Gives a digest of all that happened, and when.
  std::uint64_t run() {
    constexpr int kMostUpsets = 10;
    fs::create_directories(folder_ + "/a");
    FlowGraph graph = next_edition();
    story_ = graph.description;
    for (int upsets = checkpointed_ ? random_.below(kMostUpsets) : 0; !finished_; --upsets) {
      run_once(graph, upsets > 0 ? static_cast<Upset>(random_.between(1, 3)) : Upset::kNone);
      for (CheckedSink& sink : sinks_) expect_nothing(sink.check_run());
      if (finished_) break;
      if (random_.one_in(6)) move_to_savepoint();
      if (random_.one_in(3)) lose_power();
      if (random_.one_in(2) || may_have_finished()) graph = next_edition();
    }
    for (const CheckedSink& sink : sinks_) expect_nothing(sink.check_end());
    return trace_;
  }

 private:
  enum class Upset : std::uint8_t { kNone, kCrash, kSuspension, kDiskFault };

  void expect_nothing(const std::string& fault) const { check(fault.empty(), fault + story_); }

  // A job that has finished may gain nothing.
  bool may_have_finished() const { return stored_the_end_ || has_unreported_checkpoint(); }
  bool has_unreported_checkpoint() const { return fs::exists(head_at(newest_ + 1)); }
  std::string head_at(std::uint64_t number) const {
    return state_ + "/checkpoint-" + std::to_string(number);
  }

  FlowGraph next_edition() {
    edition_ = {edition_.number + 1, random_.seed(), random_.one_in(3) && !may_have_finished()};
    story_ += "\nedition " + std::to_string(edition_.number) + (edition_.has_extra ? "+" : "");
    std::size_t count = 0;
    const auto make_sink = [&](std::vector<std::string> lines, bool ordered) {
      if (count == sinks_.size()) {
        sinks_.emplace_back(random_, checkpointed_, folder_ + "/out" + std::to_string(count),
                            std::move(lines), ordered);
      }
      return sinks_[count++].sink();
    };
    return {graph_seed_, edition_, folder_, checkpointed_, make_sink};
  }

  void move_to_savepoint() {
    if (newest_ == 0 || damaged_ || may_have_finished()) return;
    story_ += "\nfrom a savepoint";
    savepoint_ = state_ + "-kept";
    const absl::Status status =
        weft::sync_wait(flow::keep_savepoint(state_, savepoint_), {.seed = 0});
    check(status.ok(), status.ToString() + story_);
    state_ += "-next";
    newest_ = 0;
  }

  Sizes some_sizes() {
    if (random_.one_in(10)) return {.lanes = on_pool_ ? 0 : of_any_size(random_, 3)};
    return {.lanes = on_pool_ && random_.one_in(2) ? 0 : of_any_size(random_, 3),
            .round_values = of_any_size(random_, 8) + 3,
            .round_bytes = 256 * of_any_size(random_, 8),
            .piece_bytes = 256 * of_any_size(random_, 6),
            .flight_bytes = 1024 * of_any_size(random_, 10),
            .ahead_bytes = 64 * of_any_size(random_, 12),
            .slice_bytes = 32 * of_any_size(random_, 7)};
  }

  void run_once(const FlowGraph& graph, Upset upset) {
    const Sizes sizes = some_sizes();
    const std::stop_source crash;
    const std::stop_source suspend;
    flow::Job job =
        FlowAccess::planned({.sinks = graph.sinks, .options = {.view = view_}, .sizes = sizes});
    if (checkpointed_) job = flow::checkpointed(job, checkpoints(graph, suspend.get_token()));
    story_ += "\nrun on " + std::to_string(sizes.lanes) + " lanes, rounds of " +
              std::to_string(sizes.round_values) + ", pieces of " +
              std::to_string(sizes.piece_bytes) + " bytes, upset " +
              std::to_string(static_cast<int>(upset));
    if (upset == Upset::kDiskFault) {
      constexpr std::array kCalls = {"open", "read",     "remove", "rename",
                                     "sync", "truncate", "write"};
      weft::test::fail_disk_after(static_cast<int>(of_any_size(random_, 5)) - 1,
                                  kCalls[random_.below(kCalls.size())]);
    }
    const std::stop_source ending = upset == Upset::kCrash        ? crash
                                    : upset == Upset::kSuspension ? suspend
                                                                  : std::stop_source();
    Census::peak = Census::alive.load();
    const absl::Status status = on_pool_ ? run_on_pool(job, crash.get_token(), ending)
                                         : run_by_seed(job, crash.get_token(), ending);
    const bool disk_failed = weft::test::mend_disk();
    check(status.ok() || (absl::IsCancelled(status) && crash.stop_requested()) ||
              (absl::IsResourceExhausted(status) && disk_failed),
          status.ToString() + story_);
    finished_ = status.ok() && (!suspend.stop_requested() || stored_the_end_);
    check_memory(graph, sizes);
  }

  flow::CheckpointOptions checkpoints(const FlowGraph& graph, std::stop_token suspend) {
    return {.folder = state_,
            .every = std::chrono::microseconds((on_pool_ ? 500 : 100) * of_any_size(random_, 6)),
            .stop_token = std::move(suspend),
            .on_saved =
                [this](const flow::Saved& saved) {
                  trace_ = model::mix(trace_, saved.number + saved.bytes);
                  stored_the_end_ = saved.finished;
                  newest_ = saved.number;
                },
            .on_warning = ignore,
            .discard = {Edition::kExtra},
            .upgrades = graph.upgrades,
            .start_from = savepoint_};
  }

  // What `deduplicate` has of a key, if anything, is that it has seen it.
  void look_at_state(int key) const {
    const auto seen = view_.get<bool>(Edition::kExtra, key);
    check(seen.ok() ? seen->value_or(true)
                    : absl::IsUnavailable(seen.status()) ||
                          (absl::IsNotFound(seen.status()) && !edition_.has_extra),
          seen.status().ToString() + story_);
  }

  absl::Status run_by_seed(const flow::Job& job, const std::stop_token& crash,
                           const std::stop_source& ending) {
    constexpr std::size_t kMostTurns = 20'000'000;
    const std::size_t upset_at = of_any_size(random_, 12);
    const std::chrono::microseconds tick(of_any_size(random_, random_.one_in(4) ? 10 : 4));
    std::optional<absl::Status> status;
    const auto keep_time = [&]() -> weft::Task<> {
      std::size_t turns = 0;
      for (; !status; ++turns) {
        if (turns == upset_at) ending.request_stop();
        if (turns == kMostTurns)
          fail("the job hangs" + story_ + '\n' + weft::dump({.max_fibres = 60}));
        if (turns % 256 == 0) look_at_state(static_cast<int>(turns / 256 % 5));
        advance_time(tick);
        co_await weft::yield();
      }
      trace_ = model::mix(trace_, turns);
    };
    const auto top = [&]() -> weft::Task<> {
      weft::spawn(keep_time);
      status = co_await weft::scope(job, {.stop_token = crash});
    };
    const absl::Status whole =
        weft::run(top, {.seed = random_.seed(), .virtual_time = true, .strict = true});
    check(whole.ok(), whole.ToString() + story_);
    return *status;
  }

  absl::Status run_on_pool(const flow::Job& job, const std::stop_token& crash,
                           const std::stop_source& ending) {
    weft::Pool pool({.threads = some_workers(random_), .strict = true});
    absl::Status status;
    pool.spawn(
        [&]() -> weft::Task<> { status = co_await weft::scope(job, {.stop_token = crash}); });
    absl::Status whole = pool.wait_for(std::chrono::microseconds(100 * of_any_size(random_, 9)));
    for (int key = 0; key < 5; ++key) look_at_state(key);
    ending.request_stop();
    if (absl::IsDeadlineExceeded(whole)) whole = pool.wait();
    check(whole.ok(), whole.ToString() + story_);
    return status;
  }

  // Each lane of each stage may have a few pieces and rounds, in it and on their way.
  void check_memory(const FlowGraph& graph, const Sizes& sizes) const {
    constexpr std::size_t kLeastItemBytes = 64;
    constexpr std::size_t kInFlight = 8;
    constexpr std::size_t kInAChipsChannel = 130;
    if (sizes.lanes == 0) return;
    const std::size_t in_a_lane = sizes.piece_bytes / kLeastItemBytes + sizes.round_values + 2;
    const std::size_t most =
        graph.kept_values + graph.stages * (sizes.lanes * kInFlight * in_a_lane + kInAChipsChannel);
    check(std::cmp_less_equal(Census::peak.load(), most), std::to_string(Census::peak) +
                                                              " values were alive at once, over " +
                                                              std::to_string(most) + story_);
  }

  // Output that was not synced may be anything; and once, the newest checkpoint is damaged.
  void lose_power() {
    // A job that has stored its end leaves its output alone.
    if (may_have_finished()) return;
    story_ += "\npower lost";
    for (const CheckedSink& sink : sinks_) sink.tear();
    if (newest_ < 2 || std::exchange(damaged_, true) || !fs::exists(head_at(newest_ - 1))) return;
    fs::resize_file(head_at(newest_), random_.below(60));
  }

  Random random_;
  const bool on_pool_;
  const bool checkpointed_;
  const std::string folder_ =
      (fs::is_directory("/dev/shm") && access("/dev/shm", W_OK) == 0 ? fs::path("/dev/shm")
                                                                     : fs::temp_directory_path()) /
      ("weft-flows-" + std::to_string(10'000'000 + getpid()));
  const std::uint64_t graph_seed_ = random_.seed();
  Edition edition_ = {.number = -1};
  std::string state_ = folder_ + "/a/b/state";
  std::string savepoint_;
  flow::StateView view_;
  std::deque<CheckedSink> sinks_;
  std::string story_;
  std::uint64_t trace_ = 0;
  std::uint64_t newest_ = 0;
  bool stored_the_end_ = false;
  bool finished_ = false;
  bool damaged_ = false;
};

void flows_round(Random& random) {
  const std::uint64_t seed = random.seed();
  const bool on_pool = random.one_in(4);
  const std::uint64_t trace = Simulation(seed, on_pool).run();
  if (on_pool || !random.one_in(8)) return;
  check(Simulation(seed, false).run() == trace, "the seed did not repeat");
}

}  // namespace
}  // namespace stress

int main(int argc, char** argv) { return stress::run_rounds(argc, argv, stress::flows_round); }
