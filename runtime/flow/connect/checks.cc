// What each kind of connector must show in its trials.
#include "weft/flow/connector/checks.h"

#include <algorithm>
#include <atomic>
#include <utility>

#include "runtime/flow/connect/trial.h"
#include "weft/core/internal/text.h"
#include "weft/core/pool.h"
#include "weft/core/wait.h"
#include "weft/flow/connector/sink.h"
#include "weft/flow/connector/tools.h"
#include "weft/flow/sources.h"

namespace weft {
namespace internal {
namespace {

using Texts = std::vector<std::string>;
using MakeStore = std::function<std::unique_ptr<flow::PieceStore>()>;

constexpr std::int64_t kNumbersInATrial = 3000;

// As a file would, it takes back what follows its position.
class TextsWriter final : public flow::SinkWriter<std::string> {
 public:
  explicit TextsWriter(Texts& texts) : texts_(texts) {}

  Task<> open(flow::Start start) override {
    if (start.position) flow::unpack(*start.position, safe_);
    co_return;
  }
  Task<> recover() override { co_return texts_.resize(safe_); }
  Task<> write(flow::Values<std::string> values) override {
    for (std::string& it : values) texts_.push_back(std::move(it));
    co_return;
  }
  Task<> prepare(flow::Next /*next*/) override { co_return void(safe_ = texts_.size()); }
  Task<> commit() override { co_return; }
  std::string position() const override { return flow::pack(safe_); }

 private:
  Texts& texts_;
  std::uint64_t safe_ = 0;
};

// The sink is `texts`, and is to have the `expected`, which are sorted.
Trial trial_of_source(const std::function<Flow<std::string>()>& make, Texts& texts,
                      const Texts& expected) {
  const auto make_job = [&make, &texts] {
    return make() | flow::write_to<std::string>({"check", "the check's output"}, [&texts] {
             return std::make_unique<TextsWriter>(texts);
           });
  };
  const auto fault = [&texts, &expected](bool has_finished) -> std::string {
    if (!has_finished) return {};
    std::ranges::sort(texts);
    const auto [found, wanted] = std::ranges::mismatch(texts, expected);
    if (found == texts.end() && wanted == expected.end()) return {};
    const bool is_lost = found == texts.end() || (wanted != expected.end() && *wanted < *found);
    return "it gave " + std::to_string(texts.size()) + " values for " +
           std::to_string(expected.size()) + ", and " + quoted(is_lost ? *wanted : *found) +
           (is_lost ? " was lost" : " came too often");
  };
  return {make_job, fault};
}

std::string fault_in(const std::vector<std::int64_t>& stored, bool has_finished) {
  std::int64_t next = 0;
  for (const std::int64_t it : stored) {
    if (it != next) {
      return "the output has " + std::to_string(it) + " where " + std::to_string(next) +
             " should be, so values were " + (it < next ? "repeated" : "lost");
    }
    ++next;
  }
  if (!has_finished || next == kNumbersInATrial) return {};
  return "the job gave OK, and the output has " + std::to_string(next) + " values of " +
         std::to_string(kNumbersInATrial);
}

void demand_of_store(bool holds, const char* rule) {
  if (holds) return;
  throw StatusError(absl::InternalError(std::string("weft: the store failed its check: ") + rule));
}

// Two objects stand for two processes.
Task<> check_pieces(const MakeStore* make) {
  const std::unique_ptr<flow::PieceStore> one = checked_connector((*make)());
  const std::unique_ptr<flow::PieceStore> other = checked_connector((*make)());
  co_await one->open(/*only_to_read=*/false);
  co_await other->open(/*only_to_read=*/false);
  demand_of_store((co_await one->list()).empty(), "it is not empty. Give the check a reset");
  demand_of_store(!co_await one->get("1"), "it gave a piece that was never put");
  std::string bytes(std::size_t{3} << 20, '\0');
  for (std::size_t i = 0; i < bytes.size(); ++i) bytes[i] = static_cast<char>(i * i >> 3);
  const std::string little("\0b", 2);
  demand_of_store(co_await one->put("1-a", bytes), "it refused a new piece");
  demand_of_store(co_await one->put("1", little), "it refused a new piece");
  demand_of_store(!co_await other->put("1", bytes), "it put a piece whose name was taken");
  demand_of_store(co_await other->put("10", little), "it refused a new piece");
  demand_of_store(co_await other->get("1-a") == bytes, "a piece of 3 MiB came back changed");
  demand_of_store(co_await other->get("1") == little, "a piece was changed by a second put");
  Texts names = co_await other->list();
  std::ranges::sort(names);
  demand_of_store(names == Texts{"1", "1-a", "10"}, "its list is not of just what was put");
  demand_of_store(co_await one->put("11", little), "it refused a new piece");
  demand_of_store((co_await one->list()).size() == 4, "its second list is out of date");
  const Texts first = {"1"};
  co_await other->remove(first);
  demand_of_store(co_await other->get("1-a") == bytes, "it removed more than it was asked to");
  demand_of_store(co_await other->get("10") == little, "it removed more than it was asked to");
}

absl::Status check_race(const MakeStore& make) {
  constexpr int kRivals = 4;
  constexpr int kNames = 20;
  std::atomic<int> won = 0;
  Pool pool({.threads = kRivals});
  for (int rival = 0; rival < kRivals; ++rival) {
    pool.spawn([&]() -> Task<> {
      const std::unique_ptr<flow::PieceStore> store = make();
      const std::string bytes = "a head";
      co_await store->open(/*only_to_read=*/false);
      for (int name = 100; name < 100 + kNames; ++name) {
        const bool is_stored = co_await store->put(std::to_string(name), bytes);
        won += is_stored ? 1 : 0;
      }
    });
  }
  absl::Status status = pool.wait();
  if (!status.ok() || won == kNames) return status;
  return absl::InternalError("weft: the store failed its check: rivals put " +
                             std::to_string(kNames) + " names, and " + std::to_string(won) +
                             " of their calls gave true");
}

absl::Status run_trials(const Trial& trial, const flow::CheckOptions& options) {
  if (options.rounds < 1) return absl::InvalidArgumentError("weft: a check needs a round");
  std::mt19937_64 random(options.seed);
  absl::Status status;
  for (int round = 0; round < options.rounds && status.ok(); ++round) {
    if (options.reset) options.reset();
    status = run_trial(trial, random);
  }
  return status;
}

}  // namespace
}  // namespace internal

absl::Status flow::check_source(const std::function<Flow<std::string>()>& make,
                                std::vector<std::string> expected, const CheckOptions& options) {
  std::ranges::sort(expected);
  internal::Texts texts;
  internal::Trial trial = internal::trial_of_source(make, texts, expected);
  trial.goes_back = options.goes_back;
  return internal::run_trials(trial, options);
}

absl::Status flow::check_sink(const std::function<Job(Flow<std::int64_t>)>& make,
                              const std::function<std::vector<std::int64_t>()>& stored,
                              const CheckOptions& options) {
  const auto numbers = generate(internal::kNumbersInATrial, [](std::int64_t it) { return it; });
  return internal::run_trials(
      {.make_job = [&] { return make(numbers); },
       .fault = [&](bool has_finished) { return internal::fault_in(stored(), has_finished); },
       .goes_back = options.goes_back},
      options);
}

absl::Status flow::check_store(const std::function<std::unique_ptr<PieceStore>()>& make,
                               const CheckOptions& options) {
  using namespace internal;
  if (options.reset) options.reset();
  absl::Status status = sync_wait(check_pieces(&make));
  if (status.ok()) status = check_race(make);
  if (!status.ok()) return status;
  const auto text_of = [](std::int64_t it) { return std::to_string(it); };
  Texts expected;
  for (std::int64_t it = 0; it < kNumbersInATrial; ++it) expected.push_back(text_of(it));
  std::ranges::sort(expected);
  Texts texts;
  const std::function<Flow<std::string>()> source = [&] {
    return generate(kNumbersInATrial, text_of);
  };
  Trial trial = trial_of_source(source, texts, expected);
  trial.make_store = make;
  CheckOptions own = options;
  own.reset = [&] {
    texts.clear();
    if (options.reset) options.reset();
  };
  return run_trials(trial, own);
}

}  // namespace weft
