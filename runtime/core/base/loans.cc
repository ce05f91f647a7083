#include "runtime/core/base/loans.h"

#include <array>
#include <bitset>
#include <map>
#include <new>

#include "runtime/core/base/memory.h"
#include "runtime/core/base/races.h"

namespace weft::internal {
namespace {

constexpr std::size_t kLoanShards = 64;

struct alignas(kCacheLine) LoanShard {
  SpinLock lock;  // A leaf. Several are taken in the order of their numbers.
  std::map<std::uintptr_t, std::size_t, std::less<>,
           CachedAllocator<std::pair<const std::uintptr_t, std::size_t>>>
      counts;
};

// By slab, so that workers, which allocate from different slabs, seldom meet.
LoanShard& loan_shard(std::uintptr_t slab) {
  return immortal<std::array<LoanShard, kLoanShards>>()[slab % kLoanShards];
}

}  // namespace

Loans* Loans::open(std::span<const std::uintptr_t> addresses) {
  const Unseen unseen;
  const std::size_t bytes = sizeof(Loans) + addresses.size_bytes();
  auto* loans = new (allocate(bytes)) Loans;
  loans->bytes_ = bytes;
  try {
    for (const std::uintptr_t address : addresses) {
      LoanShard& shard = loan_shard(address / kSlabBytes);
      const Hold hold(shard.lock);
      ++shard.counts[address];
      reinterpret_cast<std::uintptr_t*>(loans + 1)[loans->count_++] = address;
    }
  } catch (const std::bad_alloc&) {
    loans->close();
    throw;
  }
  return loans;
}

void Loans::close() noexcept {
  const Unseen unseen;
  for (const std::uintptr_t address : addresses()) {
    LoanShard& shard = loan_shard(address / kSlabBytes);
    const Hold hold(shard.lock);
    const auto entry = shard.counts.find(address);
    if (--entry->second == 0) shard.counts.erase(entry);
  }
  deallocate(this, bytes_);
}

std::size_t count_loans(std::uintptr_t start,
                        std::uintptr_t end) noexcept ABSL_NO_THREAD_SAFETY_ANALYSIS {
  std::bitset<kLoanShards> needed;
  for (auto slab = start / kSlabBytes; slab <= (end - 1) / kSlabBytes && !needed.all(); ++slab) {
    needed.set(slab % kLoanShards);
  }
  std::size_t count = 0;
  for (std::size_t i = 0; i < kLoanShards; ++i) {
    if (needed[i]) loan_shard(i).lock.lock();
  }
  for (std::size_t i = 0; i < kLoanShards; ++i) {
    if (!needed[i]) continue;
    const auto& counts = loan_shard(i).counts;
    for (auto it = counts.lower_bound(start); it != counts.end() && it->first < end; ++it) {
      count += it->second;
    }
    loan_shard(i).lock.unlock();
  }
  return count;
}

}  // namespace weft::internal
