#include "runtime/flow/conversion.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "weft/core/internal/text.h"
#include "weft/flow/internal/journal.h"

namespace weft::internal {
namespace {

bool is_number(const Type& type) {
  return type.kind >= Kind::kSigned && type.kind <= Kind::kFloat && type.size <= 8;
}

int digits_of(const Type& number) {
  if (number.kind == Kind::kFloat) {
    return number.size == sizeof(float) ? std::numeric_limits<float>::digits
                                        : std::numeric_limits<double>::digits;
  }
  return static_cast<int>(8 * number.size) - (number.kind == Kind::kSigned ? 1 : 0);
}

// Whether every value of one is a value of the other.
bool widens(const Type& from, const Type& to) {
  if (!is_number(from) || !is_number(to) || digits_of(to) < digits_of(from)) return false;
  return from.kind == Kind::kUnsigned || from.kind == to.kind || to.kind == Kind::kFloat;
}

// It gives what was written, which is the nearest, or not a number if it is out of range.
long double put_number(const Type& type, long double value, Saver& out) {
  if (type.kind == Kind::kFloat && type.size == sizeof(float)) {
    out(static_cast<float>(value));
    return static_cast<float>(value);
  }
  if (type.kind == Kind::kFloat) {
    out(static_cast<double>(value));
    return static_cast<double>(value);
  }
  const long double beyond = std::ldexp(1.0L, digits_of(type));
  if (!(value < beyond && value >= (type.kind == Kind::kSigned ? -beyond : 0))) return NAN;
  const std::uint64_t bits = value < 0
                                 ? static_cast<std::uint64_t>(static_cast<std::int64_t>(value))
                                 : static_cast<std::uint64_t>(value);
  out.put(&bits, type.size);
  return std::trunc(value);
}

std::string path_to(const std::string& path, const std::string& name) {
  return path.empty() ? name : path + '.' + name;
}

}  // namespace

Conversion::Conversion(const Schema& old, TypeIndex from, const Schema& today, TypeIndex to,
                       std::vector<Candidate> rewrites, const std::string& path)
    : old_(old), today_(today), rewrites_(std::move(rewrites)) {
  plan(from, to, path);
}

void Conversion::refuse(const Step& step, const std::string& more) const {
  throw Unconvertible((step.path.empty() ? "its state" : "the field " + quoted(step.path)) +
                      " was " + type_text(old_, step.from) + " and is now " +
                      type_text(today_, step.to) + more);
}

std::size_t Conversion::plan(TypeIndex from, TypeIndex to, const std::string& path) {
  const auto [known, is_new] = planned_.try_emplace({from, to}, steps_.size());
  const std::size_t index = known->second;
  if (!is_new) return index;
  Step& step = steps_.emplace_back(Step{from, to, path});
  if (is_same_type(old_, from, today_, to)) return index;
  if (!plan_function(step, /*exactly=*/true) && !plan_function(step, /*exactly=*/false))
    plan_alone(step);
  return index;
}

// Unless it takes `exactly` what was saved, that is converted for it, perhaps by the others.
bool Conversion::plan_function(Step& step, bool exactly) {
  for (const Candidate& candidate : rewrites_) {
    const Rewrite* const rewrite = candidate.rewrite;
    if (*rewrite->to != *today_.types[step.to].cpp) continue;
    const auto argument = std::make_shared<Schema>();
    SchemaBuilder builder(*argument);
    const TypeIndex taken = rewrite->describe_old(builder);
    if (exactly && !is_same_type(old_, step.from, *argument, taken)) continue;
    if (candidate.spent && !exactly) continue;
    if (candidate.spent) {
      refuse(step,
             ", and an upgrade that has had its effect would apply to that too. Remove it; or if "
             "it is meant, first run the old program once without it");
    }
    std::vector<Candidate> others = rewrites_;
    std::erase_if(others, [rewrite](const Candidate& it) { return it.rewrite == rewrite; });
    try {
      step.to_argument = std::make_shared<Conversion>(old_, step.from, *argument, taken,
                                                      std::move(others), step.path);
    } catch (const Unconvertible&) {
      continue;
    }
    if (!exactly && widens(old_.types[step.from], today_.types[step.to])) {
      refuse(step, ". It could be widened, or go through the upgrade of " +
                       type_text(*argument, taken) +
                       ". Have that function take the whole old state, or make the two changes one "
                       "at a time");
    }
    step.how = How::kFunction;
    step.function = rewrite->apply;
    step.argument = argument;
    return true;
  }
  return false;
}

void Conversion::plan_alone(Step& step) {
  const Type& from = old_.types[step.from];
  const Type& to = today_.types[step.to];
  if (widens(from, to)) return void(step.how = How::kNumber);
  if (to.from_former != nullptr && is_same_type(old_, step.from, today_, to.former)) {
    step.how = How::kFunction;
    step.function = to.from_former;
    return;
  }
  if (from.kind != to.kind || to.kind == Kind::kSerialized) refuse(step);
  if (to.kind == Kind::kRecord) return plan_record(step);
  if (to.kind == Kind::kDuration) {
    const bool plain =
        is_number(old_.types[from.members[0].type]) && is_number(today_.types[to.members[0].type]);
    return plain ? void(step.how = How::kDuration) : refuse(step);
  }
  const bool is_table = to.kind == Kind::kSet || to.kind == Kind::kMap;
  const std::uint64_t may_differ = is_table ? Type::kBuckets : 0;
  if (to.members.empty() || from.members.size() != to.members.size() ||
      (from.size | may_differ) != (to.size | may_differ)) {
    refuse(step);
  }
  if (const std::string moved = moved_alternative(old_, from, today_, to); !moved.empty()) {
    refuse(step, ", in which " + moved + " has another place");
  }
  step.how = How::kByParts;
  const bool numbered = to.kind == Kind::kTuple || to.kind == Kind::kVariant;
  for (std::size_t i = 0; i < to.members.size(); ++i) {
    step.parts.push_back(plan(from.members[i].type, to.members[i].type,
                              numbered ? path_to(step.path, std::to_string(i)) : step.path));
  }
}

void Conversion::plan_record(Step& step) {
  const Type& from = old_.types[step.from];
  const Type& to = today_.types[step.to];
  for (const TypePart& member : from.members) {
    if (std::ranges::count(to.members, member.name, &TypePart::name) > 0) continue;
    refuse(step, ", which has no field " + quoted(member.name));
  }
  step.how = How::kByName;
  for (const TypePart& member : to.members) {
    const auto was = std::ranges::find(from.members, member.name, &TypePart::name);
    const bool is_new = was == from.members.end();
    if (is_new && to.save_default == nullptr) refuse(step, ", which has no default constructor");
    step.was.push_back(is_new ? kNew : was - from.members.begin());
    step.parts.push_back(is_new ? kNew
                                : plan(was->type, member.type, path_to(step.path, member.name)));
  }
}

void Conversion::apply(std::size_t index, Loader& in, Saver& out, Allowance& allowance) const {
  const Allowance::Step counted(allowance);
  const Step& step = steps_[index];
  switch (step.how) {
    case How::kCopy:
      return out.put(take_value(old_, step.from, in, allowance));
    case How::kNumber:
      return void(put_number(today_.types[step.to], take_number(old_.types[step.from], in), out));
    case How::kDuration:
      return apply_to_duration(step, in, out);
    case How::kByParts:
      return apply_to_parts(step, in, out, allowance);
    case How::kByName:
      return apply_to_record(step, in, out, allowance);
    case How::kFunction:
      break;
  }
  if (step.to_argument == nullptr) return step.function(in, out);
  Saver converted(Encoding::kFramed);
  step.to_argument->apply(in, converted, allowance);
  const std::string bytes = converted.take();
  Loader argument(bytes, Encoding::kFramed);
  step.function(argument, out);
}

// A count in floating point is exact if it converts back to what it was.
void Conversion::apply_to_duration(const Step& step, Loader& in, Saver& out) const {
  __extension__ using Wide = __int128;
  const Type& from = old_.types[step.from];
  const Type& to = today_.types[step.to];
  const Type& old_count = old_.types[from.members[0].type];
  const Type& new_count = today_.types[to.members[0].type];
  const std::uint64_t sizes = std::gcd(from.size, to.size);
  const std::uint64_t pers = std::gcd(from.per, to.per);
  const auto part = [](std::uint64_t whole, std::uint64_t factor) -> long double {
    const std::uint64_t rest = whole / factor;
    return rest;
  };
  const long double times = part(from.size, sizes) * part(to.per, pers);
  const long double over = part(to.size, sizes) * part(from.per, pers);
  const long double count = take_number(old_count, in);
  const bool whole = old_count.kind != Kind::kFloat;
  bool exact = false;
  if (new_count.kind == Kind::kFloat || !whole) {
    const long double scaled = count * times / over;
    const long double back =
        put_number(new_count, new_count.kind == Kind::kFloat ? scaled : std::round(scaled), out) *
        over / times;
    exact = whole                             ? std::round(back) == count
            : old_count.size == sizeof(float) ? static_cast<float>(back) == count
                                              : static_cast<double>(back) == count;
    // Otherwise the type is no narrower, and scaling has rounded only the last digit.
    exact |= !whole && widens(old_count, new_count) && std::isinf(back) == std::isinf(count);
  } else if (std::max(times, over) < 0x1p63L) {
    const Wide product = static_cast<Wide>(count) * static_cast<Wide>(times);
    const Wide scaled = product / static_cast<Wide>(over);
    exact = scaled * static_cast<Wide>(over) == product &&
            !std::isnan(put_number(new_count, scaled, out));
  }
  if (exact) return;
  refuse(step, ", which cannot hold its count of " +
                   (whole && count < 0 ? std::to_string(static_cast<std::int64_t>(count))
                    : whole            ? std::to_string(static_cast<std::uint64_t>(count))
                                       : std::to_string(count)) +
                   " exactly");
}

void Conversion::apply_to_parts(const Step& step, Loader& in, Saver& out,
                                Allowance& allowance) const {
  const Type& from = old_.types[step.from];
  const Type& to = today_.types[step.to];
  std::span<const std::size_t> parts = step.parts;
  std::size_t times = 1;
  if (to.kind == Kind::kOptional) {
    const bool is_empty = in.next<bool>();
    out(is_empty);
    times = is_empty ? 0 : 1;
  } else if (to.kind == Kind::kVariant) {
    const auto index = static_cast<std::int32_t>(&take_alternative(from, in) - from.members.data());
    out(index);
    parts = parts.subspan(index, 1);
  } else if (to.kind >= Kind::kList && to.kind <= Kind::kArray) {
    times = take_count(from, in);
    if (to.has_buckets()) out(std::uint64_t{0});
    if (to.kind != Kind::kArray) out(std::uint64_t{times});
  }
  for (; times > 0; --times) {
    for (const std::size_t part : parts) apply(part, in, out, allowance);
  }
}

void Conversion::apply_to_record(const Step& step, Loader& in, Saver& out,
                                 Allowance& allowance) const {
  absl::InlinedVector<std::string_view, 8> saved;
  for (const TypePart& member : old_.types[step.from].members) {
    saved.push_back(take_value(old_, member.type, in, allowance));
  }
  for (std::size_t field = 0; field < step.parts.size(); ++field) {
    if (step.was[field] == kNew) {
      today_.types[step.to].save_default(out, field);
    } else {
      Loader one(saved[step.was[field]], Encoding::kFramed);
      apply(step.parts[field], one, out, allowance);
    }
  }
}

TableConversion::TableConversion(const TableType& old, const TableType& today,
                                 const std::vector<Candidate>& rewrites)
    : old_(old),
      key_(old.schema, old.key, today.schema, today.key, rewrites, "key"),
      value_(old.schema, old.value, today.schema, today.value, rewrites, "") {}

std::string TableConversion::apply(std::span<const std::string_view> log) const {
  // A record's fields are gone through once for each record around them.
  constexpr std::size_t kPasses = 16;
  Saver out(Encoding::kFramed);
  for (const SavedEntry& entry : entries_of(old_, log)) {
    Allowance allowance(kPasses * (entry.key.size() + entry.value.size()));
    Loader key(entry.key, Encoding::kFramed);
    Loader value(entry.value, Encoding::kFramed);
    out(Record::kSet);
    key_.apply(key, out, allowance);
    value_.apply(value, out, allowance);
  }
  return out.take();
}

}  // namespace weft::internal
