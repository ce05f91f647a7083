#include "runtime/core/base/thread_state.h"

#include <cxxabi.h>
#include <pthread.h>

#include <algorithm>
#include <chrono>
#include <new>
#include <thread>
#include <utility>
#include <vector>

#include "runtime/core/base/races.h"
#include "weft/core/stats.h"

namespace weft {
namespace internal {
namespace {

using Backlog = std::vector<std::pair<void (*)(void*), void*>>;  // A stack.

std::atomic<ThreadState*> all_states{nullptr};

// A pthread key and not a `thread_local` object: its destructor runs after theirs, and again if one
// of them uses the runtime.
pthread_key_t exit_key() {
  static const pthread_key_t kKey = [] {
    pthread_key_t key{};
    pthread_key_create(&key, [](void* state) {
      this_thread_state = nullptr;
      order_before(state);
      static_cast<ThreadState*>(state)->in_use.store(false, std::memory_order_release);
    });
    return key;
  }();
  return kKey;
}

// Destructors need a record, and cannot fail. So a few are kept for when memory has run out.
ThreadState* new_state() {
  if (auto* state = new (std::nothrow) ThreadState) return state;
  static std::atomic<std::size_t> used{0};
  auto& reserve = immortal<std::array<ThreadState, 16>>();
  const std::size_t index = used++;
  return index < reserve.size() ? &reserve[index] : nullptr;
}

ThreadState* reuse_or_create() {
  for (ThreadState* state = all_states.load(); state != nullptr; state = state->next) {
    if (state->in_use.load() || state->in_use.exchange(true)) continue;
    order_after(state);
    state->locals = {};
    return state;
  }
  static std::atomic<std::size_t> made{0};
  ThreadState* const state = new_state();
  if (state == nullptr) return nullptr;
  state->token = static_cast<std::uint16_t>(std::min<std::size_t>(++made, ThreadState::kNoToken));
  state->next = all_states.load();
  while (!all_states.compare_exchange_weak(state->next, state)) {
  }
  return state;
}

}  // namespace

constinit thread_local ThreadState* this_thread_state = nullptr;

ThreadState& acquire_thread_state() noexcept {
  while ((this_thread_state = reuse_or_create()) == nullptr) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  // The Itanium C++ ABI lays down how this record begins.
  struct ExceptionState {
    void* caught;
    unsigned uncaught;
  };
  this_thread_state->uncaught =
      &reinterpret_cast<ExceptionState*>(abi::__cxa_get_globals())->uncaught;
  pthread_setspecific(exit_key(), this_thread_state);
  return *this_thread_state;
}

const ThreadState& thread_with_token(std::uint16_t token) noexcept {
  const ThreadState* state = all_states.load();
  while (state->token != token) state = state->next;
  return *state;
}

std::int64_t total(Published<std::int64_t> ThreadState::* counter) {
  std::int64_t sum = 0;
  for (ThreadState* state = all_states.load(); state != nullptr; state = state->next) {
    sum += (state->*counter).get();
  }
  return sum;
}

void without_recursion(void (*destroy)(void*), void* object) noexcept {
  constexpr int kDeepest = 16;

  ThreadState& state = thread_state();
  if (state.teardown_depth >= kDeepest) {
    try {
      return static_cast<Backlog*>(state.teardown_backlog)->push_back({destroy, object});
    } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): the stack will have to do.
    }
  }
  Backlog backlog;
  if (state.teardown_depth++ == 0) state.teardown_backlog = &backlog;
  destroy(object);
  while (!backlog.empty()) {
    const auto [next_destroy, next_object] = backlog.back();
    backlog.pop_back();
    next_destroy(next_object);
  }
  if (--state.teardown_depth == 0) state.teardown_backlog = nullptr;
}

void after_teardown(void (*destroy)(void*), void* object) noexcept {
  auto* const backlog = static_cast<Backlog*>(thread_state().teardown_backlog);
  if (backlog == nullptr) return destroy(object);
  try {
    backlog->emplace(backlog->begin(), destroy, object);
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): too soon is worse than never.
  }
}

}  // namespace internal

Stats stats() {
  using internal::ThreadState;
  using internal::total;
  // Ends are read before beginnings, so that no difference is negative.
  const std::int64_t ended = total(&ThreadState::fibres_ended);
  const std::int64_t freed = total(&ThreadState::channels_freed);
  const std::int64_t spawned = total(&ThreadState::fibres_spawned);
  return {.live_fibres = spawned - ended,
          .live_channels = total(&ThreadState::channels_opened) - freed,
          .spawned_fibres = spawned,
          .collected_fibres = total(&ThreadState::fibres_collected),
          .collector_passes = total(&ThreadState::passes)};
}

}  // namespace weft
