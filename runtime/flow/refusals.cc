// The changes to a job that would lose or misread what it has saved.
#include <set>
#include <span>

#include "runtime/flow/overlap.h"
#include "runtime/flow/succession.h"
#include "weft/core/internal/text.h"

namespace weft::internal {
namespace {

std::string with_terms(const SavedOperator& op) {
  return op.kind + (op.terms.empty() ? "" : " (" + op.terms + ')');
}

class ClaimChecker : Succession {
 public:
  explicit ClaimChecker(const Succession& succession) : Succession(succession) {}

  void run() {
    for (std::size_t index = 0; index < today.size(); ++index) check_claim(index);
    for (std::size_t index = 0; index < today.size(); ++index) {
      check_route_of_waiting_values(index);
      check_table_is_whole(index);
      check_inputs_go_on(index);
      check_files_are_new(index);
    }
    check_unclaimed();
    check_no_waiting_values_are_lost();
  }

 private:
  std::string fault_of_types(std::size_t index, Slot::Role role) const {
    try {
      std::vector<Bequest> unused;
      add_tables(index, role, unused);
    } catch (const Unconvertible& error) {
      return (role == Slot::Role::kHolder ? "in the values that wait for " : "in operator ") +
             quoted(today[index].name) + ", " + error.what() +
             ". Give a flow::upgrade from the old type";
    }
    return {};
  }

  // Whether something that fed only one side of a join now feeds only the other.
  bool has_changed_sides(const SavedOperator& old, const SavedOperator& op) const {
    std::map<std::size_t, int> before = leanings(saved.operators, old);
    return std::ranges::any_of(leanings(today, op), [&](const auto& it) {
      const std::optional<std::size_t> was = claims[it.first].state;
      const auto earlier = old.sides.find(today[it.first].name);
      return (was && before[*was] * it.second < 0) ||
             (earlier != old.sides.end() && earlier->second * it.second < 0);
    });
  }

  // One with no address or name has only its place. So it takes any two signs of a change.
  bool may_be_another_source(const SavedOperator& old, const SavedOperator& op) const {
    if (op.role != Role::kSource || !op.address.empty() || old.named) return false;
    const bool leads_elsewhere = old.leads_apart_from(op);
    return (old.terms != op.terms ? 1 : 0) + (leads_elsewhere ? 1 : 0) +
               (is_discarded(old, options) ? 1 : 0) >
           1;
  }

  // Why it cannot have what it has claimed, or nothing.
  std::string fault_of(std::size_t index, const SavedOperator& old) const {
    const SavedOperator& op = today[index];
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
    if (may_be_another_source(old, op)) {
      return quoted(op.name) + " was " + with_terms(old) + " and is now " + with_terms(op) +
             ", and leads elsewhere, so it may be another source. If it is the same, make the two "
             "changes one at a time";
    }
    if (old.entries_in("timers") > 0 && !op.fires_timers)
      return quoted(op.name) +
             " has timers that could never fire. Give it back its timed and on_timer";
    if (old.entries_in("clock") > 0 && !op.fires_clock_timers) {
      return quoted(op.name) +
             " has timers by the clock that could never fire. Give it back its on_timer and "
             "clock_resolution";
    }
    if (has_changed_sides(old, op))
      return "the sides of " + quoted(op.name) + " have changed places. Put them back";
    if (old.entries_in(kBroadcastTable) > 0 && op.side_inputs == 0 &&
        std::ranges::count(options.discard, old.name + "/broadcast") == 0) {
      return quoted(op.name) + " no longer has its broadcast. To drop just that, put " +
             quoted(old.name + "/broadcast") + " in CheckpointOptions::discard";
    }
    return fault_of_types(index, Slot::Role::kStage);
  }

  void check_waiting_values(std::size_t index) {
    const SavedOperator* const old = at(claims[index].waiting);
    if (old == nullptr || old->entries_in(kWaitingTable) == 0) return;
    const SavedOperator& op = today[index];
    const std::string fault = has_changed_sides(*old, op)
                                  ? "values were waiting for " + quoted(op.name) +
                                        ", whose sides have changed places. Put them back"
                                  : fault_of_types(index, Slot::Role::kHolder);
    if (fault.empty()) return;
    if (!are_waiting_values_discarded(*old, options)) {
      throw UpgradeRefused(fault + or_discard_waiting_values(*old));
    }
    claims[index].waiting.reset();
  }

  void check_claim(std::size_t index) {
    SavedOperator& op = today[index];
    Claim& claim = claims[index];
    op.ended = op.role != Role::kSource &&
               std::ranges::all_of(op.main_origins(), [this](auto it) { return today[it].ended; });

    if (const SavedOperator* const old = at(claim.state)) {
      const std::string fault = fault_of(index, *old);
      if (!fault.empty() && !is_discarded(*old, options)) {
        throw UpgradeRefused(fault + or_discard(*old));
      }
      if (!fault.empty()) claim.state.reset();
      op.ended |= op.role == Role::kSource && old->ended && fault.empty();
    }
    check_waiting_values(index);
    const SavedOperator* const back = at(claim.state);
    if (back != nullptr && back->missed > 0 && !are_waiting_values_discarded(*back, options)) {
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
    if (saved.finished && is_new && op.role != Role::kTiming) {
      throw UpgradeRefused("that job has finished, so " + quoted(op.name) +
                           " would have no part in it. Give this one checkpoints of its own");
    }
  }

  // The saved sources among those that lead to some of today's operators.
  std::set<std::size_t> saved_sources_of(std::span<const std::uint32_t> origins) const {
    std::set<std::size_t> found;
    for (const std::size_t it : lineage_of(today, origins)) {
      const std::optional<std::size_t> was = claims[it].state;
      if (today[it].role == Role::kSource && was && !at(was)->untouched) found.insert(*was);
    }
    return found;
  }

  // What waits in front of an operator has passed all those beside it, and none of those behind it.
  // So none may move from the one place to the other.
  void check_route_of_waiting_values(std::size_t index) {
    const SavedOperator* const old = at(claims[index].waiting);
    if (old == nullptr || old->entries_in(kWaitingTable) == 0) return;
    const std::set<std::size_t> sources = saved_sources_of(today[index].origins);
    for (std::size_t other = 0; other < today.size(); ++other) {
      const SavedOperator* const was = at(claims[other].state);
      const SavedOperator& is = today[other];
      if (was == nullptr || was->dormant || is.role == Role::kTiming || was->terms != is.terms ||
          was->gets_late || is.gets_late)
        continue;
      const std::set<std::size_t> before = lineage_of(saved.operators, was->origins);
      const bool was_behind = before.contains(old - saved.operators.data());
      if (was_behind == lineage_of(today, is.origins).contains(index)) continue;
      const std::set<std::size_t> beside = was_behind ? saved_sources_of(is.origins) : before;
      if (std::ranges::find_first_of(sources, beside) == sources.end()) continue;
      if (are_waiting_values_discarded(*old, options)) return claims[index].waiting.reset();
      throw UpgradeRefused("values were waiting for " + quoted(old->name) + ", and " +
                           quoted(is.name) +
                           (was_behind ? " no longer follows that, so it would miss them"
                                       : " now follows that, so it would get them twice") +
                           ". Put it back" + or_discard_waiting_values(*old));
    }
  }

  // One that keeps its state or its output must have each input from just where it had come to,
  // whichever reader now brings it. Gives a reader that would not.
  const SavedOperator* reader_out_of_step(std::size_t index, const SavedOperator& old) const {
    const SavedOperator& op = today[index];
    if (op.role == Role::kKeyed ? old.ended : op.role != Role::kSink || op.address.empty())
      return nullptr;
    const std::set<std::size_t> before = lineage_of(saved.operators, old.origins);
    for (const std::size_t place : lineage_of(today, op.origins)) {
      const SavedOperator& reader = today[place];
      const std::optional<std::size_t> was = claims[place].state;
      if (reader.address.empty() || (was && before.contains(*was)) || is_vouched_for(reader))
        continue;
      const auto is_elsewhere = [&](std::size_t earlier) {
        const SavedOperator& it = saved.operators[earlier];
        return !it.address.empty() && !is_forgotten(earlier) && read_the_same(it, reader) &&
               place_of(&it) != place_of(at(was));
      };
      const auto left = old.left_at.find(reader.where());
      if (std::ranges::any_of(before, is_elsewhere) ||
          (left != old.left_at.end() && left->second != place_of(at(was)) &&
           !is_discarded(reader, options))) {
        return &reader;
      }
    }
    return nullptr;
  }

  // An entry that an earlier run had is for an earlier change.
  bool is_vouched_for(const SavedOperator& op) const {
    const auto entry = options.renamed.find(op.name);
    return entry != options.renamed.end() && entry->second == op.name &&
           !saved.renamed.contains(op.name);
  }

  void check_inputs_go_on(std::size_t index) {
    const SavedOperator* const old = at(claims[index].state);
    const SavedOperator* const reader = old != nullptr ? reader_out_of_step(index, *old) : nullptr;
    if (reader == nullptr) return;
    const bool is_keyed = old->role == Role::kKeyed;
    if (is_keyed && is_discarded(*old, options)) return claims[index].state.reset();
    throw UpgradeRefused(quoted(old->name) + " has had a part of " + reader->address +
                         ", and would now get it through " + quoted(reader->name) +
                         ", which is at another place in that. So it would miss some values, or "
                         "have some twice. Keep "
                         "its reader; or if that is meant, put {" +
                         quoted(reader->name) + ", " + quoted(reader->name) +
                         "} in CheckpointOptions::renamed, which the run before must not have had" +
                         (is_keyed ? or_discard(*old) : ""));
  }

  // A new source that takes an old one's place would count that one's lines twice.
  void check_files_are_new(std::size_t index) const {
    for (std::size_t place = 0; place < saved.operators.size() && !claims[index].state; ++place) {
      const SavedOperator& old = saved.operators[place];
      if (is_claimed(place) || is_discarded(old, options)) continue;
      const std::optional<std::string> path = file_read_again(old, today[index]);
      if (!path) continue;
      throw UpgradeRefused(quoted(today[index].name) + " would read " + *path + " again, which " +
                           quoted(old.name) + " has read. " +
                           (old.kind == today[index].kind
                                ? "To go on from there, put {" + quoted(old.name) + ", " +
                                      quoted(today[index].name) + "} in CheckpointOptions::renamed"
                                : "Keep the old reader, and leave its files out of the new one") +
                           or_discard(old));
    }
  }

  // An operator that starts empty has not had the rows that the job has read already.
  void check_table_is_whole(std::size_t index) const {
    const SavedOperator& op = today[index];
    const SavedOperator* const old = at(claims[index].state);
    if (op.ended || !op.has_table()) return;
    std::set<std::size_t> read = saved_sources_of(std::span(op.origins).subspan(op.left_inputs));
    if (old != nullptr) {
      for (const auto& [place, side] : leanings(saved.operators, *old)) read.erase(place);
      std::erase_if(read, [&](std::size_t it) {
        return old->has_table() && at(it)->dormant && old->sides.contains(at(it)->name);
      });
    }
    if (read.empty()) return;
    const std::string fault = quoted(op.name) +
                              " would lack the rows that the job has already had from " +
                              quoted(saved.operators[*read.begin()].name);
    const std::set<std::size_t> own = saved_sources_of(std::span(op.origins).first(op.left_inputs));
    if (op.side_inputs == 0 || std::ranges::find_first_of(read, own) != read.end())
      return warnings.push_back(fault);
    throw UpgradeRefused(fault +
                         ". Give it a source of its own, with a new name from flow::named. If that "
                         "reader has no name, first run the old job once with one");
  }

  // Those of an operator that has gone may be dropped only if all that it fed has gone too.
  void check_no_waiting_values_are_lost() const {
    std::set<std::size_t> feed_the_rest;
    for (const Claim& claim : claims) {
      const SavedOperator* const old = predecessor(claim);
      if (old != nullptr) feed_the_rest.merge(lineage_of(saved.operators, old->origins));
    }
    for (const std::size_t place : feed_the_rest) {
      const SavedOperator& old = saved.operators[place];
      if (old.entries_in(kWaitingTable) == 0 || has_heir(place) ||
          are_waiting_values_discarded(old, options)) {
        continue;
      }
      throw UpgradeRefused("values were waiting for " + quoted(old.name) +
                           ", which has gone. Put the name of the operator that is to have them in "
                           "CheckpointOptions::renamed" +
                           or_discard_waiting_values(old));
    }
  }

  void check_unclaimed() const {
    for (std::size_t index = 0; index < saved.operators.size(); ++index) {
      const SavedOperator& old = saved.operators[index];
      if (is_claimed(index) || is_discarded(old, options)) continue;
      if (old.role == Role::kKeyed && !old.ended) {
        throw UpgradeRefused("no operator claims the state of " + quoted(old.name) +
                             (std::ranges::count(today, old.name, &SavedOperator::name) > 0
                                  ? ", since the one with that name has another's. Put"
                                  : ". Give one that name, or put") +
                             " its new name in CheckpointOptions::renamed" + or_discard(old));
      }
      if (old.owes) {
        throw UpgradeRefused(quoted(old.name) +
                             " has results that it may not have delivered. Run the job with that "
                             "sink, and suspend it" +
                             or_discard(old));
      }
    }
  }
};

}  // namespace

void check_claims(const Succession& succession) { ClaimChecker(succession).run(); }

}  // namespace weft::internal
