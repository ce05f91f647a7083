// The archives through which cereal writes state into a checkpoint, and reads it back.
// docs/checkpoint-format.md describes the bytes, which every later release must read.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "absl/container/inlined_vector.h"
#include "absl/time/time.h"
#include "cereal/cereal.hpp"
#include "cereal/types/array.hpp"
#include "cereal/types/chrono.hpp"
#include "cereal/types/deque.hpp"
#include "cereal/types/list.hpp"
#include "cereal/types/map.hpp"
#include "cereal/types/optional.hpp"
#include "cereal/types/set.hpp"
#include "cereal/types/string.hpp"
#include "cereal/types/tuple.hpp"
#include "cereal/types/unordered_map.hpp"
#include "cereal/types/unordered_set.hpp"
#include "cereal/types/utility.hpp"
#include "cereal/types/variant.hpp"
#include "cereal/types/vector.hpp"
#include "weft/flow/internal/footprint.h"

namespace weft::internal {

static_assert(std::endian::native == std::endian::little, "Checkpoints are little-endian.");

inline constexpr std::uint32_t kCheckpointFormat = 2;

// cereal's own binary archives go through an iostream for each number, which is several times
// slower.
class Saver : public cereal::OutputArchive<Saver, cereal::AllowEmptyClassElision> {
 public:
  Saver() : OutputArchive(this) {}

  void put(const void* data, std::size_t size) {
    if (size == 0) return;
    if (size > bytes_.size() - used_) bytes_.resize(2 * (used_ + size));
    std::memcpy(bytes_.data() + used_, data, size);
    used_ += size;
  }
  void reserve(std::size_t size) { bytes_.resize(std::max(bytes_.size(), size)); }

  std::string take() && {
    bytes_.resize(used_);
    return std::move(bytes_);
  }

 private:
  std::string bytes_;
  std::size_t used_ = 0;
};

class Loader : public cereal::InputArchive<Loader, cereal::AllowEmptyClassElision> {
 public:
  explicit Loader(std::string_view bytes, std::uint32_t of_format = kCheckpointFormat)
      : InputArchive(this), format(of_format), rest_(bytes) {}

  void get(void* data, std::size_t size) {
    if (size == 0) return;
    if (size > rest_.size()) throw std::out_of_range("it reads more than was saved");
    std::memcpy(data, rest_.data(), size);
    rest_.remove_prefix(size);
  }
  std::size_t left() const noexcept { return rest_.size(); }

  template <typename T>
  T next() {
    T value{};
    (*this)(value);
    return value;
  }

  const std::uint32_t format;

 private:
  std::string_view rest_;
};

template <typename... T>
std::string to_bytes(const T&... values) {
  Saver saver;
  saver(values...);
  return std::move(saver).take();
}

template <typename A>
concept Archive = std::is_same_v<A, Saver> || std::is_same_v<A, Loader> || std::is_same_v<A, Sizer>;

template <typename T>
  requires std::is_arithmetic_v<T>
void save(Saver& saver, const T& number) {
  saver.put(&number, sizeof(T));
}
template <typename T>
  requires std::is_arithmetic_v<T>
void load(Loader& loader, T& number) {
  loader.get(&number, sizeof(T));
}

template <typename T>
void save(Saver& saver, const cereal::BinaryData<T>& run) {
  saver.put(run.data, run.size);
}
template <typename T>
void load(Loader& loader, cereal::BinaryData<T>& run) {
  loader.get(run.data, run.size);
}

template <typename T>
void save(Saver& saver, const cereal::SizeTag<T>& tag) {
  saver(static_cast<std::uint64_t>(tag.size));
}
template <typename T>
void load(Loader& loader, cereal::SizeTag<T>& tag) {
  // Elements may take no bytes. Beyond that, a size is garbage that must not be allocated.
  constexpr std::uint64_t kMostEmpty = std::uint64_t{1} << 20;
  const auto size = loader.next<std::uint64_t>();
  if (size > loader.left() + kMostEmpty) throw std::out_of_range("it reads more than was saved");
  tag.size = size;
}

template <Archive A, typename T>
void serialize(A& archive, cereal::NameValuePair<T>& pair) {
  archive(pair.value);
}

template <typename T>
inline constexpr bool kIsAbseilList = false;
template <typename T, typename... Rest>
inline constexpr bool kIsAbseilList<absl::flat_hash_set<T, Rest...>> = true;
template <typename T, std::size_t kInline, typename Allocator>
inline constexpr bool kIsAbseilList<absl::InlinedVector<T, kInline, Allocator>> = true;

template <typename List>
  requires kIsAbseilList<List>
void save(Saver& saver, const List& list) {
  saver(cereal::make_size_tag(list.size()));
  for (const auto& element : list) saver(element);
}
template <typename List>
  requires kIsAbseilList<List>
void load(Loader& loader, List& list) {
  std::size_t size = 0;
  loader(cereal::make_size_tag(size));
  list.clear();
  for (; size > 0; --size) list.insert(list.end(), loader.next<typename List::value_type>());
}

// Seconds and then nanoseconds, which reach further than either alone.
inline void save(Saver& saver, const absl::Duration& span) {
  absl::Duration rest;
  const std::int64_t seconds = absl::IDivDuration(span, absl::Seconds(1), &rest);
  saver(seconds, absl::ToInt64Nanoseconds(rest));
}
inline void load(Loader& loader, absl::Duration& span) {
  span = absl::Seconds(loader.next<std::int64_t>());
  span += absl::Nanoseconds(loader.next<std::int64_t>());
}
inline void save(Saver& saver, const absl::Time& time) { saver(time - absl::UnixEpoch()); }
inline void load(Loader& loader, absl::Time& time) {
  time = absl::UnixEpoch() + loader.next<absl::Duration>();
}

}  // namespace weft::internal

CEREAL_SETUP_ARCHIVE_TRAITS(weft::internal::Loader, weft::internal::Saver)
