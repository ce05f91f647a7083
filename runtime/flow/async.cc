// The untyped part of `map_async`.
#include <algorithm>
#include <atomic>
#include <variant>

#include "weft/core/scope.h"
#include "weft/core/spawn.h"
#include "weft/core/wait.h"
#include "weft/flow/values.h"

namespace weft::internal {
namespace {

// A call takes a place in the buffer, and frees one when it has returned.
using Permits = Channel<std::monostate>;

struct Calls {
  const Permits& permits;
  const std::function<Task<>(std::size_t)>& call;
  const std::size_t count;
  std::atomic<std::size_t> next = 0;
};

Task<> make_calls(Calls* calls) {
  for (std::size_t index = calls->next++; index < calls->count; index = calls->next++) {
    co_await calls->permits.out.write({});
    // A call that starves would otherwise leave its result unset.
    const absl::Status status = co_await attempt(calls->call(index));
    if (!status.ok()) throw StatusError(status);
    co_await calls->permits.in.read();
  }
}

Task<> start_calls(Calls* calls, std::size_t fibres) {
  for (; fibres > 0; --fibres) spawn(make_calls(calls));
  co_return;
}

}  // namespace

std::shared_ptr<void> make_permits(std::size_t count) {
  return std::make_shared<Permits>(channel<std::monostate>(count));
}

Task<> call_each(std::size_t count, std::size_t bound, std::shared_ptr<void> permits,
                 std::function<Task<>(std::size_t)> call) {
  Calls calls{*static_cast<const Permits*>(permits.get()), call, count};
  (co_await ScopeAwaiter(start_calls(&calls, std::min(count, bound)), {}, ScopeKind::kHidden))
      .IgnoreError();
}

}  // namespace weft::internal
