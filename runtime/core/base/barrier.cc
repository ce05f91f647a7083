#include "runtime/core/base/barrier.h"

#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <thread>

namespace weft::internal {
namespace {

enum class Support : std::uint8_t { kUnknown, kPresent, kRefused };

std::atomic<Support> support{Support::kUnknown};

bool membarrier(int command) { return syscall(SYS_membarrier, command, 0, 0) == 0; }

bool register_process() { return membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED); }

}  // namespace

void prepare_process_barrier() noexcept {
  if (support.load() != Support::kUnknown) return;
  support.store(register_process() ? Support::kPresent : Support::kRefused);
}

bool has_process_barrier() noexcept { return support.load() == Support::kPresent; }

void process_barrier() noexcept {
  if (membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED)) return;
  // The child of a fork may have to register again.
  if (register_process() && membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED)) return;
  // A filter installed since registration refuses it. No store stays buffered this long.
  support.store(Support::kRefused);
  std::this_thread::sleep_for(std::chrono::milliseconds(10));
}

}  // namespace weft::internal
