#include "runtime/flow/shared_stage.h"

#include <chrono>

namespace weft::internal {

[[gnu::noinline]] void SharedStage::lock() {
  const std::lock_guard first_in_line(queue_);
  mutex_.lock();
  holder_ = std::this_thread::get_id();
}

[[gnu::noinline]] bool SharedStage::try_lock() {
  const std::unique_lock first_in_line(queue_, std::try_to_lock);
  if (!first_in_line || !mutex_.try_lock()) return false;
  holder_ = std::this_thread::get_id();
  return true;
}

void SharedStage::unlock() {
  holder_ = std::thread::id();
  mutex_.unlock();
}

std::vector<TableCut> SharedStage::cut() {
  const auto start = std::chrono::steady_clock::now();
  std::vector<TableCut> cuts;
  unfinished_.clear();
  stage->visit_tables([&](TableId id, AnyTable& table) {
    cuts.push_back({id, table.cut()});
    if (cuts.back().log->unfinished() != nullptr) unfinished_.push_back(cuts.back().log);
  });
  meter.job.checkpoints.note_pause(std::chrono::steady_clock::now() - start);
  return cuts;
}

bool SharedStage::save_slice() {
  constexpr std::size_t kMostSlicesWaiting = 16;
  while (!unfinished_.empty() && unfinished_.back()->unfinished() == nullptr)
    unfinished_.pop_back();
  if (!usable || unfinished_.empty()) return false;
  const Log& log = *unfinished_.back();
  if (log.backlog() > kMostSlicesWaiting * slice_bytes_) return false;
  const auto start = std::chrono::steady_clock::now();
  try {
    log.unfinished()->save_slice();
  } catch (...) {
    usable = false;
    failure = std::current_exception();
    throw;
  }
  meter.job.checkpoints.note_pause(std::chrono::steady_clock::now() - start);
  return true;
}

}  // namespace weft::internal
