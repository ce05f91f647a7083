// What the quick ways of reading a record share. Each takes only the plainest records, and leaves
// any other, or any fault, to the general way. That sets every field again.
#pragma once

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

#include "runtime/formats/scalars.h"

namespace weft::internal {

// What to do with the value at some place in a record.
struct QuickField {
  enum class How : std::uint8_t { kSkip, kInt64, kString, kOther };

  QuickField() = default;
  QuickField(const Shape& of, const void* value, const void* record)
      : how(of.kind == Kind::kString ? How::kString
            : is_int64(of)           ? How::kInt64
                                     : How::kOther),
        offset(static_cast<const char*>(value) - static_cast<const char*>(record)),
        shape(&of) {}

  static bool is_int64(const Shape& of) {
    return (of.kind == Kind::kSigned || of.kind == Kind::kTimePoint) &&
           of.number == Kind::kSigned && of.size == 8;
  }

  void* in(void* record) const { return static_cast<char*>(record) + offset; }
  void set(void* record, std::int64_t number) const {
    std::memcpy(in(record), &number, sizeof(number));
  }
  void set(void* record, std::string_view text) const {
    std::string& string = *static_cast<std::string*>(in(record));
    string.clear();
    string.append(text);
  }

  How how = How::kSkip;
  std::ptrdiff_t offset = 0;
  const Shape* shape = nullptr;
};

// Eight bytes, with the first as the lowest.
[[gnu::always_inline]] inline std::uint64_t word_at(const char* bytes) {
  static_assert(std::endian::native == std::endian::little);
  std::uint64_t word = 0;
  std::memcpy(&word, bytes, sizeof(word));
  return word;
}

inline constexpr std::uint64_t kEachByte = 0x0101010101010101;

// Reads up to 18 digits with any minus sign, and gives their end; or null if there are none, or
// more.
[[gnu::always_inline]] inline const char* take_int64(const char* at, const char* end,
                                                     std::int64_t& number) {
  constexpr std::ptrdiff_t kMostDigits = 18;
  const bool is_negative = at != end && *at == '-';
  const char* const first = at += is_negative ? 1 : 0;
  std::uint64_t value = 0;
  for (int count = 8; count == 8 && end - at >= 8; at += count) {
    static constexpr std::uint64_t kTens[] = {1,       10,        100,        1000,       10'000,
                                              100'000, 1'000'000, 10'000'000, 100'000'000};
    std::uint64_t digits = word_at(at) ^ (kEachByte * '0');
    count =
        std::countr_zero((digits | (digits + kEachByte * (0x80 - 10))) & (kEachByte * 0x80)) / 8;
    if (count == 0) break;
    // Neighbours are joined into pairs, fours and then all eight.
    digits <<= 8 * (8 - count);
    digits = (digits * 10 + (digits >> 8)) & 0x00ff00ff00ff00ff;
    digits = (digits * 100 + (digits >> 16)) & 0x0000ffff0000ffff;
    value = value * kTens[count] + ((digits * 10'000 + (digits >> 32)) & 0xffffffff);
  }
  for (unsigned digit = 0; at != end && (digit = *at - '0') <= 9; ++at) value = 10 * value + digit;
  number = static_cast<std::int64_t>(is_negative ? -value : value);
  return at != first && at - first <= kMostDigits ? at : nullptr;
}

// The first that is a quote, a control character or `other`; or the end.
[[gnu::always_inline]] inline const char* find_stop(const char* at, const char* end, char other) {
#ifdef __SSE2__
  for (; end - at >= 16; at += 16) {
    const __m128i bytes = _mm_loadu_si128(reinterpret_cast<const __m128i*>(at));
    const __m128i controls = _mm_cmpeq_epi8(_mm_min_epu8(bytes, _mm_set1_epi8(' ' - 1)), bytes);
    const __m128i marks = _mm_or_si128(_mm_cmpeq_epi8(bytes, _mm_set1_epi8('"')),
                                       _mm_cmpeq_epi8(bytes, _mm_set1_epi8(other)));
    const unsigned found = _mm_movemask_epi8(_mm_or_si128(controls, marks));
    if (found != 0) return at + std::countr_zero(found);
  }
#endif
  // A borrow can mark bytes falsely, but only after one that is truly marked.
  const auto marks = [](std::uint64_t word, std::uint64_t below) {
    return (word - kEachByte * below) & ~word;
  };
  for (; end - at >= 8; at += 8) {
    const std::uint64_t word = word_at(at);
    const std::uint64_t found = (marks(word, ' ') | marks(word ^ (kEachByte * '"'), 1) |
                                 marks(word ^ (kEachByte * other), 1)) &
                                (kEachByte * 0x80);
    if (found != 0) return at + std::countr_zero(found) / 8;
  }
  while (at != end && *at != '"' && *at != other && static_cast<unsigned char>(*at) >= ' ') ++at;
  return at;
}

// They look no further than this, which is less than any limit on a record's length.
inline constexpr std::size_t kLongestQuick = std::size_t{64} * 1024;

}  // namespace weft::internal
