#include "runtime/flow/log.h"

#include <algorithm>
#include <utility>

namespace weft::internal {

void Log::open(AnyTable& table, std::uint64_t from) {
  unfinished_ = &table;
  entries = table.size();
  needed_from_ = from;
  const std::lock_guard hold(mutex_);
  closed_ = false;
}

void Log::add(std::string records) {
  if (records.empty()) return;
  backlog_ += records.size();
  const std::lock_guard hold(mutex_);
  slices_.push_back(std::move(records));
}

void Log::close() {
  unfinished_ = nullptr;
  const std::lock_guard hold(mutex_);
  closed_ = true;
}

void Log::trim() {
  std::uint64_t excess = needed_from_ - std::exchange(start_, needed_from_);
  if (excess == 0) return;
  for (Extent& extent : extents) {
    const std::uint64_t dropped = std::min(excess, extent.length);
    extent.offset += dropped;
    extent.length -= dropped;
    excess -= dropped;
  }
  std::erase_if(extents, [](const Extent& it) { return it.length == 0; });
  tail.erase(0, excess);
}

bool Log::collect(std::size_t most) {
  for (const std::size_t before = tail.size(); tail.size() - before < most;) {
    std::string slice;
    {
      const std::lock_guard hold(mutex_);
      if (slices_.empty()) return closed_;
      slice = std::move(slices_.front());
      slices_.pop_front();
    }
    backlog_ -= slice.size();
    tail += slice;
  }
  return false;
}

}  // namespace weft::internal
