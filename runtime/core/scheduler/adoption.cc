// Adoption: a new owner for fibres that a `run` left on a channel, and that have now been woken.
//
// A fibre in a scope cannot move alone: its new owner must be able to wait for the scope and cancel
// it. So what moves is the outermost fibre that waits on it, with every scope below.
#include <chrono>
#include <iostream>
#include <memory>
#include <mutex>
#include <new>
#include <thread>
#include <utility>
#include <vector>

#include "runtime/core/base/process.h"
#include "runtime/core/base/signal_mask.h"
#include "runtime/core/scheduler/registry.h"
#include "runtime/core/scheduler/scope.h"
#include "runtime/core/scheduler/upcalls.h"
#include "runtime/core/scheduler/wake.h"

namespace weft::internal {
namespace {

struct Adoptions {
  std::mutex lock;
};

struct Subtree {
  std::vector<std::shared_ptr<Scope>> scopes;  // Outermost first.
  std::int64_t fibres = 0;
};

// Nothing in a closed set runs, so the tree stands still.
Subtree subtree_of(Fibre& top) {
  Subtree tree;
  const auto note = [&tree](const Fibre& fibre) {
    ++tree.fibres;
    if (fibre.external == nullptr) return true;
    if (auto scope = fibre.external->scope()) {
      tree.scopes.push_back(std::static_pointer_cast<Scope>(std::move(scope)));
    }
    return true;
  };
  note(top);
  // NOLINTNEXTLINE(modernize-loop-convert): the vector grows.
  for (std::size_t i = 0; i < tree.scopes.size(); ++i) {
    tree.scopes[i]->roster().visit(Roster::kAll, note, [] {});
  }
  return tree;
}

// Returns the scope that the moved fibre waits on, if any.
std::shared_ptr<Scope> move_to(Worker& worker, Fibre& orphan) {
  const std::lock_guard hold(immortal<Adoptions>().lock);
  const std::shared_ptr<ActiveSet> from = orphan.group().owner()->shared_from_this();
  if (!from->closed()) return nullptr;  // It has moved already, with another of its scope.

  Fibre* top = &orphan;
  while (Fibre* parent = top->group().parent()) top = parent;
  const Subtree tree = subtree_of(*top);
  ActiveSet& to = worker.set();
  to.count_newcomers(tree.fibres, static_cast<std::int64_t>(tree.scopes.size()));
  from->leave(*top);
  // It must not fail its new owner by the rules of the old.
  top->cast_as(to.roles());
  to.join(*top, worker.index());
  for (const auto& scope : tree.scopes) scope->transfer(to);
  if (from->empty()) unregister_set(*from);
  return tree.scopes.empty() ? nullptr : tree.scopes.front();
}

// An orphan has no owner that could be given a status, so this waits for the memory.
template <typename Action>
auto once_there_is_memory(Action action) noexcept {
  for (;; std::this_thread::sleep_for(std::chrono::milliseconds(1))) {
    try {
      return action();
    } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch)
    }
  }
}

void adopt_into(Worker& worker, FibreList& orphans) {
  FibreList adopted;
  while (Fibre* orphan = orphans.pop_front()) {
    adopt_if_orphan(worker, *orphan);
    adopted.push_back(*orphan);
  }
  wake_all(adopted);
}

void report(const absl::Status& status) {
  std::cerr << "weft: a fibre that outlived its run failed: " << status << '\n';
}

void drive_alone(ActiveSet& set) {
  Worker& only = *set.workers().front();
  const Worker::Attachment attachment(only);
  drive_to_end(only);
}

// Returns true if the set has closed.
bool run_until_waiting(Worker& worker, FibreList& orphans) {
  const SignalMask hosts(host_signal_mask());
  const Worker::Attachment attachment(worker);
  adopt_into(worker, orphans);
  do {
    worker.run_until_idle();
  } while (!worker.set().must_wait() && !worker.set().try_close(worker.set().settlements()));
  return worker.set().closed();
}

std::shared_ptr<ActiveSet> open_foster_set() {
  return once_there_is_memory([] { return ActiveSet::open({.on_error = report}); });
}

void drive_apart(const std::shared_ptr<ActiveSet>& set) {
  try {
    start_background_thread("weft-adopted", [set] {
      const SignalMask hosts(host_signal_mask());
      drive_alone(*set);
    });
  } catch (const std::exception&) {
    drive_alone(*set);
  }
}

}  // namespace

void adopt_if_orphan(Worker& worker, Fibre& fibre) noexcept {
  const std::shared_ptr<Scope> scope = once_there_is_memory([&] { return move_to(worker, fibre); });
  if (scope != nullptr && worker.set().flagged()) scope->interrupt(worker.set().cause());
}

void do_apart(std::unique_ptr<Chore> chore) noexcept {
  const std::shared_ptr<ActiveSet> set = open_foster_set();
  set->post(chore);
  drive_apart(set);
}

void adopt_orphans(FibreList& orphans, bool apart) noexcept {
  if (current_worker() != nullptr && !apart) return adopt_into(*current_worker(), orphans);
  const std::shared_ptr<ActiveSet> set = open_foster_set();
  if (apart) {
    adopt_into(*set->workers().front(), orphans);
  } else if (run_until_waiting(*set->workers().front(), orphans)) {
    return;
  }
  // The caller did not ask to wait for a timer or a descriptor.
  drive_apart(set);
}

}  // namespace weft::internal
