// Something that a scheduler does at a set time.
#pragma once

#include <cstdint>

#include "weft/core/internal/config.h"

namespace weft::internal {

class Timer {
 public:
  Timer() = default;
  Timer(const Timer&) = delete;
  Timer& operator=(const Timer&) = delete;

  // Called when the time comes, under the queue's lock. If it returns true the object must stay
  // alive until `fire`, which is called next, without the lock.
  virtual bool claim() noexcept = 0;
  virtual void fire() noexcept = 0;

 protected:
  ~Timer() = default;

 private:
  friend class TimerQueue;
  friend class TimerHeap;
  static constexpr std::uint32_t kNotQueued = ~std::uint32_t{0};

  std::uint32_t heap_ = 0;
  std::uint32_t position_ = kNotQueued;  // Guarded by that heap's lock.
};

}  // namespace weft::internal
