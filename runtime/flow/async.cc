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
  const std::function<Task<std::size_t>(std::size_t)>& call;
  const std::size_t count;
  const std::size_t most_bytes;
  std::atomic<std::size_t> next = 0;
  std::atomic<std::size_t> bytes = 0;
};

Task<> make_calls(Calls* calls) {
  while (calls->bytes <= calls->most_bytes) {
    const std::size_t index = calls->next++;
    if (index >= calls->count) break;
    co_await calls->permits.out.write({});
    // A call that starves would otherwise leave its result unset.
    const absl::StatusOr<std::size_t> bytes = co_await attempt(calls->call(index));
    if (!bytes.ok()) throw StatusError(bytes.status());
    calls->bytes += *bytes;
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

Task<std::size_t> call_each(std::size_t count, std::size_t bound, std::size_t most_bytes,
                            std::shared_ptr<void> permits,
                            std::function<Task<std::size_t>(std::size_t)> call) {
  Calls calls{*static_cast<const Permits*>(permits.get()), call, count, most_bytes};
  (co_await ScopeAwaiter(start_calls(&calls, std::min(count, bound)), {}, ScopeKind::kHidden))
      .IgnoreError();
  co_return std::min(count, calls.next.load());
}

}  // namespace weft::internal
