#include "runtime/core/scheduler/metronome.h"

#include <algorithm>
#include <condition_variable>
#include <mutex>
#include <thread>
#include <vector>

#include "runtime/core/base/process.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {
namespace {

struct Metronome {
  [[noreturn]] void beat() {
    const Unseen unseen;
    for (;; std::this_thread::sleep_for(std::chrono::microseconds(450))) {
      std::unique_lock hold(mutex);
      added.wait(hold, [this] { return !sets.empty(); });
      std::erase_if(sets, [](ActiveSet* set) {
        const bool idle = std::ranges::none_of(
            set->workers(), [](const auto& worker) { return worker->counters().busy.get(); });
        if (idle) set->on_metronome().store(false);
        set->poke_workers();  // Even then, for one that has just planned a long stride.
        return idle;
      });
    }
  }

  // Guards the rest.
  std::mutex mutex;
  std::condition_variable added;
  std::vector<ActiveSet*> sets;
  bool started = false;
};

std::atomic<int> metronome_generation{-1};  // Of the last fork after which it was made.

}  // namespace

void add_to_metronome(ActiveSet& set) noexcept {
  const Unseen unseen;
  try {
    auto& metronome = since_fork<Metronome>();
    metronome_generation.store(fork_generation());
    const std::lock_guard hold(metronome.mutex);
    if (!metronome.started) start_background_thread("weft-metronome", [&] { metronome.beat(); });
    metronome.started = true;
    if (set.on_metronome().load()) return;
    metronome.sets.push_back(&set);
    set.on_metronome().store(true);
    metronome.added.notify_one();
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): strides then stay short.
  }
}

void remove_from_metronome(ActiveSet& set) noexcept {
  if (metronome_generation.load() != fork_generation()) return;
  const Unseen unseen;
  auto& metronome = since_fork<Metronome>();
  const std::lock_guard hold(metronome.mutex);
  std::erase(metronome.sets, &set);
}

}  // namespace weft::internal
