#include "weft/flow/internal/key_order.h"

#include <bit>

#include "runtime/core/base/failure.h"
#include "runtime/flow/meter.h"
#include "runtime/flow/toolbox.h"

namespace weft::internal {

std::uint64_t hash_bytes(std::uint64_t seed, const unsigned char* bytes,
                         std::size_t size) noexcept {
  return digest_of({reinterpret_cast<const char*>(bytes), size}, seed);
}

void warn_of_unordered_keys(const std::type_info& key) {
  if (!first_warning(Warning::kUnorderedKeys, {})) return;
  warn("weft: two keys of type " + readable_name(key) +
       " have the same hash and no order, so their results may come in another order in another "
       "run. Give the type an operator<, or a better hash");
}

// Hashes are spread evenly, so a radix sort by two digits of their top bits leaves little to do.
void Ranking::sort(bool (*before)(const void*, const void*)) {
  constexpr std::size_t kFew = 32;
  constexpr int kMostDigitBits = 11;
  const auto is_earlier = [before](const Rank& a, const Rank& b) {
    return a.hash != b.hash ? a.hash < b.hash : before(a.entry, b.entry);
  };
  const std::size_t count = ranks.size();
  if (count <= kFew) return std::sort(ranks.begin(), ranks.end(), is_earlier);
  const int bits = std::min(static_cast<int>(std::bit_width(count)) / 2 + 3, kMostDigitBits);
  const int rest = 64 - 2 * bits;
  const std::size_t digits = std::size_t{1} << bits;
  starts_.assign(2 * digits, 0);
  std::uint32_t* const low = starts_.data();
  std::uint32_t* const high = low + digits;
  for (const Rank& rank : ranks) {
    ++low[rank.hash >> rest & (digits - 1)];
    ++high[rank.hash >> (rest + bits)];
  }
  for (std::uint32_t digit = 0, lows = 0, highs = 0; digit < digits; ++digit) {
    lows += std::exchange(low[digit], lows);
    highs += std::exchange(high[digit], highs);
  }
  if (spare_.size() < count) spare_.resize(count);
  Rank* const row = ranks.data();
  Rank* const spare = spare_.data();
  for (std::size_t i = 0; i < count; ++i) spare[low[row[i].hash >> rest & (digits - 1)]++] = row[i];
  for (std::size_t i = 0; i < count; ++i) row[high[spare[i].hash >> (rest + bits)]++] = spare[i];
  for (std::size_t first = 0, end = 1; first < count; first = end++) {
    while (end < count && (row[end].hash ^ row[first].hash) >> rest == 0) ++end;
    if (end - first > 1) std::sort(row + first, row + end, is_earlier);
  }
}

}  // namespace weft::internal
