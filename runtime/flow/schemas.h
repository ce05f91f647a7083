// What can be done with saved state by its schema alone.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "weft/flow/internal/schema.h"

namespace weft::internal {

// The rest may be given only a schema that passes this.
bool is_well_formed(const TableType& table);

// Such as "{user: string, spent: list<duration<int64, 1/1000 s>>}". A long one is cut short.
std::string type_text(const Schema& schema, TypeIndex type);

bool is_same_type(const Schema& a, TypeIndex of_a, const Schema& b, TypeIndex of_b);

// Sets `Type::label`, in one of this program's schemas.
void label_alternatives(Schema& schema);
// Of two variants: the label of an alternative of the first that has another place in the second.
std::string moved_alternative(const Schema& a, const Type& of_a, const Schema& b, const Type& of_b);

// Elements may take no bytes and types may nest for ever, so going through some bytes by a schema
// that was stored needs limits. It throws `std::out_of_range` past them.
class Allowance {
 public:
  explicit Allowance(std::size_t bytes);

  class Step {
   public:
    explicit Step(Allowance& allowance);
    ~Step() { --allowance_.depth_; }
    Step(const Step&) = delete;
    Step& operator=(const Step&) = delete;

   private:
    Allowance& allowance_;
  };

 private:
  std::uint64_t steps_;
  int depth_ = 0;
};

// These read what comes before the parts of a value of that type.
std::size_t take_count(const Type& collection_or_array, Loader& loader);
const TypePart& take_alternative(const Type& variant, Loader& loader);

// A number, of any type of up to 64 bits. A `long double` holds each exactly.
long double take_number(const Type& type, Loader& loader);

// The bytes of the next value.
std::string_view take_value(const Schema& schema, TypeIndex type, Loader& loader,
                            Allowance& allowance);

struct SavedEntry {
  std::string_view key;
  std::string_view value;
};

// What a table has once all of a log is applied, in the order of the keys' first records.
std::vector<SavedEntry> entries_of(const TableType& table, std::span<const std::string_view> log);

}  // namespace weft::internal
