// Connectors as a user writes them, and the checks that come with them.
#include <mutex>

#include "tests/flow/folder.h"
#include "weft/flow/connector.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;
using flow::Supply;
using Numbers = std::vector<std::int64_t>;
using Texts = std::vector<std::string>;

std::string text_of_number(std::int64_t it) { return std::to_string(it); }

// It gives blocks of up to three numbers. With a `slip`, its position is wrong by that.
class Counter final : public flow::SourceReader<Numbers> {
 public:
  Counter(const std::int64_t& end, int slip, Texts* told) : end_(end), slip_(slip), told_(told) {}

  Task<Supply> open(flow::Start start) override {
    if (start.position) flow::unpack(*start.position, next_);
    co_return Supply::kMore;
  }
  Task<flow::ReadResult> read(flow::Request /*request*/, flow::Output<Numbers>& out) override {
    Numbers block;
    for (; next_ < end_ && block.size() < 3; ++next_) block.push_back(next_);
    if (!block.empty()) out.add(std::move(block));
    co_return next_ >= end_ ? Supply::kEnded : Supply::kMore;
  }
  std::string position() const override { return flow::pack(next_ + (next_ > 0 ? slip_ : 0)); }
  Task<> saved(std::string position) override {
    std::int64_t at = 0;
    flow::unpack(position, at);
    if (told_ != nullptr) told_->push_back("saved " + std::to_string(at));
    co_return;
  }
  Task<> close() override {
    if (told_ != nullptr) told_->emplace_back("closed");
    co_return;
  }

 private:
  const std::int64_t& end_;
  const int slip_;
  Texts* const told_;
  std::int64_t next_ = 0;
};

Flow<std::string> count_to(const std::int64_t& end, int slip = 0, Texts* told = nullptr) {
  return flow::read_from<Numbers>(
             {"counter", "all"}, [=, &end] { return std::make_unique<Counter>(end, slip, told); }) |
         flow::decode<std::string>([](const Numbers& block, flow::Output<std::string>& out) {
           for (const std::int64_t it : block) out.add(std::to_string(it));
         });
}

struct Database {
  Numbers rows;
  std::map<std::string, std::string> marks;
};

class Inserter final : public flow::AtomicWriter<std::int64_t> {
 public:
  Inserter(Database& database, bool is_atomic) : database_(database), is_atomic_(is_atomic) {}

  Task<std::string> read_mark(std::string identity) override {
    co_return is_atomic_ ? database_.marks[identity] : "";
  }
  Task<bool> deliver(const flow::Delivery<std::int64_t>& it) override {
    if (is_atomic_ && database_.marks[it.identity] != it.old_mark) co_return false;
    database_.rows.insert(database_.rows.end(), it.values.begin(), it.values.end());
    database_.marks[it.identity] = it.new_mark;
    co_await yield();
    co_return true;
  }

 private:
  Database& database_;
  const bool is_atomic_;
};

Sink<std::int64_t> insert_into(Database& database, bool is_atomic = true,
                               const std::string& address = "rows") {
  return flow::write_atomically<std::int64_t>({"database", address}, [=, &database] {
    return std::make_unique<Inserter>(database, is_atomic);
  });
}

// It has one buffer, and so relies on getting no write between a prepare and its commit.
class TwoStepWriter final : public flow::SinkWriter<std::int64_t> {
 public:
  TwoStepWriter(Numbers& rows, bool forgets) : rows_(rows), forgets_(forgets) {}

  Task<> open(flow::Start start) override {
    if (start.position) flow::unpack(*start.position, committed_, buffer_);
    if (rows_.size() > committed_ + buffer_.size()) throw StatusError(absl::DataLossError("ahead"));
    co_return;
  }
  Task<> recover() override {
    if (forgets_) buffer_.clear();
    return commit();
  }
  Task<> write(flow::Values<std::int64_t> values) override {
    EXPECT_FALSE(is_prepared_);
    co_return void(buffer_.insert(buffer_.end(), values.begin(), values.end()));
  }
  Task<> prepare(flow::Next /*next*/) override { co_return void(is_prepared_ = true); }
  Task<> commit() override {
    co_await yield();
    if (rows_.size() == committed_) rows_.insert(rows_.end(), buffer_.begin(), buffer_.end());
    committed_ = rows_.size();
    buffer_.clear();
    is_prepared_ = false;
  }
  std::string position() const override { return flow::pack(committed_, buffer_); }

 private:
  Numbers& rows_;
  const bool forgets_;
  std::uint64_t committed_ = 0;
  Numbers buffer_;
  bool is_prepared_ = false;
};

struct Shelf {
  std::mutex mutex;
  std::map<std::string, std::string> pieces;
};

class ShelfStore final : public flow::PieceStore {
 public:
  ShelfStore(Shelf& shelf, bool overwrites) : shelf_(shelf), overwrites_(overwrites) {}

  Task<bool> put(std::string name, const std::string& bytes) override {
    const std::lock_guard hold(shelf_.mutex);
    if (overwrites_) shelf_.pieces.erase(name);
    co_return shelf_.pieces.emplace(name, bytes).second;
  }
  Task<std::optional<std::string>> get(std::string name) override {
    const std::lock_guard hold(shelf_.mutex);
    co_return shelf_.pieces.contains(name) ? std::optional(shelf_.pieces[name]) : std::nullopt;
  }
  Task<Texts> list() override {
    const std::lock_guard hold(shelf_.mutex);
    Texts names;
    for (const auto& [name, bytes] : shelf_.pieces) names.push_back(name);
    co_return names;
  }
  Task<> remove(Texts names) override {
    const std::lock_guard hold(shelf_.mutex);
    for (const std::string& name : names) shelf_.pieces.erase(name);
    co_return;
  }
  std::string describe() const override { return "the shelf"; }

 private:
  Shelf& shelf_;
  const bool overwrites_;
};

class Connectors : public InFolder {
 protected:
  static Flow<std::int64_t> up_to(int count) {
    return flow::generate(count, [](std::int64_t it) { return it; });
  }
  static Numbers numbers(int count) {
    const std::vector<int> all = iota(count);
    return {all.begin(), all.end()};
  }

  // Gives a job those values, and suspends it.
  absl::Status run_on(const Numbers& values, flow::CheckpointOptions options) {
    const flow::Inbox<std::int64_t> inbox({.can_replay = can_replay});
    for (const std::int64_t it : values) EXPECT_OK(inbox.push(it));
    const std::stop_source stop;
    stop.request_stop();
    options.stop_token = stop.get_token();
    options.on_warning = warnings.handler();
    return run(flow::checkpointed(inbox.values() | insert_into(database, true, address), options));
  }

  Database database;
  std::string address = "rows";
  bool can_replay = true;
  Reports warnings;
};

TEST_F(Connectors, TheCheckPassesASoundSourceAndFindsOneWhosePositionSlips) {
  const std::int64_t end = 900;
  Texts expected;
  std::ranges::transform(numbers(end), std::back_inserter(expected), text_of_number);
  EXPECT_OK(flow::check_source([&] { return count_to(end); }, expected, {.rounds = 6}));
  EXPECT_THAT(flow::check_source([&] { return count_to(end, 1); }, expected, {.rounds = 1000}),
              StatusIs(kInternal, "was lost"));
  EXPECT_THAT(flow::check_source([&] { return count_to(end, -1); }, expected, {.rounds = 1000}),
              StatusIs(kInternal, "came too often"));
}

TEST_F(Connectors, TheCheckPassesSoundSinksAndFindsOnesThatLoseOrRepeat) {
  const auto check = [&](const Sink<std::int64_t>& sink, int rounds) {
    return flow::check_sink([&](const Flow<std::int64_t>& in) { return in | sink; },
                            [&] { return database.rows; },
                            {.reset = [&] { database = {}; }, .rounds = rounds});
  };
  const auto two_step = [&](bool forgets) {
    return flow::write_to<std::int64_t>({"rows", "all"}, [this, forgets] {
      return std::make_unique<TwoStepWriter>(database.rows, forgets);
    });
  };
  EXPECT_OK(check(insert_into(database), 8));
  EXPECT_OK(check(two_step(false), 8));
  EXPECT_THAT(check(insert_into(database, false), 1000), StatusIs(kInternal, "failed its check"));
  EXPECT_THAT(check(two_step(true), 1000), StatusIs(kInternal, "failed its check"));
  EXPECT_THAT(check(chips::sink_to_list(&database.rows), 1000), StatusIs(kInternal, "repeated"));
}

TEST_F(Connectors, TheCheckPassesASoundStoreAndFindsOneThatOverwrites) {
  Shelf shelf;
  const flow::CheckOptions options = {.reset = [&] { shelf.pieces.clear(); }, .rounds = 4};
  EXPECT_OK(flow::check_store([&] { return std::make_unique<ShelfStore>(shelf, false); }, options));
  EXPECT_LE(shelf.pieces.size(), 2);
  EXPECT_THAT(flow::check_store([&] { return std::make_unique<ShelfStore>(shelf, true); }, options),
              StatusIs(kInternal, "whose name was taken"));
}

TEST_F(Connectors, ASourceIsToldWhatIsSafeAndMayNotGrowAfterItsEnd) {
  std::int64_t end = 5;
  Texts told;
  const flow::Job job = count_to(end, 0, &told) | flow::write_lines("out");
  EXPECT_OK(run(job));
  EXPECT_THAT(std::exchange(told, {}), ElementsAre("closed"));
  EXPECT_OK(run(flow::checkpointed(job, {"state", 1h})));
  EXPECT_THAT(std::exchange(told, {}), ElementsAre("saved 5", "closed"));
  end = 6;
  EXPECT_THAT(run(flow::checkpointed(job, {"state"})), StatusIs(kFailedPrecondition, "has gained"));
  EXPECT_THAT(told, IsEmpty());
}

TEST_F(Connectors, AnAtomicSinkGoesBackToASavepointOnlyIfTheJobMakesTheSameValues) {
  EXPECT_OK(run_on({1, 2}, {"state"}));
  EXPECT_OK(sync_wait(flow::keep_savepoint("state", "kept")));
  EXPECT_OK(run_on({3, 4}, {"state"}));
  const Database before = database;
  EXPECT_THAT(run_on({3}, {.folder = "untold", .start_from = "kept"}),
              StatusIs(kFailedPrecondition, "same_results"));
  const auto told = [](const char* folder) {
    return flow::CheckpointOptions{.folder = folder, .start_from = "kept", .same_results = true};
  };
  EXPECT_THAT(run_on({3, 0, 5}, told("other")), StatusIs(kDataLoss, "has not made the same"));
  can_replay = false;
  EXPECT_THAT(run_on({3}, told("again")), StatusIs(kFailedPrecondition, "cannot give its values"));
  can_replay = true;
  EXPECT_OK(run_on({3}, told("again")));
  EXPECT_OK(run_on({4, 5}, {"again"}));
  EXPECT_THAT(database.rows, ElementsAre(1, 2, 3, 4, 5));
  EXPECT_THAT(warnings.take(), AllOf(Not(IsEmpty()), testing::Each(HasSubstr("held back"))));
  database = before;
  EXPECT_THAT(run_on({6}, {"again"}), StatusIs(kFailedPrecondition, "restored"));
}

TEST_F(Connectors, ASinkThatIsAddedNeitherRepeatsNorHoldsBackWhatItsOutputHasHad) {
  address = "other";
  EXPECT_OK(run_on({1}, {"state"}));
  EXPECT_OK(sync_wait(flow::keep_savepoint("state", "kept")));
  address = "rows";
  EXPECT_OK(run_on({2}, {"state"}));
  const auto needs_discard = StatusIs(kFailedPrecondition, "CheckpointOptions::discard");
  EXPECT_THAT(run_on({2}, {.folder = "copy", .start_from = "kept", .same_results = true}),
              needs_discard);
  address = "other";
  EXPECT_OK(run_on({3}, {.folder = "state", .discard = {"write rows"}}));
  address = "rows";
  EXPECT_THAT(run_on({2}, {"state"}), needs_discard);
  EXPECT_OK(run_on({2}, {.folder = "state", .discard = {"write rows"}}));
  EXPECT_THAT(database.rows, ElementsAre(1, 2, 3, 2));
}

TEST_F(Connectors, ASinkThatWasAwayWhileTheJobMadeItsResultsAgainIsRefused) {
  EXPECT_OK(run_on({1}, {"state"}));
  EXPECT_OK(sync_wait(flow::keep_savepoint("state", "kept")));
  EXPECT_OK(run_on({2}, {"state"}));
  const flow::CheckpointOptions again = {
      .folder = "again", .start_from = "kept", .same_results = true};
  address = "other";
  EXPECT_OK(run_on({2}, again));
  address = "rows";
  EXPECT_THAT(run_on({3}, again), StatusIs(kFailedPrecondition, "was not a part of the job then"));
}

TEST_F(Connectors, WithoutCheckpointsASinkCommitsAtTheEndUnlessItsStreamFailed) {
  EXPECT_OK(run(up_to(1000) | insert_into(database)));
  EXPECT_EQ(database.rows, numbers(1000));
  const auto failing = [](Out<std::int64_t> out) -> Task<> {
    co_await out.write(1);
    out.fail(absl::UnavailableError("broken"));
  };
  EXPECT_THAT(run(chip(failing) | insert_into(database), {.virtual_time = true}),
              StatusIs(kUnavailable, "broken"));
  EXPECT_EQ(database.rows.size(), 1000);
}

TEST_F(Connectors, MisuseIsRefused) {
  const auto same = chips::function([](std::int64_t it) { return it; });
  const Sink<std::int64_t> nested = same | insert_into(database);
  EXPECT_THAT(run(flow::checkpointed(up_to(1) | nested, {"state"})),
              StatusIs(kInvalidArgument, "must follow the flow itself"));
  const auto none = [] { return std::unique_ptr<Counter>(); };
  EXPECT_THROW(flow::read_from<Numbers>({"counter", ""}, none), std::invalid_argument);
  EXPECT_THAT(run(flow::read_from<Numbers>({"counter", "a"}, none) | chips::sink<Numbers>()),
              StatusIs(kFailedPrecondition, "gave null"));
  const auto copy = [](std::int64_t it, flow::Output<std::int64_t>& out) { out.add(it); };
  EXPECT_THROW((void)(up_to(1) | flow::decode<std::int64_t>(copy)), std::invalid_argument);
}

// Partitions whose values are times. They never end.
using Topic = std::map<std::string, Numbers>;

class TopicReader final : public flow::PartitionedReader<Ms> {
 public:
  explicit TopicReader(const Topic& topic) : topic_(topic) {}

  Task<flow::PartitionList> list() override {
    flow::PartitionList listed;
    for (const auto& [name, times] : topic_) listed.names.push_back(name);
    co_return listed;
  }
  Task<flow::ReadResult> read(flow::Partition& partition, flow::Request request,
                              flow::Output<Ms>& out) override {
    const Numbers& times = topic_.at(partition.name);
    std::size_t next = std::stoul('0' + partition.position);
    for (; next < times.size() && out.size() < request.values; ++next) out.add(Ms(times[next]));
    partition.position = std::to_string(next);
    co_return next < times.size() ? Supply::kMore : Supply::kCaughtUp;
  }

 private:
  const Topic& topic_;
};

class Partitions : public InFolder {
 protected:
  // Runs `script` in virtual time, beside a job that counts the topic's times in tens.
  void run_beside(const flow::TimeOptions& options, const std::function<Task<>()>& script) {
    const std::stop_source stop;
    const auto times = flow::read_partitions<Ms>(
        {"topic", "times"}, [&] { return std::make_unique<TopicReader>(topic); });
    const flow::Job job = times | flow::filter([&](Ms /*any*/) { return ++read > 0; }) |
                          flow::timed([](Ms it) { return it; }, options).on_late([&](Ms it) {
                            late.push_back(it.count());
                          }) |
                          flow::key_by([](Ms /*any*/) { return 0; }) |
                          flow::aggregate(flow::tumbling(10ms), flow::count()) |
                          chips::procedure([&](const flow::Windowed<int, Ms, std::int64_t>& it) {
                            counts.push_back(it.value);
                          });
    const auto both = [&]() -> Task<> {
      spawn(flow::checkpointed(job, {.folder = "state", .stop_token = stop.get_token()}));
      co_await script();
      stop.request_stop();
    };
    EXPECT_OK(run(both, {.seed = 1, .virtual_time = true}));
  }

  Topic topic;
  Numbers counts;
  Numbers late;
  std::int64_t read = 0;
};

TEST_F(Partitions, EachHasItsOwnWatermarkThroughARestartAndANewOneStartsAtTheRests) {
  topic = {{"a", {1, 95}}, {"b", {2, 12}}};
  run_beside({.disorder = 0ms}, [&]() -> Task<> { co_await sleep_for(2s); });
  EXPECT_THAT(counts, ElementsAre(2));
  topic["a"].push_back(14);
  topic["b"].insert(topic["b"].end(), {15, 31});
  run_beside({.disorder = 0ms}, [&]() -> Task<> {
    co_await sleep_for(2s);
    EXPECT_THAT(counts, ElementsAre(2, 2));
    topic["c"] = {25, 33};
    co_await sleep_for(2s);
    topic["b"].push_back(99);
    co_await sleep_for(2s);
    EXPECT_THAT(counts, ElementsAre(2, 2));
    topic["c"].push_back(41);
    co_await sleep_for(2s);
  });
  EXPECT_THAT(counts, ElementsAre(2, 2, 2));
  EXPECT_THAT(late, ElementsAre(14, 25));
}

TEST_F(Partitions, TheLastWatermarkIsTheGreatestOfAllOnAnyWorkers) {
  std::filesystem::create_directory("in");
  append("in/a", "18\n44\n");
  append("in/b", "2\n");
  const auto start = [](int& /*state*/, const std::string& line, auto& context) {
    if (line == "18") context.set_timer(28ms);
  };
  const auto again = [](int& /*state*/, auto& context) {
    context.emit(context.time().count());
    context.set_timer(context.time() + 10ms);
  };
  expect_values(
      flow::read_lines("in") |
          flow::timed([](const std::string& it) { return Ms(std::stoi(it)); }, {.disorder = 0ms}) |
          flow::process<std::int64_t>(0, start, again),
      ElementsAre(28, 38, 48));
}

TEST_F(Partitions, AnEmptyOneHoldsTheRestBackOnlyUntilItIsIdle) {
  constexpr int kMany = 3'000'000;
  const auto all =
      std::views::iota(0, kMany) | std::views::transform([](int it) { return it / 1000; });
  topic = {{"empty", {}}, {"full", {all.begin(), all.end()}}};
  run_beside({.idle_after = 10s, .disorder = 0ms}, [&]() -> Task<> {
    co_await sleep_for(9s);
    EXPECT_THAT(counts, IsEmpty());
    EXPECT_LT(read, kMany / 2);
    co_await sleep_for(2s);
  });
  EXPECT_EQ(counts, Numbers(kMany / 10'000 - 1, 10'000));
  EXPECT_THAT(late, IsEmpty());
}

}  // namespace
}  // namespace weft::test
