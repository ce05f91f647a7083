#include "runtime/flow/inheritance.h"

#include <algorithm>
#include <map>
#include <set>
#include <span>
#include <utility>

#include "runtime/flow/matching.h"
#include "runtime/flow/meter.h"
#include "weft/core/internal/text.h"

namespace weft::internal {
namespace {

std::string with_terms(const SavedOperator& op) {
  return op.kind + (op.terms.empty() ? "" : " (" + op.terms + ')');
}

// For each operator that leads to a join: -1 if only to its left, 1 if only to its right, or 0.
std::map<std::size_t, int> leanings(const std::vector<SavedOperator>& all,
                                    const SavedOperator& join) {
  const std::span origins(join.origins);
  std::map<std::size_t, int> leaning;
  if (join.left_inputs == 0) return leaning;
  for (const std::size_t it : lineage_of(all, origins.first(join.left_inputs))) --leaning[it];
  for (const std::size_t it : lineage_of(all, origins.subspan(join.left_inputs))) ++leaning[it];
  return leaning;
}

class Inheritor {
  using Role = SavedOperator::Role;

 public:
  Inheritor(const Head& saved, Head& today, const flow::CheckpointOptions& options)
      : saved_(saved), head_(today), today_(today.operators), options_(options) {}

  Inheritance run() && {
    if (saved_.version != head_.version) {
      throw UpgradeRefused("it had " + quoted("version " + saved_.version) + " where this has " +
                           quoted("version " + head_.version) +
                           ". Run the job as it was, or give this one checkpoints of its own");
    }
    Matching matching = match_operators(saved_, today_, options_);
    claims_ = std::move(matching.claims);
    for (std::size_t index = 0; index < today_.size(); ++index) check_claim(index);
    for (const std::string& name : matching.pending) head_.renamed.erase(name);
    for (std::size_t index = 0; index < today_.size(); ++index) {
      check_route_of_waiting_values(index);
      check_table_is_whole(index, matching.warnings);
    }
    for (std::size_t index = today_.size(); index-- > 0;) set_watermark(index);
    const std::vector<const SavedOperator*> dormant = settle_unclaimed();
    check_no_waiting_values_are_lost();
    warn_of_what_is_dropped(matching.warnings);
    for (std::size_t index = 0; index < today_.size(); ++index) take_over(index);
    for (const SavedOperator* old : dormant) {
      if (old->role == Role::kSink && old->is_file() && !old->dormant && !old->untouched &&
          has_grown(*old, *old)) {
        matching.warnings.push_back(
            old->address +
            " is no longer written, and ends with lines from after the last checkpoint. The job "
            "makes those results again, for the sinks that it has now");
      }
      today_.push_back(as_dormant(*old));
      if (!has_heir(old - saved_.operators.data()))
        today_.back().missed += old->entries_in(kWaitingTable);
    }
    head_.job = saved_.job;
    head_.savepoint = saved_.savepoint;
    head_.finished = saved_.finished;

    Inheritance result{.tables = {}, .warnings = std::move(matching.warnings)};
    for (std::size_t index = 0; index < claims_.size(); ++index) {
      add_tables(index, Slot::Role::kStage, result.tables);
      add_tables(index, Slot::Role::kHolder, result.tables);
    }
    return result;
  }

 private:
  const SavedOperator* at(const std::optional<std::size_t>& place) const {
    return place ? &saved_.operators[*place] : nullptr;
  }

  const SavedOperator* predecessor(const Claim& claim) const {
    return at(claim.state ? claim.state : claim.waiting);
  }

  // Those of its own state, or of the values that wait for it.
  void add_tables(std::size_t index, Slot::Role role, std::vector<Bequest>& tables) const {
    const bool waiting = role == Slot::Role::kHolder;
    const SavedOperator* const old = at(waiting ? claims_[index].waiting : claims_[index].state);
    if (old == nullptr || (waiting && old->entries_in(kWaitingTable) == 0)) return;
    const SavedOperator& op = today_[index];
    std::vector<Candidate> rewrites;
    for (std::size_t i = 0; i < options_.upgrades.size(); ++i) {
      const Rewrite& it = options_.upgrades[i].rewrite;
      if (it.name != op.name) continue;
      rewrites.push_back({&it, std::ranges::count(saved_.upgrades, head_.upgrades[i]) > 0});
    }
    for (std::uint32_t number = 0; number < old->tables.size(); ++number) {
      const TableType& was = old->tables[number];
      if (waiting != (was.name == kWaitingTable)) continue;
      const auto is = std::ranges::find(op.tables, was.name, &TableType::name);
      if (is == op.tables.end() && was.name == kBroadcastTable) continue;
      if (is == op.tables.end()) throw Unconvertible("it has no place for what was saved");
      tables.push_back({old,
                        number,
                        {index, role},
                        static_cast<std::uint32_t>(is - op.tables.begin()),
                        TableConversion(was, *is, rewrites)});
    }
  }

  std::string fault_of_types(std::size_t index, Slot::Role role) const {
    try {
      std::vector<Bequest> unused;
      add_tables(index, role, unused);
    } catch (const Unconvertible& error) {
      return (role == Slot::Role::kHolder ? "in the values that wait for " : "in operator ") +
             quoted(today_[index].name) + ", " + error.what() +
             ". Give a flow::upgrade from the old type";
    }
    return {};
  }

  // Whether something that fed only one side of a join now feeds only the other.
  bool has_changed_sides(const SavedOperator& old, const SavedOperator& op) const {
    std::map<std::size_t, int> before = leanings(saved_.operators, old);
    return std::ranges::any_of(leanings(today_, op), [&](const auto& it) {
      const std::optional<std::size_t> was = claims_[it.first].state;
      const auto earlier = old.sides.find(today_[it.first].name);
      return (was && before[*was] * it.second < 0) ||
             (earlier != old.sides.end() && earlier->second * it.second < 0);
    });
  }

  // Why it cannot have what it has claimed, or nothing.
  std::string fault_of(std::size_t index, const SavedOperator& old) const {
    const SavedOperator& op = today_[index];
    const bool differs = old.kind != op.kind || old.terms != op.terms;
    if (differs && (op.role == Role::kKeyed || (op.role == Role::kSource && old.ended))) {
      return quoted(op.name) + " was " + with_terms(old) + " and is now " + with_terms(op) +
             (op.role == Role::kSource ? ", but it has ended" : "") + ". Run it as it was";
    }
    if (op.role == Role::kKeyed && old.ended && !op.ended) {
      return quoted(op.name) +
             " had reached the end of its inputs, which ended its state, and now has another. "
             "Run it as it was";
    }
    if (has_changed_sides(old, op))
      return "the sides of " + quoted(op.name) + " have changed places. Put them back";
    if (old.entries_in(kBroadcastTable) > 0 && op.side_inputs == 0 &&
        std::ranges::count(options_.discard, old.name + "/broadcast") == 0) {
      return quoted(op.name) + " no longer has its broadcast. To drop just that, put " +
             quoted(old.name + "/broadcast") + " in CheckpointOptions::discard";
    }
    return fault_of_types(index, Slot::Role::kStage);
  }

  void check_waiting_values(std::size_t index) {
    const SavedOperator* const old = at(claims_[index].waiting);
    if (old == nullptr || old->entries_in(kWaitingTable) == 0) return;
    const SavedOperator& op = today_[index];
    const std::string fault = has_changed_sides(*old, op)
                                  ? "values were waiting for " + quoted(op.name) +
                                        ", whose sides have changed places. Put them back"
                                  : fault_of_types(index, Slot::Role::kHolder);
    if (fault.empty()) return;
    if (!are_waiting_values_discarded(*old, options_)) {
      throw UpgradeRefused(fault + or_discard_waiting_values(*old));
    }
    claims_[index].waiting.reset();
  }

  void check_claim(std::size_t index) {
    SavedOperator& op = today_[index];
    Claim& claim = claims_[index];
    op.ended = op.role != Role::kSource &&
               std::ranges::all_of(op.main_origins(), [this](auto it) { return today_[it].ended; });
    if (const SavedOperator* const old = at(claim.state)) {
      const std::string fault = fault_of(index, *old);
      if (!fault.empty() && !is_discarded(*old, options_)) {
        throw UpgradeRefused(fault + or_discard(*old));
      }
      if (!fault.empty()) claim.state.reset();
      op.ended |= op.role == Role::kSource && old->ended && fault.empty();
    }
    check_waiting_values(index);
    const SavedOperator* const back = at(claim.state);
    if (back != nullptr && back->missed > 0 && !are_waiting_values_discarded(*back, options_)) {
      throw UpgradeRefused(
          quoted(back->name) + " would lack the " + std::to_string(back->missed) +
          " values that were waiting for it when it was removed. To go on without them, put " +
          quoted(back->name + "/waiting") + " in CheckpointOptions::discard");
    }
    if (back != nullptr && back->dormant && back->untouched && op.role == Role::kSink &&
        has_grown(*back, op)) {
      throw UpgradeRefused(
          op.address +
          " has been written since the savepoint that this job started from, and going "
          "on in it would cut that off. Give the job another file");
    }
    const bool is_new = !claim.state || at(claim.state)->dormant;
    if (saved_.finished && is_new && op.role != Role::kTiming) {
      throw UpgradeRefused("that job has finished, so " + quoted(op.name) +
                           " would have no part in it. Give this one checkpoints of its own");
    }
  }

  // The saved sources among those that lead to some of today's operators.
  std::set<std::size_t> saved_sources_of(std::span<const std::uint32_t> origins) const {
    std::set<std::size_t> found;
    for (const std::size_t it : lineage_of(today_, origins)) {
      const std::optional<std::size_t> was = claims_[it].state;
      if (today_[it].role == Role::kSource && was && !at(was)->untouched) found.insert(*was);
    }
    return found;
  }

  // What waits in front of an operator has passed all those beside it, and none of those behind it.
  // So none may move from the one place to the other.
  void check_route_of_waiting_values(std::size_t index) {
    const SavedOperator* const old = at(claims_[index].waiting);
    if (old == nullptr || old->entries_in(kWaitingTable) == 0) return;
    const std::set<std::size_t> sources = saved_sources_of(today_[index].origins);
    for (std::size_t other = 0; other < today_.size(); ++other) {
      const SavedOperator* const was = at(claims_[other].state);
      const SavedOperator& is = today_[other];
      if (was == nullptr || was->dormant || is.role == Role::kTiming || was->terms != is.terms ||
          was->gets_late || is.gets_late)
        continue;
      const std::set<std::size_t> before = lineage_of(saved_.operators, was->origins);
      const bool was_behind = before.contains(old - saved_.operators.data());
      if (was_behind == lineage_of(today_, is.origins).contains(index)) continue;
      const std::set<std::size_t> beside = was_behind ? saved_sources_of(is.origins) : before;
      if (std::ranges::find_first_of(sources, beside) == sources.end()) continue;
      if (are_waiting_values_discarded(*old, options_)) return claims_[index].waiting.reset();
      throw UpgradeRefused("values were waiting for " + quoted(old->name) + ", and " +
                           quoted(is.name) +
                           (was_behind ? " no longer follows that, so it would miss them"
                                       : " now follows that, so it would get them twice") +
                           ". Put it back" + or_discard_waiting_values(*old));
    }
  }

  // An operator that starts empty has not had the rows that the job has read already.
  void check_table_is_whole(std::size_t index, std::vector<std::string>& warnings) const {
    const SavedOperator& op = today_[index];
    const SavedOperator* const old = at(claims_[index].state);
    if (op.ended || (op.side_inputs == 0 && op.kind != "table_join")) return;
    std::set<std::size_t> read = saved_sources_of(std::span(op.origins).subspan(op.left_inputs));
    if (old != nullptr) {
      for (const auto& [place, side] : leanings(saved_.operators, *old)) read.erase(place);
      const bool has_table = old->side_inputs > 0 || old->kind == "table_join";
      std::erase_if(read, [&](std::size_t it) {
        return has_table && at(it)->dormant && old->sides.contains(at(it)->name);
      });
    }
    if (read.empty()) return;
    const std::string fault = quoted(op.name) +
                              " would lack the rows that the job has already had from " +
                              quoted(saved_.operators[*read.begin()].name);
    const std::set<std::size_t> own = saved_sources_of(std::span(op.origins).first(op.left_inputs));
    if (op.side_inputs == 0 || std::ranges::find_first_of(read, own) != read.end())
      return warnings.push_back(fault);
    throw UpgradeRefused(fault +
                         ". Give it a source of its own, with a new name from flow::named. If that "
                         "reader has no name, first run the old job once with one");
  }

  // No value may come to an operator behind the watermark that it has reached. So a new operator
  // starts at the watermark of those that it feeds.
  void set_watermark(std::size_t index) {
    SavedOperator& op = today_[index];
    const SavedOperator* const old = predecessor(claims_[index]);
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
      today_[origin].watermark = std::max(today_[origin].watermark, op.watermark);
    }
  }

  // Those of an operator that has gone may be dropped only if all that it fed has gone too.
  void check_no_waiting_values_are_lost() const {
    std::set<std::size_t> feed_the_rest;
    for (const Claim& claim : claims_) {
      const SavedOperator* const old = predecessor(claim);
      if (old != nullptr) feed_the_rest.merge(lineage_of(saved_.operators, old->origins));
    }
    for (const std::size_t place : feed_the_rest) {
      const SavedOperator& old = saved_.operators[place];
      if (old.entries_in(kWaitingTable) == 0 || has_heir(place) ||
          are_waiting_values_discarded(old, options_)) {
        continue;
      }
      throw UpgradeRefused("values were waiting for " + quoted(old.name) +
                           ", which has gone. Put the name of the operator that is to have them in "
                           "CheckpointOptions::renamed" +
                           or_discard_waiting_values(old));
    }
  }

  // A name may have been left in `discard` from an earlier change.
  void warn_of_what_is_dropped(std::vector<std::string>& warnings) const {
    for (std::size_t place = 0; place < saved_.operators.size(); ++place) {
      const SavedOperator& old = saved_.operators[place];
      const bool had_any = old.role == Role::kKeyed ? !old.ended : !old.address.empty();
      if (had_any && !is_claimed(place) && is_discarded(old, options_)) {
        warnings.push_back((old.role == Role::kKeyed ? "the state of " : "the position of ") +
                           quoted(old.name) + " is dropped, as discard says");
      }
      if (old.entries_in(kBroadcastTable) > 0 && loses_broadcast(place)) {
        warnings.push_back("the broadcast of " + quoted(old.name) + " is dropped, as discard says");
      }
      const std::uint64_t count = old.entries_in(kWaitingTable);
      if (count == 0 || has_heir(place)) continue;
      const std::string values = "the " + std::to_string(count) + " values that were waiting for ";
      warnings.push_back(are_waiting_values_discarded(old, options_)
                             ? values + quoted(old.name) + " are dropped, as discard says"
                             : quoted(old.name) + " has gone, with " + values + "it");
    }
  }

  bool loses_broadcast(std::size_t place) const {
    const auto heir = std::ranges::find(claims_, place, &Claim::state);
    return heir != claims_.end() && today_[heir - claims_.begin()].side_inputs == 0;
  }

  bool is_claimed(std::size_t place) const {
    return std::ranges::any_of(claims_, [place](const Claim& it) { return it.state == place; });
  }

  bool has_heir(std::size_t place) const {
    return std::ranges::any_of(claims_, [place](const Claim& it) { return it.waiting == place; });
  }

  // Gives the files and streams among those that nothing claims.
  std::vector<const SavedOperator*> settle_unclaimed() const {
    std::vector<const SavedOperator*> dormant;
    for (std::size_t index = 0; index < saved_.operators.size(); ++index) {
      const SavedOperator& old = saved_.operators[index];
      if (is_claimed(index) || is_discarded(old, options_)) continue;
      if (old.role == Role::kKeyed && !old.ended) {
        throw UpgradeRefused("no operator claims the state of " + quoted(old.name) +
                             ". Give one that name, or put its new name in "
                             "CheckpointOptions::renamed" +
                             or_discard(old));
      }
      if (old.owes) {
        throw UpgradeRefused(quoted(old.name) +
                             " has results that it may not have delivered. Run the job with that "
                             "sink, and suspend it" +
                             or_discard(old));
      }
      if (!old.address.empty()) dormant.push_back(&old);
    }
    return dormant;
  }

  void take_over(std::size_t index) {
    SavedOperator& op = today_[index];
    if (const SavedOperator* const old = at(claims_[index].state)) {
      op.position = old->position;
      op.identity = old->identity;
      op.sides = old->sides;
      for (const auto& [place, side] : leanings(saved_.operators, *old)) {
        const SavedOperator& source = saved_.operators[place];
        // The names of several readers of one file go by their order.
        const bool is_lone =
            source.role == Role::kSource && !source.address.empty() &&
            source.name.find('#') == std::string::npos &&
            std::ranges::count(saved_.operators, source.name + "#2", &SavedOperator::name) == 0;
        if (is_lone && side != 0) op.sides[source.name] = side;
      }
    }
    if (op.role == Role::kKeyed || op.role == Role::kClock) op.merge = {op.watermark};
    const SavedOperator* const old = at(claims_[index].waiting);
    if (old == nullptr || old->merge.empty()) return;
    const auto is_same = [this](std::size_t was, std::size_t is) {
      return claims_[is].state == was;
    };
    op.merge = old->merge;
    if (!std::ranges::equal(old->origins, op.origins, is_same)) op.merge.resize(1);
  }

  const Head& saved_;
  Head& head_;
  std::vector<SavedOperator>& today_;
  const flow::CheckpointOptions& options_;
  std::vector<Claim> claims_;
};

}  // namespace

SavedOperator as_dormant(SavedOperator end) {
  end.dormant = true;
  end.origins.clear();
  end.tables.clear();
  end.merge.clear();
  end.logs.clear();
  return end;
}

Inheritance inherit(const Head& saved, Head& today, const flow::CheckpointOptions& options) {
  return Inheritor(saved, today, options).run();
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
                                  ", which that operator does not keep");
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
