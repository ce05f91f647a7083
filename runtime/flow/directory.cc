#include "runtime/flow/directory.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "weft/core/internal/text.h"

namespace weft {
namespace internal {
namespace {

bool is_inside_any(const Directory::Stages& stages) {
  return std::ranges::any_of(stages, [](const auto& lanes) {
    return std::ranges::any_of(lanes.second, [](const std::weak_ptr<SharedStage>& lane) {
      const std::shared_ptr<SharedStage> stage = lane.lock();
      return stage != nullptr && stage->is_held_by_this_thread();
    });
  });
}

}  // namespace

void Query::check(const std::type_info& given, const std::type_info& own, const char* what) {
  if (given == own) return;
  throw std::invalid_argument(std::string(what) + " is a " + readable_name(own) + ", and not a " +
                              readable_name(given));
}

Directory::Entry::Entry(const flow::StateView& view) : directory_(view.directory_) {
  if (directory_ == nullptr) throw_usage_error("weft: the job's StateView was moved from");
  const std::lock_guard hold(directory_->mutex_);
  if (std::exchange(directory_->taken_, true)) {
    throw std::invalid_argument("weft: another job that is running has this job's StateView");
  }
}

// No function of the job's is called after this.
Directory::Entry::~Entry() {
  std::shared_ptr<const Stages> stages;
  {
    const std::lock_guard hold(directory_->mutex_);
    stages = std::exchange(directory_->stages_, nullptr);
    directory_->taken_ = false;
  }
  if (stages == nullptr) return;
  for (const auto& [name, lanes] : *stages) {
    for (const std::weak_ptr<SharedStage>& lane : lanes) {
      const std::shared_ptr<SharedStage> stage = lane.lock();
      if (stage == nullptr) continue;
      const std::lock_guard hold(*stage);
      stage->usable = false;
    }
  }
}

void Directory::Entry::open(Stages stages) {
  auto shared = std::make_shared<const Stages>(std::move(stages));
  const std::lock_guard hold(directory_->mutex_);
  directory_->stages_ = std::move(shared);
}

absl::Status Directory::ask(std::string_view name, std::uint8_t group, const Query& query) {
  std::shared_ptr<const Stages> stages;
  {
    const std::lock_guard hold(mutex_);
    stages = stages_;
  }
  if (stages == nullptr) return absl::UnavailableError("weft: the view's job is not running");
  const auto lanes = stages->find(name);
  if (lanes == stages->end()) {
    std::string known;
    for (const auto& [each, unused] : *stages) known += ' ' + quoted(each);
    return absl::NotFoundError("weft: no operator with keys is named " + quoted(name) +
                               ". The job has:" + (known.empty() ? " none" : known));
  }
  if (is_inside_any(*stages)) {
    return absl::FailedPreconditionError(
        "weft: an operator that has keys cannot read the state of its own job");
  }
  const auto ended = [&] {
    return absl::UnavailableError("weft: operator " + quoted(name) + " has ended");
  };
  const std::shared_ptr<SharedStage> stage = lanes->second[group % lanes->second.size()].lock();
  if (stage == nullptr) return ended();
  const std::lock_guard hold(*stage);
  if (!stage->usable) return ended();
  try {
    stage->stage->answer(query);
  } catch (...) {
    const absl::Status cause = to_status(std::current_exception());
    return {cause.code(), "weft: operator " + quoted(name) + ": " + std::string(cause.message())};
  }
  return absl::OkStatus();
}

}  // namespace internal

flow::StateView::StateView() : directory_(std::make_shared<internal::Directory>()) {}

absl::Status flow::StateView::put(std::string_view name, std::uint8_t group,
                                  const internal::Query& query) const {
  if (directory_ == nullptr) return absl::FailedPreconditionError("weft: the view was moved from");
  return directory_->ask(name, group, query);
}

}  // namespace weft
