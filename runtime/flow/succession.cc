#include "runtime/flow/succession.h"

#include <span>

namespace weft::internal {

std::map<std::size_t, int> leanings(const std::vector<SavedOperator>& all,
                                    const SavedOperator& join) {
  const std::span origins(join.origins);
  std::map<std::size_t, int> leaning;
  if (join.left_inputs == 0) return leaning;
  for (const std::size_t it : lineage_of(all, origins.first(join.left_inputs))) --leaning[it];
  for (const std::size_t it : lineage_of(all, origins.subspan(join.left_inputs))) ++leaning[it];
  return leaning;
}

void Succession::add_tables(std::size_t index, Slot::Role role,
                            std::vector<Bequest>& tables) const {
  const bool waiting = role == Slot::Role::kHolder;
  const SavedOperator* const old = at(waiting ? claims[index].waiting : claims[index].state);
  if (old == nullptr || (waiting && old->entries_in(kWaitingTable) == 0)) return;
  const SavedOperator& op = today[index];
  std::vector<Candidate> rewrites;
  for (std::size_t i = 0; i < options.upgrades.size(); ++i) {
    const Rewrite& it = options.upgrades[i].rewrite;
    if (it.name != op.name) continue;
    rewrites.push_back({&it, std::ranges::count(saved.upgrades, head.upgrades[i]) > 0});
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

}  // namespace weft::internal
