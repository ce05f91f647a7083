#include "runtime/flow/ties.h"

#include <bit>

#include "weft/core/errors.h"

namespace weft::internal {
namespace {

// Elias's delta code of `number + 1`, with ones for its zeros, so that it sorts as the numbers do.
std::uint64_t with_number(std::uint64_t part, std::uint64_t number) {
  const int bits = static_cast<int>(std::bit_width(number + 1));
  const int bits_of_bits = static_cast<int>(std::bit_width(static_cast<unsigned>(bits)));
  const int room = part == 0 ? 63 : std::countr_zero(part);
  const int length = 2 * bits_of_bits - 1 + bits - 1;
  if (length > room) {
    throw StatusError(absl::ResourceExhaustedError(
        "one value has too many results, through too many operators with keys, to keep in order. "
        "Put flow::timed between two of those, which numbers the values afresh"));
  }
  const auto low = [](std::uint64_t of, int count) {
    return of & ((std::uint64_t{1} << count) - 1);
  };
  std::uint64_t code = low(~std::uint64_t{0}, bits_of_bits - 1) << 1;
  code = code << (bits_of_bits - 1) | low(bits, bits_of_bits - 1);
  code = code << (bits - 1) | low(number + 1, bits - 1);
  return (part & (part - 1)) | (code << 1 | 1) << (room - length);
}

}  // namespace

void Ties::break_in(Batch& batch) {
  for (Position& position : batch.positions) {
    count_ = position == last_ ? count_ + 1 : 0;
    last_ = position;
    position.part = with_number(position.part, count_);
  }
}

}  // namespace weft::internal
