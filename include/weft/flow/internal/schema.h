// A schema: what a type saves, in words that are the same with any compiler and library.
#pragma once

#include <cstdint>
#include <string>
#include <typeinfo>
#include <vector>

#include "weft/flow/internal/bytes.h"
#include "weft/flow/internal/kinds.h"

namespace weft::internal {

// A place in `Schema::types`.
using TypeIndex = std::uint32_t;

struct TypePart {
  static constexpr auto fields() {
    return flow::fields("name", &TypePart::name, "type", &TypePart::type);
  }

  // That of a field. For what a `serialize` saves, it is any name that cereal was given, or else
  // the member's rank by address, so that two of one type cannot change places unseen.
  std::string name;
  TypeIndex type = 0;
};

struct Type {
  // Bits of `size`, for a set or a map.
  static constexpr std::uint64_t kEqualKeys = 1;
  static constexpr std::uint64_t kBuckets = 2;

  static constexpr auto fields() {
    return flow::fields("kind", &Type::kind, "size", &Type::size, "per", &Type::per, "members",
                        &Type::members, "label", &Type::label);
  }

  bool has_buckets() const {
    return (kind == Kind::kSet || kind == Kind::kMap) && (size & kBuckets) != 0;
  }

  Kind kind = Kind::kTuple;
  // A list has 1 for a queue, 2 for a stack or 3 for a priority queue. Otherwise it is
  // a number's bytes; the length of an array or bitset; or a time point's clock, which is 1 for the
  // system's, 2 for the steady one, or 0. A duration's unit is `size / per` seconds.
  std::uint64_t size = 0;
  std::uint64_t per = 0;
  std::vector<TypePart> members = {};
  // For a user's type that is an alternative of a variant: its name, with no namespace. It serves
  // only to show that two have changed places.
  std::string label = {};

  // The rest is of this program's types, and is not saved.
  const std::type_info* cpp = nullptr;
  void (*save_default)(Saver& saver, std::size_t field) = nullptr;
  // For a record that still has a `serialize`: what that saves, and how to go from one to the
  // other.
  TypeIndex former = 0;
  void (*from_former)(Loader& loader, Saver& saver) = nullptr;
};

// A type may be among its own parts.
struct Schema {
  static constexpr auto fields() { return flow::fields("types", &Schema::types); }

  std::vector<Type> types;
  const std::type_info* unsavable = nullptr;  // The first that cannot be saved.
  // One that is larger than the base whose `serialize` it inherits.
  const std::type_info* partly_saved = nullptr;
};

struct TableType {
  static constexpr auto fields() {
    return flow::fields("name", &TableType::name, "schema", &TableType::schema, "key",
                        &TableType::key, "value", &TableType::value);
  }

  std::string name;
  Schema schema = {};
  TypeIndex key = 0;
  TypeIndex value = 0;
};

}  // namespace weft::internal
