#include "runtime/core/owners/spawn.h"

#include <new>
#include <utility>

#include "runtime/core/base/memory.h"
#include "runtime/core/collector/collector.h"
#include "runtime/core/owners/borrowing.h"
#include "runtime/core/scheduler/worker.h"
#include "weft/core/spawn.h"
#include "weft/core/when_any.h"

namespace weft {
namespace internal {
namespace {

// The spawner's own frames may end before the child, so only a scope's waiting frame can lend.
bool may_lend(const Fibre& spawner, const void* endpoint) {
  if (spawner.group().parent() == nullptr) return false;
  for (const Frame* frame = spawner.top; frame != nullptr; frame = frame->caller) {
    if (frame->contains(endpoint)) return false;
  }
  return true;
}

// Returns true once in a while, when the collector should be told of the growth.
bool has_grown(ThreadState& thread) {
  if (thread.fibres_spawned.get() < thread.spawns_checked + kSpawnsBetweenChecks) return false;
  thread.spawns_checked = thread.fibres_spawned.get();
  return true;
}

// A cancelled `when_all` has no scope to wait for a task that borrows, and it would never start.
void discard(Entry&& task, const Failure& cause) noexcept {
  const Failure*& discarding = thread_state().discarding;
  const Failure* const before = std::exchange(discarding, &cause);
  destroy_unstarted(task.release());
  discarding = before;
}

}  // namespace

NewFibre::NewFibre(Entry&& task, bool supervised) {
  Loans* const loans = supervised || task.frame().arguments == nullptr ? nullptr : open_loans(task);
  fibre_ = try_new<Fibre>();
  if (fibre_ == nullptr) {
    if (loans != nullptr) loans->close();
    throw std::bad_alloc();
  }
  fibre_->loans = loans;
  fibre_->site = task.site();
  Frame& frame = task.release();
  fibre_->top = &frame;
  frame.caller = nullptr;
  frame.exit = Exit::kOther;
  if (frame.insists) fibre_->resumption = Resumption::kProceed;
}

void NewFibre::abandon() noexcept {
  destroy_unstarted(*fibre_->top);
  if (fibre_->loans != nullptr) fibre_->loans->close();
  delete_object(fibre_);
}

void NewFibre::start(Group& group, Worker& worker, bool principal) noexcept {
  Fibre& fibre = *std::exchange(fibre_, nullptr);
  if (worker.running() != nullptr) fibre.lineage = worker.slice().fibre().lineage.beget();
  worker.enlist(fibre, group, principal ? Fibre::kPrincipal : 0);
  if (const Unseen unseen; has_grown(worker.thread())) note_growth(&group.roster_of(fibre));
  worker.quantum().tighten();
  worker.push(fibre);
}

void NewFibre::start_from_outside(ActiveSet& set) noexcept {
  Fibre& fibre = *std::exchange(fibre_, nullptr);
  order_before(&fibre);
  const Unseen unseen;
  thread_state().fibres_spawned.add();
  if (has_grown(thread_state())) note_growth(nullptr);
  fibre.lineage.ordinal = static_cast<std::uint16_t>(set.count_newcomers(1, 0));
  fibre.cast_as(set.roles());
  set.join(fibre, Roster::kAll);
  FibreList list;
  list.push_back(fibre);
  set.post(list);
}

void refuse_borrowed_endpoint() {
  throw UsageError(
      "weft: a spawned task takes an endpoint by reference, and could outlive it. Take the In or "
      "Out by value, or spawn the task inside a weft::scope whose waiting frame holds the "
      "endpoint");
}

static void spawn_as(Entry&& task, std::uint8_t role, bool supervised = false) {
  Worker* worker = current_worker();
  if (worker == nullptr || worker->running() == nullptr) {
    throw UsageError(
        "weft: spawn was called outside a fibre. From plain code, use weft::run or Pool::spawn");
  }
  const Fibre& spawner = worker->slice().fibre();
  if (worker->slice().hides_tasks() && spawner.group().flagged()) [[unlikely]] {
    if (role != Fibre::kHelper) {
      spawner.group().note(Group::Fate::kCutShort);
      Frame* frame = spawner.top;
      while (frame != nullptr && !frame->is_branch) frame = frame->caller;
      if (frame != nullptr) static_cast<Branch*>(frame)->lose_child();
    }
    return discard(std::move(task), spawner.group().cause());
  }
  if (task.borrowed() != nullptr && !may_lend(spawner, task.borrowed())) refuse_borrowed_endpoint();
  NewFibre fibre(std::move(task), supervised);
  fibre.record().role.store(role, std::memory_order_relaxed);
  fibre.start(spawner.group(), *worker);
}

void spawn_helper(Entry task) { spawn_as(std::move(task), Fibre::kHelper); }

void spawn_contender(Entry task) { spawn_as(std::move(task), 0, /*supervised=*/true); }

void warn_of_dropped_error(const absl::Status& error, const std::source_location& site) {
  if (!first_warning(Warning::kDroppedError, site)) return;
  warn("weft: the task started at " + place(site) +
       " returned an error that nobody receives: " + error.ToString() +
       ". spawn, run and scope drop a task's value. Use attempt, sync_wait or Pool::submit to get "
       "it, or throw it as a StatusError");
}

}  // namespace internal

void spawn(Entry task) { internal::spawn_as(std::move(task), 0); }

}  // namespace weft
