#include "runtime/flow/inheritance.h"

#include <algorithm>
#include <utility>

#include "runtime/flow/meter.h"
#include "runtime/flow/succession.h"
#include "weft/core/internal/text.h"

namespace weft::internal {
namespace {

class Inheritor : Succession {
 public:
  explicit Inheritor(const Succession& succession) : Succession(succession) {}

  std::vector<Bequest> run() {
    for (std::size_t index = today.size(); index-- > 0;) {
      if (today[index].role == Role::kTiming) drop_watermark_if_told(index);
      set_watermark(index);
    }
    warn_of_what_is_dropped();
    for (std::size_t index = 0; index < today.size(); ++index) take_over(index);
    for (std::size_t place = 0; place < saved.operators.size(); ++place) keep_if_dormant(place);
    head.job = saved.job;
    head.savepoint = saved.savepoint;
    head.finished = saved.finished;

    std::vector<Bequest> tables;
    for (std::size_t index = 0; index < claims.size(); ++index) {
      add_tables(index, Slot::Role::kStage, tables);
      add_tables(index, Slot::Role::kHolder, tables);
    }
    return tables;
  }

 private:
  // It can go back only if nothing after it has kept one.
  void drop_watermark_if_told(std::size_t timing) {
    const SavedOperator* const old = at(claims[timing].state);
    if (old == nullptr || !is_discarded(*old, options)) return;
    for (std::size_t later = timing + 1; later < today.size(); ++later) {
      const SavedOperator* const was = predecessor(claims[later]);
      if (was == nullptr || !lineage_of(today, today[later].origins).contains(timing)) continue;
      if (was->role != Role::kSink || !was->merge.empty()) return;
    }
    claims[timing] = {};
    warnings.push_back("the watermark of " + quoted(old->name) + " is dropped, as discard says");
  }

  // No value may come to an operator behind the watermark that it has reached. So a new operator
  // starts at the watermark of those that it feeds.
  void set_watermark(std::size_t index) {
    SavedOperator& op = today[index];
    const SavedOperator* const old = predecessor(claims[index]);
    if (op.role == Role::kSource || op.role == Role::kSink || op.ended) return;
    if (old != nullptr && !old->ended) {
      if (old->watermark < op.watermark) {
        throw UpgradeRefused(quoted(op.name) +
                             " now feeds an operator whose watermark is ahead of its own, so its "
                             "values would be late there. Join them once it has caught up");
      }
      op.watermark = old->watermark;
    }
    if (op.role != Role::kKeyed) return;
    for (const std::size_t origin : op.main_origins()) {
      today[origin].watermark = std::max(today[origin].watermark, op.watermark);
    }
  }

  // A name may have been left in `discard` from an earlier change.
  void warn_of_what_is_dropped() const {
    for (std::size_t place = 0; place < saved.operators.size(); ++place) {
      const SavedOperator& old = saved.operators[place];
      const bool had_any =
          old.role == Role::kKeyed ? !old.ended : old.role == Role::kSource || !old.address.empty();
      if (had_any && is_forgotten(place)) {
        warnings.push_back((old.role == Role::kKeyed ? "the state of " : "the position of ") +
                           quoted(old.name) + " is dropped, as discard says");
      }
      if (old.entries_in(kBroadcastTable) > 0 && loses_broadcast(place)) {
        warnings.push_back("the broadcast of " + quoted(old.name) + " is dropped, as discard says");
      }
      const std::uint64_t count = old.entries_in(kWaitingTable);
      if (count == 0 || has_heir(place)) continue;
      const std::string values = "the " + std::to_string(count) + " values that were waiting for ";
      warnings.push_back(are_waiting_values_discarded(old, options)
                             ? values + quoted(old.name) + " are dropped, as discard says"
                             : quoted(old.name) + " has gone, with " + values + "it");
    }
  }

  bool loses_broadcast(std::size_t place) const {
    const auto heir = std::ranges::find(claims, place, &Claim::state);
    return heir != claims.end() && today[heir - claims.begin()].side_inputs == 0;
  }

  void keep_if_dormant(std::size_t place) {
    const SavedOperator& old = saved.operators[place];
    if (old.address.empty() || is_claimed(place) || is_discarded(old, options)) return;
    if (old.role == Role::kSink && old.is_file() && !old.dormant && !old.untouched &&
        has_grown(old, old)) {
      warnings.push_back(
          old.address +
          " is no longer written, and ends with lines from after the last checkpoint. The job "
          "makes those results again, for the sinks that it has now");
    }
    today.push_back(as_dormant(old));
    if (!has_heir(place)) today.back().missed += old.entries_in(kWaitingTable);
  }

  // The names of several readers of one file go by their order, and so may change.
  bool is_lone_reader(const SavedOperator& source) const {
    const auto is_like = [&](const SavedOperator& it) {
      return it.role == Role::kSource && it.address == source.address &&
             it.landmarks.front() == source.landmarks.front();
    };
    return source.role == Role::kSource && !source.address.empty() &&
           std::ranges::count_if(saved.operators, is_like) == 1;
  }

  std::map<std::string, std::string> inputs_left(const SavedOperator& old,
                                                 const SavedOperator& op) const {
    std::map<std::string, std::string> places = old.left_at;
    for (const std::size_t place : lineage_of(saved.operators, old.origins)) {
      const SavedOperator& reader = saved.operators[place];
      if (!reader.address.empty()) places[reader.where()] = place_of(&reader);
    }
    for (std::size_t place = 0; place < saved.operators.size(); ++place) {
      if (is_forgotten(place)) places.erase(saved.operators[place].where());
    }
    for (const std::size_t place : lineage_of(today, op.origins)) {
      if (const SavedOperator* const was = at(claims[place].state)) places.erase(was->where());
      places.erase(today[place].where());
    }
    return places;
  }

  void take_over(std::size_t index) {
    SavedOperator& op = today[index];
    if (const SavedOperator* const old = at(claims[index].state)) {
      op.position = old->position;
      op.identity = old->identity;
      op.is_ahead = old->is_ahead;
      op.was_dormant = old->dormant;
      op.sides = old->sides;
      op.left_at = inputs_left(*old, op);
      for (const auto& [place, side] : leanings(saved.operators, *old)) {
        const SavedOperator& source = saved.operators[place];
        if (side != 0 && is_lone_reader(source)) op.sides[source.name] = side;
      }
    }
    if (op.role == Role::kKeyed || op.role == Role::kClock) op.merge = {op.watermark};
    const SavedOperator* const old = at(claims[index].waiting);
    if (old == nullptr || old->merge.empty()) return;
    const auto is_same = [this](std::size_t was, std::size_t is) {
      return claims[is].state == was;
    };
    op.merge = old->merge;
    if (!std::ranges::equal(old->origins, op.origins, is_same)) op.merge.resize(1);
  }
};

}  // namespace

SavedOperator as_dormant(SavedOperator end) {
  end.dormant = true;
  end.left_at.clear();
  end.origins.clear();
  end.tables.clear();
  end.merge.clear();
  end.logs.clear();
  return end;
}

Inheritance inherit(const Head& saved, Head& today, const flow::CheckpointOptions& options) {
  if (saved.version != today.version) {
    throw UpgradeRefused("it had " + quoted("version " + saved.version) + " where this has " +
                         quoted("version " + today.version) +
                         ". Run the job as it was, or give this one checkpoints of its own");
  }
  Matching matching = match_operators(saved, today.operators, options);
  for (const std::string& name : matching.pending) today.renamed.erase(name);
  const Succession succession{saved,   today,           today.operators,
                              options, matching.claims, matching.warnings};
  check_claims(succession);
  std::vector<Bequest> tables = Inheritor(succession).run();
  return {std::move(tables), std::move(matching.warnings)};
}

std::vector<std::string> describe_upgrades(const Head& today,
                                           const flow::CheckpointOptions& options) {
  std::vector<std::string> texts;
  for (const flow::Upgrade& upgrade : options.upgrades) {
    const Rewrite& rewrite = upgrade.rewrite;
    const std::string it = "weft: the upgrade of " + quoted(rewrite.name);
    const auto op = std::ranges::find(today.operators, rewrite.name, &SavedOperator::name);
    if (op == today.operators.end()) throw std::invalid_argument(it + " names no operator");
    // Its result is a part of the state, or of what another takes.
    std::vector<Schema> takers;
    for (const TableType& table : op->tables) takers.push_back(table.schema);
    for (const flow::Upgrade& other : options.upgrades) {
      if (&other == &upgrade || other.rewrite.name != rewrite.name) continue;
      SchemaBuilder builder(takers.emplace_back());
      other.rewrite.describe_old(builder);
    }
    const auto is_result = [&](const Type& type) { return *type.cpp == *rewrite.to; };
    const auto taker = std::ranges::find_if(
        takers, [&](const Schema& each) { return std::ranges::any_of(each.types, is_result); });
    if (taker == takers.end()) {
      throw std::invalid_argument(it + " returns a " + readable_name(*rewrite.to) +
                                  ", which that operator does not keep. Have it return the type "
                                  "that is kept now, or remove it once it has had its effect");
    }
    const auto to = static_cast<TypeIndex>(std::ranges::find_if(taker->types, is_result) -
                                           taker->types.begin());
    Schema old;
    SchemaBuilder builder(old);
    const TypeIndex from = rewrite.describe_old(builder);
    if (is_same_type(old, from, *taker, to)) {
      throw std::invalid_argument(
          it +
          " takes a type that is saved just as its result is, so nothing would show which "
          "state is old. Give the new type a field of another name");
    }
    // It is still the same upgrade when its result has gained a field.
    const bool has_fields = taker->types[to].kind == Kind::kRecord;
    texts.push_back(rewrite.name + '\n' + type_text(old, from) + '\n' +
                    (has_fields ? "" : type_text(*taker, to)));
  }
  return texts;
}

}  // namespace weft::internal
