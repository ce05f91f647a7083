#include "runtime/flow/schemas.h"

#include <algorithm>
#include <bit>
#include <set>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "runtime/flow/meter.h"
#include "weft/flow/internal/archive.h"
#include "weft/flow/internal/journal.h"

namespace weft::internal {
namespace {

bool is_well_formed(const Schema& schema, const Type& type) {
  if (std::ranges::any_of(type.members,
                          [&](const TypePart& it) { return it.type >= schema.types.size(); })) {
    return false;
  }
  const bool has_one = type.members.size() == 1;
  const auto part = [&] { return schema.types[type.members.front().type].kind; };
  switch (type.kind) {
    case Kind::kBool:
    case Kind::kChar:
      return type.size == 1;
    case Kind::kSigned:
    case Kind::kUnsigned:
    case Kind::kFloat:
      return std::has_single_bit(type.size) && type.size <= 16;
    case Kind::kEnum:
      return has_one && part() <= Kind::kUnsigned;
    case Kind::kDuration:
      return has_one && type.size > 0 && type.per > 0;
    case Kind::kTimePoint:
      return has_one && part() == Kind::kDuration;
    case Kind::kList:
    case Kind::kSet:
    case Kind::kMap:
    case Kind::kArray:
    case Kind::kOptional:
      return has_one;
    default:
      return type.kind <= Kind::kSerialized;
  }
}

std::string word_for(const Type& type) {
  const std::string bits = std::to_string(8 * type.size);
  const std::string sort = std::string((type.size & Type::kBuckets) != 0 ? "unordered_" : "") +
                           ((type.size & Type::kEqualKeys) != 0 ? "multi" : "");
  switch (type.kind) {
    case Kind::kBool:
      return "bool";
    case Kind::kChar:
      return "char";
    case Kind::kSigned:
      return "int" + bits;
    case Kind::kUnsigned:
      return "uint" + bits;
    case Kind::kFloat:
      return "float" + bits;
    case Kind::kEnum:
      return "enum";
    case Kind::kString:
      return "string";
    case Kind::kDuration:
      return "duration";
    case Kind::kTimePoint:
      return type.size == 1 ? "sys_time" : type.size == 2 ? "steady_time" : "time_point";
    case Kind::kAbseilDuration:
      return "absl::Duration";
    case Kind::kAbseilTime:
      return "absl::Time";
    case Kind::kList:
      return type.size == 1   ? "queue"
             : type.size == 2 ? "stack"
             : type.size == 3 ? "priority_queue"
                              : "list";
    case Kind::kSet:
      return sort + "set";
    case Kind::kMap:
      return sort + "map";
    case Kind::kArray:
      return "array" + std::to_string(type.size);
    case Kind::kTuple:
      return "tuple";
    case Kind::kOptional:
      return "optional";
    case Kind::kVariant:
      return "variant";
    case Kind::kRecord:
      return "";
    case Kind::kSerialized:
      break;
  }
  return type.size > 0 ? "bitset" + std::to_string(type.size) : "serialize";
}

void append_type(const Schema& schema, TypeIndex index, std::vector<TypeIndex>& around,
                 std::string& out) {
  constexpr std::size_t kLongest = 1000;
  if (out.size() > kLongest || std::ranges::count(around, index) > 0) return void(out += "...");
  const Type& type = schema.types[index];
  out += word_for(type);
  const bool is_record = type.kind == Kind::kRecord;
  if (type.members.empty() && !is_record) return;
  around.push_back(index);
  out += is_record ? '{' : '<';
  for (const TypePart& member : type.members) {
    if (&member != type.members.data()) out += ", ";
    if (!member.name.empty()) out.append(member.name).append(": ");
    append_type(schema, member.type, around, out);
    if (out.size() > kLongest) break;
  }
  if (type.kind == Kind::kDuration) {
    out += ", " + std::to_string(type.size) + (type.per > 1 ? '/' + std::to_string(type.per) : "") +
           " s";
  }
  out += is_record ? '}' : '>';
  around.pop_back();
}

void pass_value(const Schema& schema, TypeIndex index, Loader& loader, Allowance& allowance) {
  const Allowance::Step step(allowance);
  const Type& type = schema.types[index];
  const auto pass = [&](const TypePart& it) { pass_value(schema, it.type, loader, allowance); };
  switch (type.kind) {
    case Kind::kBool:
    case Kind::kChar:
    case Kind::kSigned:
    case Kind::kUnsigned:
    case Kind::kFloat:
      return void(loader.take(type.size));
    case Kind::kString:
      return void(loader.take(loader.next<std::uint64_t>()));
    case Kind::kAbseilDuration:
    case Kind::kAbseilTime:
      return void(loader.take(2 * sizeof(std::int64_t)));
    case Kind::kList:
    case Kind::kSet:
    case Kind::kMap:
    case Kind::kArray:
      for (std::size_t left = take_count(type, loader); left > 0; --left) pass(type.members[0]);
      return;
    case Kind::kOptional:
      return loader.next<bool>() ? void() : pass(type.members[0]);
    case Kind::kVariant:
      return pass(take_alternative(type, loader));
    case Kind::kSerialized:
      return void(loader.take_frame());
    default:
      std::ranges::for_each(type.members, pass);
  }
}

std::string label_of(const Type& type) {
  const bool is_users = type.kind == Kind::kEnum || type.kind >= Kind::kRecord;
  if (type.cpp == nullptr || !is_users) return type.label;
  const std::string name = readable_name(*type.cpp);
  const std::size_t colons = name.rfind("::", name.find('<'));
  return colons == std::string::npos ? name : name.substr(colons + 2);
}

}  // namespace

void label_alternatives(Schema& schema) {
  for (const Type& type : schema.types) {
    if (type.kind != Kind::kVariant) continue;
    for (const TypePart& it : type.members) {
      schema.types[it.type].label = label_of(schema.types[it.type]);
    }
  }
}

std::string moved_alternative(const Schema& a, const Type& of_a, const Schema& b,
                              const Type& of_b) {
  if (of_a.kind != Kind::kVariant) return {};
  std::vector<std::string> labels;
  labels.reserve(of_b.members.size());
  for (const TypePart& it : of_b.members) labels.push_back(label_of(b.types[it.type]));
  for (std::size_t i = 0; i < std::min(of_a.members.size(), labels.size()); ++i) {
    std::string label = label_of(a.types[of_a.members[i].type]);
    if (!label.empty() && label != labels[i] && std::ranges::count(labels, label) > 0) return label;
  }
  return {};
}

bool is_well_formed(const TableType& table) {
  const Schema& schema = table.schema;
  return std::max(table.key, table.value) < schema.types.size() &&
         std::ranges::all_of(
             schema.types, [&](const Type& it) { return is_well_formed(schema, it); });
}

std::string type_text(const Schema& schema, TypeIndex type) {
  std::string text;
  std::vector<TypeIndex> around;
  append_type(schema, type, around, text);
  return text;
}

bool is_same_type(const Schema& a, TypeIndex of_a, const Schema& b, TypeIndex of_b) {
  std::set<std::pair<TypeIndex, TypeIndex>> seen;
  for (std::vector left = {std::pair(of_a, of_b)}; !left.empty();) {
    const auto pair = left.back();
    left.pop_back();
    if (!seen.insert(pair).second) continue;
    const Type& x = a.types[pair.first];
    const Type& y = b.types[pair.second];
    if (x.kind != y.kind || x.size != y.size || x.per != y.per ||
        !std::ranges::equal(x.members, y.members, {}, &TypePart::name, &TypePart::name) ||
        !moved_alternative(a, x, b, y).empty()) {
      return false;
    }
    for (std::size_t i = 0; i < x.members.size(); ++i) {
      left.emplace_back(x.members[i].type, y.members[i].type);
    }
  }
  return true;
}

Allowance::Allowance(std::size_t bytes) : steps_(32 * bytes + (std::uint64_t{1} << 16)) {}

Allowance::Step::Step(Allowance& allowance) : allowance_(allowance) {
  constexpr int kDeepest = 500;
  if (allowance.depth_ == kDeepest) Loader::refuse("a value is nested more than 500 deep");
  if (allowance.steps_ == 0) Loader::refuse("its values have too many parts that take no bytes");
  ++allowance.depth_;
  --allowance.steps_;
}

std::size_t take_count(const Type& collection_or_array, Loader& loader) {
  if (collection_or_array.kind == Kind::kArray) return collection_or_array.size;
  if (collection_or_array.has_buckets()) loader.take(sizeof(std::uint64_t));
  return loader.count();
}

const TypePart& take_alternative(const Type& variant, Loader& loader) {
  const auto index = loader.next<std::uint32_t>();
  if (index >= variant.members.size()) Loader::refuse("a variant has no such alternative");
  return variant.members[index];
}

long double take_number(const Type& type, Loader& loader) {
  if (type.kind == Kind::kFloat && type.size == sizeof(float)) return loader.next<float>();
  if (type.kind == Kind::kFloat && type.size == sizeof(double)) return loader.next<double>();
  if (type.kind >= Kind::kFloat || type.size > 8) Loader::refuse("a number has an unusual type");
  std::uint64_t bits = 0;
  loader.get(&bits, type.size);
  if (type.kind != Kind::kSigned) return bits;
  const std::uint64_t spare = 64 - 8 * type.size;
  return static_cast<std::int64_t>(bits << spare) >> spare;
}

std::string_view take_value(const Schema& schema, TypeIndex type, Loader& loader,
                            Allowance& allowance) {
  const std::string_view before = loader.rest();
  pass_value(schema, type, loader, allowance);
  return before.substr(0, before.size() - loader.left());
}

std::vector<SavedEntry> entries_of(const TableType& table, std::span<const std::string_view> log) {
  std::vector<SavedEntry> entries;
  absl::flat_hash_map<std::string_view, std::size_t> places;
  std::size_t bytes = 0;
  for (const std::string_view records : log) bytes += records.size();
  Allowance allowance(bytes);
  for (const std::string_view records : log) {
    for (Loader loader(records, Encoding::kFramed); loader.left() > 0;) {
      const bool sets = loader.next<Record>() == Record::kSet;
      SavedEntry entry = {take_value(table.schema, table.key, loader, allowance), {}};
      if (sets) entry.value = take_value(table.schema, table.value, loader, allowance);
      const auto [place, is_new] = places.try_emplace(entry.key, entries.size());
      (is_new ? entries.emplace_back() : entries[place->second]) = entry;
    }
  }
  // A value that takes no bytes still has an address.
  std::erase_if(entries, [](const SavedEntry& it) { return it.value.data() == nullptr; });
  return entries;
}

}  // namespace weft::internal
