#include "runtime/core/collector/callbacks.h"

#include <algorithm>
#include <stop_token>
#include <vector>

#include "runtime/core/scheduler/active_set.h"
#include "runtime/core/scheduler/registry.h"

namespace weft::internal {
namespace {

#ifdef __GLIBCXX__

// The standard gives no way to the list. An explicit instantiation may name a private member, and
// the build fails if the library ever renames these.
struct TokenState {
  friend auto* state_of(TokenState /*tag*/, const std::stop_token& token);
};
template <auto kMember>
struct OpenToken {
  friend auto* state_of(TokenState /*tag*/, const std::stop_token& token) {
    return (token.*kMember).operator->();
  }
};
template struct OpenToken<&std::stop_token::_M_state>;

std::uintptr_t identity_of(const std::stop_token& token) {
  return reinterpret_cast<std::uintptr_t>(state_of(TokenState(), token));
}

std::vector<std::uintptr_t> callbacks_of(const std::stop_token& token) {
  using State = std::remove_pointer_t<decltype(state_of(TokenState(), token))>;
  const std::unique_ptr<State, void (*)(State*)> state(state_of(TokenState(), token),
                                                       [](State* held) { held->_M_unlock(); });
  state->_M_lock();
  std::vector<std::uintptr_t> found;
  for (const auto* callback = state->_M_head; callback != nullptr; callback = callback->_M_next) {
    found.push_back(reinterpret_cast<std::uintptr_t>(callback));
  }
  return found;
}

#else

// A fibre that is ended with the other end of its own wait is still reported.
std::vector<std::uintptr_t> callbacks_of(const std::stop_token& /*token*/) { return {}; }
std::uintptr_t identity_of(const std::stop_token& /*token*/) { return 0; }

#endif

}  // namespace

bool keep_called_back(Snapshot& snapshot) {
  std::vector<SeenToken> tokens = std::move(snapshot.tokens);
  for (const auto& set : registered_sets()) {
    // `StopSignal::requests` tells when these are requested.
    if (set->pool()) tokens.push_back({set->stop_signal().token_if_used(), /*requested=*/true});
  }
  std::erase_if(tokens, [](const SeenToken& it) { return !it.token.stop_possible(); });
  const auto identity = [](const SeenToken& it) { return identity_of(it.token); };
  std::ranges::sort(tokens, {},
                    [&](const SeenToken& it) { return std::pair(identity(it), it.requested); });
  tokens.erase(std::ranges::unique(tokens, {}, identity).begin(), tokens.end());

  bool changed = false;
  bool unsettled = false;
  for (const auto& [token, requested] : tokens) {
    for (const std::uintptr_t callback : callbacks_of(token)) {
      const Range* const range = range_at(snapshot.ranges, callback);
      if (range != nullptr) snapshot.holders[range->holder].called_back = changed = true;
    }
    unsettled |= !requested && token.stop_requested();
  }
  if (!unsettled && (snapshot.stop_requests % 2 == 0) &&
      snapshot.stop_requests == StopSignal::requests()) {
    return changed;
  }
  for (Holder& holder : snapshot.holders) holder.called_back = true;
  return snapshot.put_off = true;
}

}  // namespace weft::internal
