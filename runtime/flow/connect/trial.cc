#include "runtime/flow/connect/trial.h"

#include <array>
#include <chrono>
#include <map>
#include <thread>
#include <utility>

#include "weft/core/pool.h"
#include "weft/core/scope.h"
#include "weft/flow/connector/store.h"

namespace weft::internal {
namespace {

using Pieces = std::map<std::string, std::string>;

constexpr const char* kStagedCrash = "a crash that the check has staged";

bool names_a_head(const std::string& name) { return name.find('-') == std::string::npos; }

class PiecesInMemory final : public flow::PieceStore {
 public:
  explicit PiecesInMemory(Pieces& pieces) : pieces_(pieces) {}

  Task<bool> put(std::string name, const std::string& bytes) override {
    co_return pieces_.emplace(name, bytes).second;
  }
  Task<std::optional<std::string>> get(std::string name) override {
    co_return pieces_.contains(name) ? std::optional(pieces_[name]) : std::nullopt;
  }
  Task<std::vector<std::string>> list() override {
    std::vector<std::string> names;
    for (const auto& [name, bytes] : pieces_) names.push_back(name);
    co_return names;
  }
  Task<> remove(std::vector<std::string> names) override {
    for (const std::string& name : names) pieces_.erase(name);
    co_return;
  }
  std::string describe() const override { return "the check's memory"; }

 private:
  Pieces& pieces_;
};

// It calls `around(is_stored)` before and after each head.
class WatchedStore final : public flow::PieceStore {
 public:
  WatchedStore(std::unique_ptr<flow::PieceStore> own, std::function<void(bool)> around)
      : own_(std::move(own)), around_(std::move(around)) {}

  Task<> open(bool only_to_read) override { return own_->open(only_to_read); }
  Task<bool> put(std::string name, const std::string& bytes) override {
    if (names_a_head(name)) around_(false);
    const bool is_stored = co_await own_->put(name, bytes);
    if (names_a_head(name)) around_(true);
    co_return is_stored;
  }
  Task<std::optional<std::string>> get(std::string name) override { return own_->get(name); }
  Task<std::vector<std::string>> list() override { return own_->list(); }
  Task<> remove(std::vector<std::string> names) override { return own_->remove(names); }
  std::string describe() const override { return own_->describe(); }

 private:
  const std::unique_ptr<flow::PieceStore> own_;
  const std::function<void(bool)> around_;
};

class TrialRunner {
 public:
  TrialRunner(const Trial& trial, std::mt19937_64& random) : trial_(trial), random_(random) {}

  absl::Status run() {
    constexpr int kMostUpsets = 8;
    for (int upsets = 1 + below(kMostUpsets); !has_finished_; --upsets) {
      const auto upset = upsets > 0 ? static_cast<Upset>(1 + below(4)) : Upset::kNone;
      const absl::Status status = run_once(upset);
      const bool is_refused =
          has_gone_back_ && (absl::IsDataLoss(status) || absl::IsFailedPrecondition(status));
      const bool is_staged = status.message().find(kStagedCrash) != std::string::npos ||
                             (upset == Upset::kCancelled && absl::IsCancelled(status));
      if (!status.ok() && !is_refused && !is_staged) return failure(status.ToString());
      has_finished_ &= status.ok();
      const std::string fault = trial_.fault(has_finished_);
      if (!fault.empty()) return failure(fault);
      if (is_refused) break;
      if (trial_.goes_back && !has_finished_ && below(6) == 0) damage_latest();
    }
    return absl::OkStatus();
  }

 private:
  enum class Upset : std::uint8_t { kNone, kCancelled, kSuspended, kFailsBefore, kFailsAfter };

  int below(int limit) { return static_cast<int>(random_() % limit); }

  absl::Status failure(const std::string& what) const {
    return absl::InternalError("weft: the connector failed its check: " + what +
                               ". The runs were:" + story_);
  }

  absl::Status run_once(Upset upset) {
    constexpr std::array kSaid = {"to its end", "cancelled after", "suspended after",
                                  "failed before", "failed just after"};
    constexpr std::array kWorkers = {1, 2, 7};
    const int workers = kWorkers[below(kWorkers.size())];
    const int at = 1 + below(1 << below(5));
    const std::chrono::microseconds delay(below(1 << below(12)));
    story_ += "\n  on " + std::to_string(workers) + " workers, " + kSaid[static_cast<int>(upset)];
    if (upset != Upset::kNone) story_ += " its checkpoint " + std::to_string(at);

    std::atomic<int> heads = 0;
    const auto around = [&](bool is_stored) {
      const int count = is_stored ? heads.load() : ++heads;
      if (count == at && upset == (is_stored ? Upset::kFailsAfter : Upset::kFailsBefore))
        throw StatusError(absl::InternalError(kStagedCrash));
    };
    const std::stop_source cancel;
    const std::stop_source suspend;
    const flow::Job job = checkpointed_job(upset != Upset::kNone, around, suspend.get_token());
    absl::Status status;
    Pool pool({.threads = workers, .strict = true});
    pool.spawn([&]() -> Task<> {
      ScopeOptions options;
      options.stop_token = cancel.get_token();
      status = co_await scope(job, std::move(options));
    });
    // A job that has nothing new stores no checkpoint.
    const auto at_last = std::chrono::steady_clock::now() + std::chrono::seconds(1);
    while ((upset == Upset::kCancelled || upset == Upset::kSuspended) &&
           absl::IsDeadlineExceeded(pool.wait_for(std::chrono::microseconds(100)))) {
      if (heads < at && std::chrono::steady_clock::now() < at_last) continue;
      std::this_thread::sleep_for(delay);
      (upset == Upset::kCancelled ? cancel : suspend).request_stop();
      break;
    }
    const absl::Status whole = pool.wait();
    has_finished_ |= !suspend.stop_requested();
    return whole.ok() ? status : whole;
  }

  flow::Job checkpointed_job(bool is_upset, const std::function<void(bool)>& around,
                             std::stop_token suspend) {
    JobPlan plan = FlowAccess::plan(trial_.make_job());
    plan.sizes.round_values = std::size_t{1} << (is_upset ? below(7) : 4 + below(10));
    const auto make_store = [this, around] {
      return std::make_unique<WatchedStore>(
          trial_.make_store ? trial_.make_store() : std::make_unique<PiecesInMemory>(pieces_),
          around);
    };
    return flow::checkpointed(
        FlowAccess::planned(std::move(plan)),
        {.every = std::chrono::microseconds(is_upset ? 1 << below(10) : 20'000),
         .store = flow::store_in(make_store),
         .stop_token = std::move(suspend),
         .on_saved = [this](const flow::Saved& it) { has_finished_ = it.finished; },
         .on_warning = [](const absl::Status& /*any*/) {}});
  }

  void damage_latest() {
    std::map<std::uint64_t, std::string*> heads;
    for (auto& [name, bytes] : pieces_) {
      if (names_a_head(name)) heads[std::stoull(name)] = &bytes;
    }
    if (heads.size() < 2 || std::exchange(has_gone_back_, true)) return;
    heads.rbegin()->second->clear();
    story_ += "\n  (the latest checkpoint was then damaged)";
  }

  const Trial& trial_;
  std::mt19937_64& random_;
  Pieces pieces_;
  std::string story_;
  bool has_finished_ = false;
  bool has_gone_back_ = false;
};

}  // namespace

absl::Status run_trial(const Trial& trial, std::mt19937_64& random) {
  return TrialRunner(trial, random).run();
}

}  // namespace weft::internal
