// The memory of blocks that have been parsed, for the next to be read into. A block is so large
// that the allocator would give it back to the kernel, which would then have to clear it again.
#pragma once

#include <cstddef>
#include <mutex>
#include <string>
#include <utility>
#include <vector>

namespace weft::connectors {

// Any thread may use it.
class Spares {
 public:
  Spares() { kept_.reserve(kMostKept); }

  // It has room for that much, and for an unfinished record in front.
  std::string take(std::size_t size) {
    constexpr std::size_t kForUnfinished = 4096;
    std::string spare;
    if (size < kLeastKept) return spare;
    if (const std::lock_guard hold(mutex_); !kept_.empty()) {
      spare = std::move(kept_.back());
      kept_.pop_back();
    }
    if (spare.capacity() < size + kForUnfinished || spare.capacity() > 2 * size) {
      std::string().swap(spare);
      spare.reserve(size + size / 4);
    }
    return spare;
  }

  void give(std::string spare) noexcept {
    const std::lock_guard hold(mutex_);
    if (spare.size() >= kLeastKept && kept_.size() < kMostKept) kept_.push_back(std::move(spare));
  }

 private:
  static constexpr std::size_t kLeastKept = std::size_t{32} << 10;
  static constexpr std::size_t kMostKept = 8;

  std::mutex mutex_;
  std::vector<std::string> kept_;
};

}  // namespace weft::connectors
