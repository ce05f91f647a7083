// Writing values as bytes, and reading them back. Weft does so itself for every kind of type that
// it knows, and leaves the rest to their `serialize`, through cereal.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <iterator>
#include <memory>
#include <string>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "weft/flow/internal/member_archive.h"

namespace weft::internal {

// For `Framing::tally`.
template <typename T>
constexpr std::uint32_t tally_of() {
  std::uint64_t sum = static_cast<std::uint64_t>(kKindOf<T>) + 1;
  if constexpr (kKindOf<T> == Kind::kDuration) {
    sum += 977 * std::uint64_t{T::period::num} + 31 * std::uint64_t{T::period::den};
  } else {
    sum += 32 * sizeof(T);
  }
  return static_cast<std::uint32_t>(sum * sum * 0x9e3779b97f4a7c15 >> 32) | 1;
}

// One can be made, for a value to be loaded into.
template <typename T>
concept Blank = std::is_default_constructible_v<T> && std::is_move_constructible_v<T>;

// Whether anything in `T` itself, rather than in its parts, keeps it from being saved.
template <typename T>
constexpr bool is_savable_alone() {
  if constexpr (kKindOf<T> == Kind::kSerialized) {
    return CerealSaves<T> && CerealLoads<T>;
  } else if constexpr (Collection<T> || kKindOf<T> == Kind::kOptional ||
                       kKindOf<T> == Kind::kVariant) {
    return []<typename... Part>(TypeList<Part...>) { return (Blank<Part> && ...); }(PartsOf<T>());
  } else {
    return []<typename... Part>(TypeList<Part...>) {
      return !(std::is_const_v<Part> || ...);
    }(PartsOf<T>());
  }
}

template <typename T, typename... Around>
constexpr bool is_savable_within() {
  if constexpr ((std::is_same_v<T, Around> || ...)) {
    return true;
  } else {
    return is_savable_alone<T>() && !std::is_same_v<T, long double> &&
           []<typename... Part>(TypeList<Part...>) {
             // NOLINTNEXTLINE(misc-redundant-expression)
             return (is_savable_within<std::remove_const_t<Part>, T, Around...>() && ...);
           }(PartsOf<T>());
  }
}

template <typename T>
constexpr bool is_savable() {
  return Blank<T> && std::is_move_assignable_v<T> && is_savable_within<T>();
}

// A job that has such a type is refused before it runs.
[[noreturn]] void refuse_unsavable();

template <typename T>
void save_serialized(Saver& saver, const T& value) {
  if (saver.archive == nullptr) saver.archive = std::make_shared<SavingArchive>(saver);
  const std::size_t start = saver.open_frame();
  if (saver.archive->enter(value)) saver.archive_remembers = true;
  saver.close_frame(start);
}

template <typename T>
void load_serialized(Loader& loader, T& value) {
  if (loader.archive == nullptr) loader.archive = std::make_shared<LoadingArchive>(loader);
  const std::string_view after = loader.open_frame();
  if (loader.archive->enter(value)) loader.archive_remembers = true;
  const std::uint16_t saved = loader.close_frame(after);
  if constexpr (CerealSaves<T>) {
    if (!loader.is_outside_frames() || loader.short_tally() == saved) return;
    // Its `load` may only use other types than its `save`.
    Saver again(Encoding::kFramed);
    save_serialized(again, value);
    if (again.short_tally() != saved) Loader::refuse("a `serialize` saves other types than it did");
  }
}

template <typename T>
concept RunOfNumbers = std::contiguous_iterator<typename T::iterator> &&
                       std::is_arithmetic_v<PartOf<T>> && !std::is_same_v<PartOf<T>, bool>;

template <typename T>
void save_collection(Saver& saver, const T& all) {
  if constexpr (Adaptor<T>) {
    save_collection(saver, inside_adaptor(all));
  } else if constexpr (requires { all.save_elements(saver); }) {
    all.save_elements(saver);
  } else {
    if constexpr (HasBuckets<T>) {
      if (saver.is_framed()) saver(std::uint64_t{all.bucket_count()});
    }
    saver(static_cast<std::uint64_t>(std::ranges::distance(all)));
    if constexpr (RunOfNumbers<T>) {
      saver.put(all.data(), all.size() * sizeof(PartOf<T>));
      saver.add_to_tally(static_cast<std::uint32_t>(all.size()) * tally_of<PartOf<T>>());
    } else {
      for (const typename T::value_type& element : all) saver(element);
    }
  }
}

[[noreturn]] void refuse_merged_keys();

// Inside a `serialize`, a comparator may have state. It is right if the default constructor sets
// it.
template <typename T>
void add_in_order(T& all, PartOf<T> element) {
  constexpr bool kMayDiffer = HasStatefulOrder<T> && requires { all.key_comp(); };
  constexpr const char* kDiffers = "a container's comparator has state, which is not saved";
  if constexpr (kMayDiffer && requires { all.key_comp() == nullptr; }) {
    if (all.key_comp() == nullptr) Loader::refuse(kDiffers);
  }
  const std::size_t before = all.size();
  [[maybe_unused]] const auto added = all.emplace_hint(all.end(), std::move(element));
  if (all.size() == before) refuse_merged_keys();
  if constexpr (kMayDiffer) {
    if (std::next(added) != all.end()) Loader::refuse(kDiffers);
  }
}

template <typename T>
void load_collection(Loader& loader, T& all);

// An element goes to the front of its bucket, and a new bucket to the front of all.
template <typename T>
void load_buckets(Loader& loader, T& all) {
  constexpr std::size_t kMostForEach = 64;
  const std::uint64_t buckets = loader.is_framed() ? loader.next<std::uint64_t>() : 0;
  std::deque<PartOf<T>> elements;
  load_collection(loader, elements);
  all.clear();
  if (buckets > 1) all.rehash(std::min(buckets, kMostForEach * (elements.size() + kMostForEach)));
  for (std::size_t i = elements.size(); i-- > 0;) all.emplace(std::move(elements[i]));
  if (all.size() != elements.size()) refuse_merged_keys();
}

template <typename T>
void load_collection(Loader& loader, T& all) {
  using Element = PartOf<T>;
  if constexpr (Adaptor<T>) {
    auto& inside = inside_adaptor(all);
    load_collection(loader, inside);
    if constexpr (requires { typename T::value_compare; }) {
      // Its order may have been changed.
      const typename T::value_compare before = {};
      if (!std::is_heap(inside.begin(), inside.end(), before))
        std::make_heap(inside.begin(), inside.end(), before);
    }
  } else if constexpr (requires { all.load_elements(loader); }) {
    all.load_elements(loader);
  } else if constexpr (HasBuckets<T>) {
    load_buckets(loader, all);
  } else if constexpr (RunOfNumbers<T>) {
    const std::size_t count = loader.count();
    const std::string_view bytes = loader.take(count * sizeof(Element));
    all.resize(count);
    if (count > 0) std::memcpy(all.data(), bytes.data(), bytes.size());
    loader.add_to_tally(static_cast<std::uint32_t>(count) * tally_of<Element>());
  } else {
    std::size_t count = loader.count();
    all.clear();
    if constexpr (requires { all.reserve(count); }) {
      all.reserve(std::min(count, 8 * loader.left() / sizeof(Element)));
    }
    for (; count > 0; --count) {
      if constexpr (kKindOf<T> != Kind::kList) {
        add_in_order(all, loader.next<Element>());
      } else if constexpr (requires { all.before_begin(); }) {
        all.push_front(loader.next<Element>());
      } else {
        all.push_back(loader.next<Element>());
      }
    }
    if constexpr (requires { all.before_begin(); }) all.reverse();
  }
}

void save_abseil_duration(Saver& saver, absl::Duration span);
absl::Duration load_abseil_duration(Loader& loader);

// NOLINTBEGIN(bugprone-branch-clone)
template <typename T>
void save_value(Saver& saver, const T& value) {
  constexpr Kind kKind = kKindOf<T>;
  if constexpr (std::is_arithmetic_v<T>) {
    saver.put(&value, sizeof(T));
    saver.add_to_tally(tally_of<T>());
  } else if constexpr (kKind == Kind::kEnum) {
    saver(static_cast<PartOf<T>>(value));
  } else if constexpr (kKind == Kind::kString) {
    saver(std::uint64_t{value.size()});
    saver.put(value);
  } else if constexpr (kKind == Kind::kDuration) {
    saver(value.count());
    saver.add_to_tally(tally_of<T>());
  } else if constexpr (kKind == Kind::kTimePoint) {
    saver(value.time_since_epoch());
  } else if constexpr (kKind == Kind::kAbseilDuration) {
    save_abseil_duration(saver, value);
  } else if constexpr (kKind == Kind::kAbseilTime) {
    saver(value - absl::UnixEpoch());
  } else if constexpr (Collection<T>) {
    save_collection(saver, value);
  } else if constexpr (kKind == Kind::kArray) {
    for (const auto& element : value) saver(element);
  } else if constexpr (std::is_same_v<T, std::monostate>) {
    return;
  } else if constexpr (kKind == Kind::kTuple) {
    std::apply(saver, value);
  } else if constexpr (kKind == Kind::kOptional) {
    saver(!value.has_value());
    if (value.has_value()) saver(*value);
  } else if constexpr (kKind == Kind::kVariant) {
    saver(static_cast<std::int32_t>(value.index()));
    std::visit(saver, value);
  } else if constexpr (kKind == Kind::kRecord) {
    if constexpr (CerealSaves<T>) {
      if (!saver.is_outside_frames()) return save_serialized(saver, value);
    }
    for_each_field<T>([&](std::string_view /*name*/, auto field) { saver(value.*field); });
  } else if constexpr (CerealSaves<T>) {
    save_serialized(saver, value);
  } else {
    refuse_unsavable();
  }
}

template <typename... T>
void load_variant(Loader& loader, std::variant<T...>& value) {
  const auto index = static_cast<std::size_t>(loader.next<std::int32_t>());
  if (index >= sizeof...(T)) Loader::refuse("a variant has no such alternative");
  [&]<std::size_t... kIndex>(std::index_sequence<kIndex...>) {
    ((index == kIndex ? loader(value.template emplace<kIndex>()) : void()), ...);
  }(std::index_sequence_for<T...>());
}

template <typename T>
void load_value(Loader& loader, T& value) {
  constexpr Kind kKind = kKindOf<std::remove_const_t<T>>;
  if constexpr (kKind == Kind::kSerialized && CerealLoads<T>) {
    load_serialized(loader, value);
  } else if constexpr (std::is_const_v<T> || !is_savable_alone<std::remove_const_t<T>>()) {
    refuse_unsavable();
  } else if constexpr (std::is_arithmetic_v<T>) {
    if constexpr (kKind == Kind::kBool) {
      value = loader.take(1).front() != 0;
    } else {
      loader.get(&value, sizeof(T));
    }
    loader.add_to_tally(tally_of<T>());
  } else if constexpr (kKind == Kind::kEnum) {
    value = static_cast<T>(loader.next<PartOf<T>>());
  } else if constexpr (kKind == Kind::kString) {
    value.assign(loader.take(loader.next<std::uint64_t>()));
  } else if constexpr (kKind == Kind::kDuration) {
    value = T(loader.next<PartOf<T>>());
    loader.add_to_tally(tally_of<T>());
  } else if constexpr (kKind == Kind::kTimePoint) {
    value = T(loader.next<PartOf<T>>());
  } else if constexpr (kKind == Kind::kAbseilDuration) {
    value = load_abseil_duration(loader);
  } else if constexpr (kKind == Kind::kAbseilTime) {
    value = absl::UnixEpoch() + load_abseil_duration(loader);
  } else if constexpr (Collection<T>) {
    load_collection(loader, value);
  } else if constexpr (kKind == Kind::kArray) {
    for (auto& element : value) loader(element);
  } else if constexpr (std::is_same_v<T, std::monostate>) {
    return;
  } else if constexpr (kKind == Kind::kTuple) {
    std::apply(loader, value);
  } else if constexpr (kKind == Kind::kOptional) {
    value.reset();
    if (!loader.next<bool>()) loader(value.emplace());
  } else if constexpr (kKind == Kind::kVariant) {
    load_variant(loader, value);
  } else {
    if constexpr (CerealLoads<T>) {
      if (!loader.is_outside_frames()) return load_serialized(loader, value);
    }
    for_each_field<T>([&](std::string_view /*name*/, auto field) { loader(value.*field); });
  }
}
// NOLINTEND(bugprone-branch-clone)

}  // namespace weft::internal
