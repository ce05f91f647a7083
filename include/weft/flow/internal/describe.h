// Working out the schema of a type.
#pragma once

#include <bitset>
#include <chrono>
#include <cstddef>
#include <map>
#include <memory>
#include <string>
#include <type_traits>
#include <typeindex>
#include <utility>
#include <vector>

#include "weft/flow/internal/archive.h"
#include "weft/flow/internal/schema.h"

namespace weft::internal {

template <typename Member, typename Class>
constexpr std::size_t size_of_owner(Member Class::* /*member*/) {
  return sizeof(Class);
}

class SchemaBuilder {
 public:
  explicit SchemaBuilder(Schema& schema) : schema_(schema) {}

  // Of a value that is loaded on its own.
  template <typename T>
  TypeIndex whole() {
    const TypeIndex index = part<T>();
    if (!Blank<T> || !std::is_move_assignable_v<T>) refuse(typeid(T));
    return index;
  }

  // A `serialize` is run on `sample`, or else on a default value, to see what it saves.
  template <typename T>
  TypeIndex part(const T* sample = nullptr) {
    const auto [index, is_new] = reserve(typeid(T), /*may_share=*/sample == nullptr);
    if (!is_new) return index;
    Type type{.kind = kKindOf<T>, .cpp = &typeid(T)};
    if constexpr (kKindOf<T> == Kind::kSerialized) {
      show(type, sample);
    } else if constexpr (kKindOf<T> == Kind::kRecord) {
      CerealSaves<T>&& depth_ > 0 ? show(type, sample) : add_fields<T>(type);
    } else {
      add_parts(type, PartsOf<T>());
    }
    measure<T>(type);
    const bool is_wrapper = depth_ > 0 && kKindOf<T> == Kind::kSerialized && CerealSaves<T>;
    if (!is_wrapper && !is_savable_alone<T>()) refuse(typeid(T));
    if (depth_ == 0 && (std::is_same_v<T, long double> || (Collection<T> && HasStatefulOrder<T>)))
      refuse(typeid(T));
    schema_.types[index] = std::move(type);
    return index;
  }

 private:
  class Witness;

  std::pair<TypeIndex, bool> reserve(const std::type_info& type, bool may_share);
  void refuse(const std::type_info& type);
  // Names the members that have no names, and lie within the object.
  static void rank(Type& type, const std::vector<const void*>& places, const void* object,
                   std::size_t size);

  template <typename... T>
  void add_parts(Type& type, TypeList<T...> /*parts*/) {
    (type.members.push_back({"", part<std::remove_const_t<T>>()}), ...);
  }

  template <typename T>
  static void measure(Type& type) {
    if constexpr (std::is_arithmetic_v<T>) {
      type.size = sizeof(T);
    } else if constexpr (kKindOf<T> == Kind::kDuration) {
      type.size = T::period::num;
      type.per = T::period::den;
    } else if constexpr (kKindOf<T> == Kind::kTimePoint) {
      type.size = std::is_same_v<typename T::clock, std::chrono::system_clock>   ? 1
                  : std::is_same_v<typename T::clock, std::chrono::steady_clock> ? 2
                                                                                 : 0;
    } else if constexpr (std::is_array_v<T>) {
      type.size = std::extent_v<T>;
    } else if constexpr (kKindOf<T> == Kind::kArray) {
      type.size = std::tuple_size_v<T>;
    } else if constexpr (Adaptor<T>) {
      type.size = requires { typename T::value_compare; } ? 3
                  : requires(T it) { it.top(); }          ? 2
                                                          : 1;
    } else if constexpr (kKindOf<T> == Kind::kSet || kKindOf<T> == Kind::kMap) {
      type.size = (HasEqualKeys<T> ? Type::kEqualKeys : 0) | (HasBuckets<T> ? Type::kBuckets : 0);
    } else if constexpr (requires(T bits) { []<std::size_t kBits>(std::bitset<kBits>) {}(bits); }) {
      type.size = T().size();
    }
  }

  template <typename T>
  void add_fields(Type& type) {
    add_parts(type, PartsOf<T>());
    for (std::size_t i = 0; i < type.members.size(); ++i) {
      type.members[i].name = T::fields().names[i];
    }
    if constexpr (Blank<T>) {
      type.save_default = [](Saver& saver, std::size_t wanted) {
        static const T& blank = *new T();
        for_each_field<T>([&](std::string_view /*name*/, auto field) {
          if (wanted-- == 0) saver(blank.*field);
        });
      };
    }
    if constexpr (Blank<T> && CerealSaves<T> && CerealLoads<T>) {
      ++depth_;
      type.former = part<T>();
      --depth_;
      type.from_former = [](Loader& loader, Saver& saver) {
        T value = T();
        load_serialized(loader, value);
        saver(value);
      };
    }
  }

  template <typename T>
  void show(Type& type, const T* sample);

  Schema& schema_;
  int depth_ = 0;  // Of calls to `serialize`.
  std::map<std::pair<std::type_index, bool>, TypeIndex> known_;
};

// An archive that notes the types of what it is shown.
class SchemaBuilder::Witness : public MemberArchive<Witness, cereal::OutputArchive> {
 public:
  Witness(SchemaBuilder& builder, Type& type) : builder_(builder), type_(type) {}

  template <typename T>
  void handle(const T& member) {
    // A pointer may lead back to where it came from.
    constexpr int kDeepest = 32;
    const bool needs_sample = kKindOf<T> == Kind::kSerialized && builder_.depth_ < kDeepest;
    note(builder_.part<T>(needs_sample ? std::addressof(member) : nullptr), std::addressof(member));
  }
  template <typename T>
  void handle(const cereal::NameValuePair<T>& pair) {
    handle(pair.value);
    type_.members.back().name = pair.name;
  }
  template <typename T>
  void handle(const cereal::SizeTag<T>& /*tag*/) {
    note(builder_.part<std::uint64_t>(), nullptr);
  }
  template <typename T>
  void handle(const cereal::BinaryData<T>& run) {
    using Element = std::remove_cv_t<
        std::remove_all_extents_t<std::remove_pointer_t<std::remove_reference_t<T>>>>;
    note(builder_.part<std::conditional_t<std::is_arithmetic_v<Element>, Element, char>>(),
         nullptr);
    type_.members.back().name = std::to_string(run.size) + " bytes";
  }

  std::vector<const void*> places;

 private:
  void note(TypeIndex member, const void* place) {
    type_.members.push_back({"", member});
    places.push_back(place);
  }

  SchemaBuilder& builder_;
  Type& type_;
};

template <typename T>
void SchemaBuilder::show(Type& type, const T* sample) {
  type.kind = Kind::kSerialized;
  if constexpr (requires { size_of_owner(&T::template serialize<SavingArchive>); }) {
    if (size_of_owner(&T::template serialize<SavingArchive>) < sizeof(T)) {
      schema_.partly_saved = &typeid(T);
    }
  }
  if constexpr (CerealSaves<T>) {
    std::unique_ptr<const T> blank;
    if constexpr (std::is_default_constructible_v<T>) {
      if (sample == nullptr) sample = (blank = std::make_unique<const T>()).get();
    }
    if (sample == nullptr) return;
    Witness witness(*this, type);
    ++depth_;
    witness.enter(*sample);
    --depth_;
    rank(type, witness.places, sample, sizeof(T));
  }
}

template <typename Key, typename Value>
TableType table_type(std::string name) {
  TableType table{std::move(name)};
  SchemaBuilder builder(table.schema);
  table.key = builder.whole<Key>();
  table.value = builder.whole<Value>();
  return table;
}

}  // namespace weft::internal
