// One attempt at reading or writing a descriptor. Each gives a count of bytes, or minus an error
// number. -EAGAIN means wait for an edge; or first, if it `is_offloaded`, try on another thread.
#pragma once

#include <sys/uio.h>

#include <cstdint>
#include <span>
#include <string_view>

#include "runtime/io/descriptor.h"

namespace weft::internal {

inline bool is_offloaded(const Descriptor& descriptor) {
  return descriptor.kind() >= Descriptor::Kind::kFile;
}

// These two pass by any cipher. `seen` is the count of edges before the call.
long read_plainly(Descriptor& descriptor, std::span<char> buffer, std::uint32_t seen);
long write_plainly(const Descriptor& descriptor, std::span<const iovec> parts);

Task<long> read_offloaded(Descriptor& descriptor, std::span<char> buffer);
Task<long> write_offloaded(const Descriptor& descriptor, std::span<const iovec> parts);

// `Stream::kLargestChunk` bytes, for use between two suspensions.
std::span<char> thread_buffer();

inline iovec part_of(std::string_view bytes) {
  return {const_cast<char*>(bytes.data()), bytes.size()};
}

// Whether a call would not wait. An end or an error counts.
bool is_ready(const Descriptor& descriptor, Side side);

}  // namespace weft::internal
