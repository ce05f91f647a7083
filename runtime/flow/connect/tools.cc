#include "weft/flow/connector/tools.h"

#include <sys/stat.h>

#include "runtime/chips/recipe.h"
#include "runtime/core/base/stop_callback.h"
#include "runtime/core/scheduler/worker.h"
#include "runtime/flow/claims.h"
#include "runtime/flow/ends.h"
#include "runtime/flow/toolbox.h"
#include "runtime/io/bell.h"
#include "runtime/io/quiet_offload.h"
#include "weft/core/spawn.h"

namespace weft {
namespace internal {

[[gnu::noinline]] bool is_in_seeded_run() noexcept { return current_worker()->set().seeded(); }

// Under a seed no other thread may take part, so it gives way and then makes the call itself.
Task<> call_on_disk(std::function<void()> call, std::string name) {
  if (!is_in_seeded_run()) co_return co_await offload_quietly(std::move(call), std::move(name));
  co_await yield();
  const QuietCalls quiet;
  call();
}

RecipePtr connector_recipe(const RecipePtr& chip) {
  Recipe recipe = checked(chip);
  if (recipe.pins.front().type.side == kWrite) {
    recipe.role = Role::kWaitingSource;
  } else {
    recipe.pins.front().capacity = kConnectorBuffer;
  }
  return share(std::move(recipe));
}

}  // namespace internal

namespace flow {

struct Bell::State {
  internal::Bell bell;
  std::optional<internal::StopCallback> on_stop = std::nullopt;
};

Bell::Bell(const char* what) : state_(new State{{what, /*outside=*/true}}) {}
Bell::~Bell() = default;

void Bell::ring() noexcept { state_->bell.ring(); }

void Bell::ring_on(std::stop_token token) {
  state_->on_stop.reset();
  if (token.stop_possible()) state_->on_stop.emplace(std::move(token), [this] { ring(); });
}

Task<> Bell::wait(Duration limit) {
  return limit.is_infinite() ? state_->bell.wait() : state_->bell.wait(limit);
}

FileGuard::FileGuard(int fd, std::string path, Use use, const std::string& identity) {
  using namespace internal;
  struct stat status{};
  if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode)) return;
  constexpr std::array kKinds = {FileUse::Kind::kReads, FileUse::Kind::kFollows,
                                 FileUse::Kind::kAdds, FileUse::Kind::kOwns};
  const FileUse as = {kKinds.at(static_cast<std::size_t>(use)), std::move(path), inode_of(status)};
  if (use == Use::kOwns) {
    claim_ = std::make_shared<OutputClaim>(fd, as, identity);
  } else {
    claim_ = std::make_shared<FileClaim>(as);
  }
}

Job watch_keys(const Job& job,
               std::function<void(const std::string& name, std::span<const std::uint64_t>)> watch) {
  internal::JobPlan plan = internal::FlowAccess::plan(job);
  plan.on_keys = std::move(watch);
  return internal::FlowAccess::planned(std::move(plan));
}

}  // namespace flow
}  // namespace weft
