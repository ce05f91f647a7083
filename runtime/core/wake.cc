#include "runtime/core/wake.h"

#include <memory>

#include "runtime/core/adoption.h"
#include "runtime/core/collector/collector.h"

namespace weft::internal {
namespace {

bool condemned(const Fibre& fibre) { return fibre.resumption == Resumption::kCollected; }

// Leaves `batch` as it is if `owner` has closed.
void send(ActiveSet& owner, FibreList& batch, bool to_destroy) {
  Worker* worker = current_worker();
  if (worker != nullptr && &worker->set() == &owner && !to_destroy) {
    if (batch.size() == 1) return worker->push(*batch.pop_front());
    return worker->push_back(batch);
  }
  // Once posted the fibres may end, and the set with them.
  const std::shared_ptr<ActiveSet> alive = owner.shared_from_this();
  if (to_destroy) {
    const auto count = static_cast<std::int64_t>(batch.size());
    count_condemned(count);
    if (!owner.condemn(batch)) count_condemned(-count);
  } else {
    owner.post(batch);
  }
}

}  // namespace

void wake_all(FibreList& fibres) noexcept {
  FibreList orphans;
  for (Fibre* fibre = fibres.pop_front(); fibre != nullptr;) {
    ActiveSet& owner = *fibre->group().owner();
    const bool to_destroy = condemned(*fibre);
    FibreList batch;
    do {
      batch.push_back(*fibre);
      fibre = fibres.pop_front();
    } while (fibre != nullptr && fibre->group().owner() == &owner &&
             condemned(*fibre) == to_destroy);
    send(owner, batch, to_destroy);
    orphans.append(batch);
  }
  if (!orphans.empty()) adopt(orphans);
}

void wake_elsewhere(Fibre& fibre) noexcept {
  FibreList list;
  list.push_back(fibre);
  wake_all(list);
}

void wake_in_turn(Fibre& fibre) noexcept {
  Worker* worker = current_worker();
  if (worker == nullptr || fibre.group().owner() != &worker->set()) return wake_elsewhere(fibre);
  FibreList list;
  list.push_back(fibre);
  worker->push_back(list);
}

}  // namespace weft::internal
