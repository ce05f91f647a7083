#include "runtime/core/base/bulk.h"

#include <sys/mman.h>

#include <cstdint>
#include <new>

#include "runtime/core/base/sync.h"

namespace weft::internal {
namespace {

constexpr std::size_t kHugePage = std::size_t{2} << 20;

// Below a quarter of a huge page, too much would go to waste. A sanitizer must see all memory.
bool is_mapped(std::size_t size) { return !kSanitized && size >= kHugePage / 4; }

std::size_t whole_huge_pages(std::size_t size) { return (size + kHugePage - 1) & ~(kHugePage - 1); }

struct BulkResource final : std::pmr::memory_resource {
  void* do_allocate(std::size_t size, std::size_t alignment) override {
    if (alignment > alignof(std::max_align_t)) throw std::bad_alloc();
    return allocate_bulk(size);
  }
  void do_deallocate(void* memory, std::size_t size, std::size_t /*alignment*/) override {
    deallocate_bulk(memory, size);
  }
  bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }
};

}  // namespace

void* map_aligned(std::size_t size) {
  // The kernel need not align a mapping to a huge page, so map one more and trim both ends.
  const std::size_t length = whole_huge_pages(size);
  auto* const mapped = static_cast<std::byte*>(mmap(
      nullptr, length + kHugePage, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  if (mapped == MAP_FAILED) throw std::bad_alloc();
  const auto address = reinterpret_cast<std::uintptr_t>(mapped);
  const std::size_t before = whole_huge_pages(address) - address;
  if (before > 0) munmap(mapped, before);
  munmap(mapped + before + length, kHugePage - before);
  return mapped + before;
}

void* allocate_bulk(std::size_t size) {
  if (!is_mapped(size)) return ::operator new(size);
  if (size > PTRDIFF_MAX) throw std::bad_alloc();
  void* const memory = map_aligned(size);
  madvise(memory, whole_huge_pages(size), MADV_HUGEPAGE);  // If refused, small pages will do.
  return memory;
}

void deallocate_bulk(void* memory, std::size_t size) noexcept {
  if (!is_mapped(size)) return ::operator delete(memory);
  munmap(memory, whole_huge_pages(size));
}

std::pmr::memory_resource& bulk_resource() { return immortal<BulkResource>(); }

}  // namespace weft::internal
