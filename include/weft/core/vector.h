// `weft::vector<T>`: a `std::vector` that the collector can see into.
//
//   weft::vector<weft::Out<Event>> subscribers;
//
// An endpoint in a plain heap object counts as held from outside every fibre. That is safe, but a
// cycle through it is not reclaimed.
#pragma once

#include <cstddef>
#include <type_traits>
#include <vector>

#include "weft/core/internal/arguments.h"
#include "weft/core/internal/endpoint.h"

namespace weft {
namespace internal {

// The storage is recorded as the buffer of a hidden channel, and the vector holds that channel's
// reading end, its anchor. So the collector finds the storage wherever it finds the vector.
void* allocate_traced(EndpointLink& anchor, std::size_t size, std::size_t alignment);
void deallocate_traced(void* elements, std::size_t alignment) noexcept;

// A vector may allocate through a copy of its allocator and keep the storage, so the anchor is
// opened from the start, if there is the memory.
void try_open_anchor(EndpointLink& anchor) noexcept;

template <typename T>
class TracedAllocator {
 public:
  using value_type = T;
  using propagate_on_container_move_assignment = std::true_type;
  using propagate_on_container_swap = std::true_type;

  TracedAllocator() noexcept { try_open_anchor(anchor_); }
  template <typename U>
  TracedAllocator(const TracedAllocator<U>& other) noexcept : anchor_(other.anchor_) {}

  T* allocate(std::size_t count) {
    // NOLINTNEXTLINE(bugprone-sizeof-expression): `T` may be a pointer.
    return static_cast<T*>(allocate_traced(anchor_, count * sizeof(T), alignof(T)));
  }
  void deallocate(T* storage, std::size_t /*count*/) noexcept {
    deallocate_traced(storage, alignof(T));
  }

  TracedAllocator select_on_container_copy_construction() const noexcept { return {}; }

  bool operator==(const TracedAllocator& other) const noexcept {
    return anchor_.channel == other.anchor_.channel;
  }

 private:
  template <typename>
  friend class TracedAllocator;

  Endpoint<kRead> anchor_;
};

}  // namespace internal

// Endpoints in the elements belong to whoever holds the vector.
template <typename T>
using vector = std::vector<T, internal::TracedAllocator<T>>;

namespace internal {

template <typename T>
inline constexpr bool kHoldsEndpoint<vector<T>> = kHoldsEndpoint<T>;

}  // namespace internal
}  // namespace weft
