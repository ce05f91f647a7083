// What kind of thing a type is, and what it is made of.
#pragma once

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <forward_list>
#include <list>
#include <optional>
#include <queue>
#include <set>
#include <stack>
#include <string>
#include <tuple>
#include <type_traits>
#include <unordered_set>
#include <utility>
#include <variant>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/container/inlined_vector.h"
#include "absl/time/time.h"
#include "weft/flow/fields.h"

namespace weft::internal {

// Checkpoints have these numbers.
enum class Kind : std::uint8_t {
  kBool = 0,
  kChar = 1,  // Its sign depends on the processor.
  kSigned = 2,
  kUnsigned = 3,
  kFloat = 4,
  kEnum = 5,
  kString = 6,
  kDuration = 7,
  kTimePoint = 8,
  kAbseilDuration = 9,
  kAbseilTime = 10,
  kList = 11,
  kSet = 12,
  kMap = 13,
  kArray = 14,
  kTuple = 15,
  kOptional = 16,
  kVariant = 17,
  kRecord = 18,      // It has `fields`.
  kSerialized = 19,  // Anything else. Only cereal can save it, if anything can.
};

template <typename... T>
struct TypeList {};

template <Kind kWhich, typename... T>
struct MadeOf {
  static constexpr Kind kKind = kWhich;
  using Parts = TypeList<T...>;
};

template <typename T>
struct Anatomy : MadeOf<Kind::kSerialized> {};

template <typename T>
  requires std::is_arithmetic_v<T>
struct Anatomy<T> : MadeOf<std::is_same_v<T, bool>       ? Kind::kBool
                           : std::is_same_v<T, char>     ? Kind::kChar
                           : std::is_floating_point_v<T> ? Kind::kFloat
                           : std::is_signed_v<T>         ? Kind::kSigned
                                                         : Kind::kUnsigned> {};
template <typename T>
  requires std::is_enum_v<T>
struct Anatomy<T> : MadeOf<Kind::kEnum, std::underlying_type_t<T>> {};
template <>
struct Anatomy<std::string> : MadeOf<Kind::kString> {};

template <typename Rep, typename Period>
struct Anatomy<std::chrono::duration<Rep, Period>> : MadeOf<Kind::kDuration, Rep> {};
template <typename Clock, typename Since>
struct Anatomy<std::chrono::time_point<Clock, Since>> : MadeOf<Kind::kTimePoint, Since> {};
template <>
struct Anatomy<absl::Duration> : MadeOf<Kind::kAbseilDuration> {};
template <>
struct Anatomy<absl::Time> : MadeOf<Kind::kAbseilTime> {};

template <typename T, typename... Rest>
struct Anatomy<std::vector<T, Rest...>> : MadeOf<Kind::kList, T> {};
template <typename T, typename... Rest>
struct Anatomy<std::deque<T, Rest...>> : MadeOf<Kind::kList, T> {};
template <typename T, typename... Rest>
struct Anatomy<std::list<T, Rest...>> : MadeOf<Kind::kList, T> {};
template <typename T, typename... Rest>
struct Anatomy<std::forward_list<T, Rest...>> : MadeOf<Kind::kList, T> {};
template <typename T, std::size_t kInline, typename Allocator>
struct Anatomy<absl::InlinedVector<T, kInline, Allocator>> : MadeOf<Kind::kList, T> {};
template <typename T, typename Container>
struct Anatomy<std::queue<T, Container>> : MadeOf<Kind::kList, T> {};
template <typename T, typename Container>
struct Anatomy<std::stack<T, Container>> : MadeOf<Kind::kList, T> {};
template <typename T, typename Container, typename Compare>
  requires std::is_empty_v<Compare>
struct Anatomy<std::priority_queue<T, Container, Compare>> : MadeOf<Kind::kList, T> {};

template <typename T, typename... Rest>
struct Anatomy<std::set<T, Rest...>> : MadeOf<Kind::kSet, T> {};
template <typename T, typename... Rest>
struct Anatomy<std::multiset<T, Rest...>> : MadeOf<Kind::kSet, T> {};
template <typename T, typename... Rest>
struct Anatomy<std::unordered_set<T, Rest...>> : MadeOf<Kind::kSet, T> {};
template <typename T, typename... Rest>
struct Anatomy<std::unordered_multiset<T, Rest...>> : MadeOf<Kind::kSet, T> {};
template <typename T, typename... Rest>
struct Anatomy<absl::flat_hash_set<T, Rest...>> : MadeOf<Kind::kSet, T> {};

// Stands for any archive, in asking whether a type has a member that takes one.
struct SomeArchive;

template <typename T>
concept SavesItself = HasFields<T> || requires { &T::template serialize<SomeArchive>; } ||
                      requires { &T::template save<SomeArchive>; };

template <template <typename...> typename Map, typename... A>
  requires(requires { typename Map<A...>::mapped_type; } && !SavesItself<Map<A...>>)
struct Anatomy<Map<A...>>
    : MadeOf<Kind::kMap, std::pair<typename Map<A...>::key_type, typename Map<A...>::mapped_type>> {
};

template <typename T, std::size_t kCount>
struct Anatomy<std::array<T, kCount>> : MadeOf<Kind::kArray, T> {};
template <typename T, std::size_t kCount>
struct Anatomy<T[kCount]> : MadeOf<Kind::kArray, T> {};

template <typename... T>
struct Anatomy<std::tuple<T...>> : MadeOf<Kind::kTuple, std::remove_cvref_t<T>...> {};
template <typename A, typename B>
struct Anatomy<std::pair<A, B>>
    : MadeOf<Kind::kTuple, std::remove_cvref_t<A>, std::remove_cvref_t<B>> {};
template <>
struct Anatomy<std::monostate> : MadeOf<Kind::kTuple> {};
template <typename T>
struct Anatomy<std::optional<T>> : MadeOf<Kind::kOptional, T> {};
template <typename... T>
struct Anatomy<std::variant<T...>> : MadeOf<Kind::kVariant, T...> {};

template <typename... Member, typename... Class>
MadeOf<Kind::kRecord, Member...> record_of(const Fields<Member Class::*...>&);

template <HasFields T>
struct Anatomy<T> : decltype(record_of(T::fields())){};

template <typename T>
inline constexpr Kind kKindOf = Anatomy<T>::kKind;

template <typename T>
using PartsOf = typename Anatomy<T>::Parts;

template <typename First, typename... Rest>
std::type_identity<First> first_of(TypeList<First, Rest...>);

// Of a kind that has just one.
template <typename T>
using PartOf = typename decltype(first_of(PartsOf<T>()))::type;

template <typename T>
concept Collection =
    kKindOf<T> == Kind::kList || kKindOf<T> == Kind::kSet || kKindOf<T> == Kind::kMap;

// One of the standard's unordered containers, whose order follows from its number of buckets.
template <typename T>
concept HasBuckets = requires(const T& table) { table.bucket_size(0); };

template <typename T>
concept HasEqualKeys = requires(T& table) {
  typename T::key_type;
  requires std::is_same_v<decltype(table.insert(std::declval<typename T::value_type>())),
                          typename T::iterator>;
};

// No checkpoint holds that.
template <typename T>
concept HasStatefulOrder =
    (requires { typename T::key_compare; } && !std::is_empty_v<typename T::key_compare>) ||
    (requires { typename T::hasher; } &&
     !(std::is_empty_v<typename T::hasher> && std::is_empty_v<typename T::key_equal>));

// A queue or a stack.
template <typename T>
concept Adaptor = kKindOf<T> == Kind::kList && requires { typename T::container_type; };

template <typename T>
auto& inside_adaptor(T& adaptor) {
  struct Opened : std::remove_const_t<T> {
    static constexpr auto member() { return &Opened::c; }
  };
  return adaptor.*Opened::member();
}

}  // namespace weft::internal
