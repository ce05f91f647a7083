// The cereal archives through which a type's `serialize` shows its members.
#pragma once

#include <cstdint>
#include <type_traits>

// These serve a class that is derived from one of the standard's.
#include "cereal/cereal.hpp"
#include "cereal/types/array.hpp"
#include "cereal/types/bitset.hpp"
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
#include "weft/flow/internal/bytes.h"
#include "weft/flow/internal/kinds.h"

namespace weft::internal {

// What a type's `serialize` is given. Each member goes to `Self::handle`, and not to cereal.
template <typename Self, template <typename, std::uint32_t> typename Direction>
class MemberArchive : public Direction<Self, cereal::AllowEmptyClassElision> {
  using Base = Direction<Self, cereal::AllowEmptyClassElision>;

 public:
  template <typename... T>
  Self& operator()(T&&... members) {
    (static_cast<Self*>(this)->handle(members), ...);
    return *static_cast<Self*>(this);
  }
  template <typename T>
  Self& operator&(T&& member) {
    return (*this)(member);
  }
  template <typename T>
  Self& operator<<(T&& member) {
    return (*this)(member);
  }
  template <typename T>
  Self& operator>>(T&& member) {
    return (*this)(member);
  }

  // Has `value` show its members. It gives false if cereal had no part in that.
  template <typename T>
  bool enter(T& value) {
    using Plain = std::remove_const_t<T>;
    if constexpr (cereal::traits::has_member_serialize<Plain, Self>::value &&
                  !cereal::traits::is_specialized<Plain, Self>::value) {
      cereal::access::member_serialize(*static_cast<Self*>(this), const_cast<Plain&>(value));
      return false;
    } else {
      Base::operator()(value);
      return true;
    }
  }

 private:
  friend Self;
  MemberArchive() : Base(static_cast<Self*>(this)) {}
};

class SavingArchive : public MemberArchive<SavingArchive, cereal::OutputArchive> {
 public:
  explicit SavingArchive(Saver& saver) : saver_(saver) {}

  template <typename T>
  void handle(const T& member) {
    saver_(member);
  }
  template <typename T>
  void handle(const cereal::NameValuePair<T>& pair) {
    handle(pair.value);
  }
  template <typename T>
  void handle(const cereal::SizeTag<T>& tag) {
    saver_(static_cast<std::uint64_t>(tag.size));
  }
  template <typename T>
  void handle(const cereal::BinaryData<T>& run) {
    saver_.put(run.data, run.size);
  }

 private:
  Saver& saver_;
};

class LoadingArchive : public MemberArchive<LoadingArchive, cereal::InputArchive> {
 public:
  explicit LoadingArchive(Loader& loader) : loader_(loader) {}

  template <typename T>
  void handle(T& member) {
    loader_(member);
  }
  template <typename T>
  void handle(cereal::NameValuePair<T>& pair) {
    handle(pair.value);
  }
  template <typename T>
  void handle(cereal::SizeTag<T>& tag) {
    tag.size = loader_.count();
  }
  template <typename T>
  void handle(cereal::BinaryData<T>& run) {
    loader_.get(run.data, run.size);
  }

 private:
  Loader& loader_;
};

template <typename A>
concept Archive = std::is_base_of_v<MemberArchive<A, cereal::OutputArchive>, A> ||
                  std::is_base_of_v<MemberArchive<A, cereal::InputArchive>, A>;

// cereal itself sends these, for a type's version and for what `save_minimal` gives.
template <Archive A, typename T>
void serialize(A& archive, cereal::NameValuePair<T>& pair) {
  archive(pair);
}
// By this it knows that the archive is binary.
template <Archive A, typename T>
void serialize(A& archive, cereal::BinaryData<T>& run) {
  archive(run);
}
template <Archive A, typename T>
  requires std::is_arithmetic_v<T>
void serialize(A& archive, T& number) {
  archive(number);
}

}  // namespace weft::internal

CEREAL_SETUP_ARCHIVE_TRAITS(weft::internal::LoadingArchive, weft::internal::SavingArchive)

namespace weft::internal {

// A `serialize` that is const cannot load, and so is for some other library.
template <typename T>
concept HasConstSerialize =
    requires(const T& value, SavingArchive& archive) { value.serialize(archive); };

// cereal's wrapper for a base class.
template <typename T>
concept BaseWrapper = std::is_base_of_v<cereal::traits::detail::BaseCastBase, T>;

// cereal must not be asked about what the first line refuses.
template <typename T>
concept CerealSaves =
    std::is_class_v<T> && !(HasFields<T> && HasConstSerialize<T>) &&
    (BaseWrapper<T> || cereal::traits::is_output_serializable<T, SavingArchive>::value);
template <typename T>
concept CerealLoads =
    std::is_class_v<T> && !(HasFields<T> && HasConstSerialize<T>) &&
    (BaseWrapper<T> || cereal::traits::is_input_serializable<T, LoadingArchive>::value);

}  // namespace weft::internal
