#include "runtime/core/scheduler/wake.h"

#include <memory>

#include "runtime/core/base/per_thread.h"

namespace weft::internal {
namespace {

std::atomic<std::int64_t> condemned{0};

bool& adopting_apart() {
  struct Apart {
    bool on;
  };
  return per_thread<Apart>().on;
}

bool is_condemned(const Fibre& fibre) { return fibre.resumption == Resumption::kCollected; }

// Leaves `batch` as it is if `owner` has closed.
void send(ActiveSet& owner, FibreList& batch, bool to_destroy) {
  if (to_destroy) {
    const auto count = static_cast<std::int64_t>(batch.size());
    count_condemned(count);
    if (!owner.condemn(batch)) count_condemned(-count);
  } else if (Worker* worker = current_worker(); worker == nullptr || &worker->set() != &owner) {
    owner.post(batch);
  } else if (batch.size() == 1 && !worker->gathering()) {
    worker->push_in_general(*batch.pop_front(), /*observed=*/false);
  } else {
    worker->push_back(batch, /*woken=*/worker->gathering());
  }
}

}  // namespace

AdoptApart::AdoptApart(bool apart) noexcept : before_(std::exchange(adopting_apart(), apart)) {}
AdoptApart::~AdoptApart() { adopting_apart() = before_; }

void count_condemned(std::int64_t change) noexcept { condemned += change; }

std::int64_t condemned_fibres() noexcept { return condemned.load(); }

void wake_all(FibreList& fibres) noexcept {
  const Unseen unseen;
  const Worker* worker = current_worker();
  if (is_observed()) [[unlikely]] {
    note_hand_offs(fibres);
  }
  FibreList orphans;
  for (Fibre* fibre = fibres.pop_front(); fibre != nullptr;) {
    // Once posted the fibres may end, and a set that is not this thread's own with them.
    const bool at_home = worker != nullptr && fibre->group().owner() == &worker->set();
    const std::shared_ptr<ActiveSet> foreign = at_home ? nullptr : fibre->group().shared_owner();
    ActiveSet& owner = at_home ? worker->set() : *foreign;
    const bool to_destroy = is_condemned(*fibre);
    FibreList batch;
    do {
      batch.push_back(*fibre);
      fibre = fibres.pop_front();
    } while (fibre != nullptr && fibre->group().owner() == &owner &&
             is_condemned(*fibre) == to_destroy);
    send(owner, batch, to_destroy);
    orphans.append(batch);
  }
  if (!orphans.empty()) adopt_orphans(orphans, adopting_apart());
}

void wake_elsewhere(Fibre& fibre) noexcept {
  const Unseen unseen;
  FibreList list;
  list.push_back(fibre);
  wake_all(list);
}

}  // namespace weft::internal
