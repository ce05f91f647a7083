// A user's `PartitionedReader`, as one `Reader`. It chooses which partition to read, and tells each
// `timed` of them through `PartitionNews`.
#include <algorithm>
#include <atomic>
#include <map>
#include <optional>
#include <set>
#include <tuple>
#include <utility>

#include "runtime/flow/connect/sources.h"
#include "runtime/flow/partition_times.h"
#include "weft/io/time.h"

namespace weft::internal {
namespace {

class PartitionReader final : public Reader {
  using Span = std::chrono::nanoseconds;

 public:
  PartitionReader(std::unique_ptr<AnyPartitions> own, flow::SourceOptions options)
      : own_(std::move(own)), options_(std::move(options)) {
    stop_token = options_.stop_token;
  }

  void add_timing(std::shared_ptr<PartitionTimes> times) override {
    if (!times->idle_after.is_infinite())
      longest_patience_ = std::max(longest_patience_, times->idle_after.nanoseconds());
    timings_.push_back(std::move(times));
  }

  Task<> open(flow::Start start) override {
    has_checkpoints_ = start.from != flow::Start::From::kNoCheckpoints;
    if (start.position) start.position = take_over(SavedPartitions::from(*start.position));
    wake_ = std::exchange(start.wake, [woken = woken_, wake = start.wake] {
      *woken = true;
      wake();
    });
    co_await own_->open(std::move(start));
    co_await list();
    if (had_ended && !live_.empty()) refuse_more_after_end(options_.address);
    if (had_ended) state = State::kEnded;
    take_stock();
  }

  Task<Portion> read(flow::Request request) override {
    // So that a barrier is not kept waiting.
    constexpr int kMostReads = 256;
    if (stop_token.stop_requested()) {
      state = State::kStopped;
      co_return Portion();
    }
    if (reads_left_ == 0) co_await plan_reads();
    Portion portion;
    bool is_busy = false;
    for (int reads = 0; reads < kMostReads && !queue_.empty() && !portion.batch; ++reads) {
      const Candidate next = queue_.front();
      Live& it = live_[next.place];
      portion = co_await read_from(it, request, next.has_spoken);
      is_busy |= it.has_backlog || it.partition.ended;
      if (it.has_backlog && goes_in_order()) break;
      std::ranges::pop_heap(queue_, std::greater());
      queue_.pop_back();
      if (it.has_backlog) break;
    }
    const bool has_news = portion.batch != nullptr || news_.is_first || !news_.opened.empty() ||
                          !news_.ended.empty() || !news_.quiet.empty();
    if (has_news) portion.news = take_news();
    has_backlog |= is_busy;
    const bool was_fresh = std::exchange(is_plan_fresh_, false);
    reads_left_ = queue_.empty() ? 0 : reads_left_ - 1;
    if (reads_left_ > 0) co_return portion;
    take_stock();
    if (was_fresh && queue_.empty() && portion.batch == nullptr && !is_busy &&
        state == State::kOpen)
      portion.wait = next_look() - now();
    co_return portion;
  }

  std::shared_ptr<const PartitionNews> news_for_barrier() override {
    news_.has_barrier = true;
    return take_news();
  }

  std::string position() const override {
    SavedPartitions saved{own_->position(), last_id_};
    for (const Live& it : live_) saved.all.push_back({it.id, it.partition});
    for (const auto& [name, it] : ended_) saved.all.push_back({it.id, {name, it.position, true}});
    return to_bytes(saved.own, saved.last_id, saved.all);
  }

  Task<> saved(std::string position) override {
    std::vector<flow::Partition> partitions;
    for (SavedPartitions::One& it : SavedPartitions::from(position).all) {
      const auto ended = it.partition.ended ? ended_.find(it.partition.name) : ended_.end();
      if (ended != ended_.end()) ended->second.may_be_forgotten = true;
      partitions.push_back(std::move(it.partition));
    }
    co_await own_->saved(std::move(partitions));
  }

  Task<> close() override { return own_->close(); }

 private:
  struct Live {
    std::uint64_t id;
    flow::Partition partition;
    bool has_backlog = true;
    bool has_caught_up = false;
    TimePoint due = {};
    TimePoint looked_at = {};
    std::uint64_t turn = 0;  // Its last.
    // What it is asked for until it has a watermark, since it may be far ahead.
    std::size_t sample = 16;
    Span quiet = {};
    Span quiet_at_values = {};
    Span quiet_told = {};
  };

  struct Ended {
    std::uint64_t id;
    std::string position;
    bool may_be_forgotten;
  };

  // The least is read first.
  struct Candidate {
    auto operator<=>(const Candidate&) const = default;

    Nanos watermark;
    std::uint64_t turn;
    std::size_t place;
    bool has_spoken;
  };

  // Gives the reader's own position.
  std::string take_over(SavedPartitions saved) {
    last_id_ = saved.last_id;
    for (auto& [id, partition] : saved.all) {
      if (partition.ended) {
        ended_[partition.name] = {id, std::move(partition.position), false};
      } else {
        add(id, std::move(partition));
      }
    }
    return std::move(saved.own);
  }

  void add(std::uint64_t id, flow::Partition partition) {
    live_names_.insert(partition.name);
    live_.push_back({id, std::move(partition)});
    news_.opened.push_back(id);
  }

  Task<> list() {
    constexpr std::size_t kMostPartitions = 100'000;
    const flow::PartitionList listed = co_await own_->list();
    next_list_ = options_.list_every.after(now());
    is_final_ = listed.is_final;
    if (listed.names.size() > kMostPartitions) {
      throw StatusError(absl::ResourceExhaustedError("weft: " + options_.address + " has over " +
                                                     std::to_string(kMostPartitions) +
                                                     " files or partitions to read at once"));
    }
    for (const std::string& name : listed.names) {
      if (!live_names_.contains(name) && !ended_.contains(name)) add(++last_id_, {name});
    }
    if (ended_.empty()) co_return;
    const std::set<std::string_view> names(listed.names.begin(), listed.names.end());
    std::erase_if(ended_, [&](const auto& it) {
      return it.second.may_be_forgotten && !names.contains(it.first);
    });
  }

  bool goes_in_order() const { return timings_.empty() && options_.in_order; }

  // Queues those that are due, and are not too far ahead. That looks at them all, so with many, it
  // serves for several reads.
  Task<> plan_reads() {
    constexpr std::size_t kPartitionsForARead = 128;
    if (!is_final_ && now() >= next_list_) co_await list();
    reads_left_ = 1 + live_.size() / kPartitionsForARead;
    is_plan_fresh_ = true;
    std::vector<PartitionTimes::Standing> standings(live_.size());
    for (std::size_t i = 0; i < live_.size(); ++i) standings[i].id = live_[i].id;
    std::vector<bool> is_wanted(live_.size(), false);
    bool has_room = true;
    for (auto times = timings_.rbegin(); times != timings_.rend(); ++times) {
      has_room &= (*times)->look_up(standings, wake_);
      for (std::size_t i = 0; i < live_.size(); ++i)
        is_wanted[i] = is_wanted[i] || standings[i].is_awaited;
    }
    has_room |= is_awaited && !has_caught_up;
    const bool was_woken = woken_->exchange(false);
    const TimePoint time = now();
    queue_.clear();
    for (std::size_t i = 0; i < live_.size(); ++i) {
      Live& it = live_[i];
      if (was_woken) it.due = {};
      if (it.due > time || (!has_room && !is_wanted[i])) continue;
      queue_.push_back({standings[i].watermark, goes_in_order() ? 0 : it.turn, i,
                        standings[i].has_spoken || timings_.empty() || live_.size() == 1});
    }
    std::ranges::make_heap(queue_, std::greater());
  }

  Task<Portion> read_from(Live& it, flow::Request request, bool has_spoken) {
    if (!has_spoken && it.sample < request.values)
      request.values = std::exchange(it.sample, 4 * it.sample);
    const TimePoint before = now();
    Fetched fetched = co_await own_->read(it.partition, request);
    const flow::Supply supply = fetched.result.supply;
    wants_checkpoint |= fetched.result.wants_checkpoint;
    Portion portion = portion_of(std::move(fetched));
    const bool is_empty = portion.batch == nullptr && supply != flow::Supply::kMore;
    if (is_empty && !it.has_backlog) add_quiet(it, before - it.looked_at);
    it.looked_at = now();
    if (is_empty) poll_time_ += (it.looked_at - before - poll_time_) / 16;
    // Or else polling the first few would leave no time for the rest.
    const Span pause =
        std::max(options_.poll.nanoseconds(), 2 * (std::ssize(live_) - 1) * poll_time_);
    it.due = is_empty ? it.looked_at + pause : TimePoint();
    it.turn = ++turns_;
    it.has_backlog = supply == flow::Supply::kMore;
    it.has_caught_up |= supply == flow::Supply::kCaughtUp;
    it.partition.ended = supply == flow::Supply::kEnded;
    if (portion.batch != nullptr) news_.of_values = {it.id, it.quiet_at_values = it.quiet};
    co_return portion;
  }

  void add_quiet(Live& it, Span more) {
    it.quiet += more;
    if (std::max(it.quiet_told - it.quiet_at_values, Span()) >= longest_patience_) return;
    news_.quiet.push_back({it.id, it.quiet_told = it.quiet});
  }

  std::shared_ptr<const PartitionNews> take_news() {
    PartitionNews news = std::exchange(news_, {});
    return timings_.empty() ? nullptr : std::make_shared<const PartitionNews>(std::move(news));
  }

  // The news of an end goes with a later round than the last values. Even the last must be sent,
  // since it takes the watermark to the greatest of all.
  void take_stock() {
    for (Live& it : live_) {
      if (!it.partition.ended) continue;
      news_.ended.push_back(it.id);
      live_names_.erase(it.partition.name);
      ended_[it.partition.name] = {it.id, std::move(it.partition.position), !has_checkpoints_};
    }
    std::erase_if(live_, [](const Live& it) { return it.partition.ended; });
    has_backlog = std::ranges::any_of(live_, &Live::has_backlog);
    std::ranges::sort(news_.ended);
    has_caught_up |= std::ranges::all_of(live_, &Live::has_caught_up);
    if (is_final_ && live_.empty() && news_.ended.empty() && !news_.is_first) state = State::kEnded;
  }

  // Those that are overdue are held back, and a `timed` will wake it for them.
  TimePoint next_look() const {
    const TimePoint time = now();
    TimePoint next = is_final_ ? options_.poll.after(time) : next_list_;
    for (const Live& it : live_) {
      next = std::min(next, it.due > time ? it.due : options_.poll.after(time));
    }
    return next;
  }

  const std::unique_ptr<AnyPartitions> own_;
  const flow::SourceOptions options_;
  std::vector<std::shared_ptr<PartitionTimes>> timings_;  // It goes by the first one's order.
  Span longest_patience_ = {};
  std::function<void()> wake_;
  const std::shared_ptr<std::atomic<bool>> woken_ = std::make_shared<std::atomic<bool>>();
  bool has_checkpoints_ = false;
  bool is_final_ = false;
  std::vector<Candidate> queue_;  // A heap.
  std::size_t reads_left_ = 0;    // Until it is made again.
  bool is_plan_fresh_ = false;    // It was made in this call of `read`.
  Span poll_time_ = {};           // About what a read takes that gives nothing.
  TimePoint next_list_;
  std::uint64_t last_id_ = 0;
  std::uint64_t turns_ = 0;
  std::vector<Live> live_;  // By their ids.
  std::set<std::string> live_names_;
  std::map<std::string, Ended> ended_;
  PartitionNews news_ = {.is_first = true};  // For the next round.
};

}  // namespace

SavedPartitions SavedPartitions::from(std::string_view position) {
  SavedPartitions it;
  Loader{position}(it.own, it.last_id, it.all);
  return it;
}

Inputs partitions_node(flow::SourceOptions options,
                       std::function<std::unique_ptr<AnyPartitions>()> make) {
  SourceOperator op = source_operator(options);
  op.has_partitions = true;
  op.make_reader = [options, make = std::move(make)] {
    return std::make_shared<PartitionReader>(make(), options);
  };
  return source_node(options, std::move(op));
}

}  // namespace weft::internal
