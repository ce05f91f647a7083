// The pairs that have been made so far of saved operators and today's, and ways to make more.
#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "runtime/flow/matching.h"
#include "runtime/flow/schemas.h"
#include "weft/core/internal/text.h"

namespace weft::internal {

inline std::string types_of(const SavedOperator& op) {
  std::string text = op.terms;
  for (const TableType& it : op.tables) {
    text += ' ' + type_text(it.schema, it.key) + type_text(it.schema, it.value);
  }
  return text;
}

class Pairs {
 protected:
  using Role = SavedOperator::Role;
  using Places = std::vector<std::size_t>;
  using Likeness = std::function<std::string(const SavedOperator&, bool is_saved)>;

  // Some that are not yet paired, in order.
  struct Sides {
    Places saved;
    Places today;
  };

  Pairs(const Head& saved, const std::vector<SavedOperator>& today,
        const flow::CheckpointOptions& options)
      : saved_(saved.operators),
        applied_(saved.renamed),
        today_(today),
        options_(options),
        taken_(saved_.size()) {
    result_.claims.resize(today.size());
  }

  template <typename Wanted>
  Sides unpaired(Role role, Wanted wanted) const {
    Sides sides;
    for (std::size_t i = 0; i < saved_.size(); ++i) {
      if (!taken_[i] && saved_[i].role == role && wanted(saved_[i], true)) sides.saved.push_back(i);
    }
    for (std::size_t i = 0; i < today_.size(); ++i) {
      if (result_.claims[i].waiting || result_.claims[i].state) continue;
      if (today_[i].role == role && wanted(today_[i], false)) sides.today.push_back(i);
    }
    return sides;
  }

  // A file or stream has a position of its own, whatever sink it replaces.
  void pair(std::size_t saved, std::size_t today, bool is_same = true) {
    taken_[saved] = true;
    is_same |= saved_[saved].address.empty() && today_[today].address.empty();
    if (is_same) result_.claims[today].state = saved;
    result_.claims[today].waiting = saved;
  }

  void pair_in_order(const Sides& sides) {
    for (std::size_t i = 0; i < std::min(sides.saved.size(), sides.today.size()); ++i) {
      pair(sides.saved[i], sides.today[i]);
    }
  }

  // Those of which `likeness` gives the same text, unless that is empty.
  std::map<std::string, Sides> alike(const Sides& sides, const Likeness& likeness) const {
    std::map<std::string, Sides> groups;
    for (const std::size_t i : sides.saved) groups[likeness(saved_[i], true)].saved.push_back(i);
    for (const std::size_t i : sides.today) groups[likeness(today_[i], false)].today.push_back(i);
    groups.erase("");
    return groups;
  }

  void pair_groups_of_one_size(const Sides& sides, const Likeness& likeness) {
    for (const auto& [text, group] : alike(sides, likeness)) {
      if (group.saved.size() == group.today.size()) pair_in_order(group);
    }
  }

  [[noreturn]] static void refuse_to_guess(const std::string& what, const SavedOperator& saved) {
    throw UpgradeRefused(
        what + " have changed, and nothing shows which is " + quoted(saved.name) +
        ". Put its name now, even if that is the same, in CheckpointOptions::renamed" +
        or_discard(saved));
  }

  // The saved sources that lead to an operator.
  std::set<std::size_t> sources_of(const SavedOperator& op, bool is_saved) const {
    std::set<std::size_t> sources;
    for (const std::size_t earlier : lineage_of(is_saved ? saved_ : today_, op.origins)) {
      const std::optional<std::size_t> was = is_saved ? earlier : result_.claims[earlier].state;
      if (was && taken_[*was] && saved_[*was].role == Role::kSource) sources.insert(*was);
    }
    return sources;
  }

  bool share_a_source(std::size_t saved, const SavedOperator& other, bool is_saved) const {
    const std::set<std::size_t> had = sources_of(saved_[saved], true);
    return std::ranges::find_first_of(had, sources_of(other, is_saved)) != had.end();
  }

  const std::vector<SavedOperator>& saved_;
  const std::map<std::string, std::string>& applied_;
  const std::vector<SavedOperator>& today_;
  const flow::CheckpointOptions& options_;
  std::vector<bool> taken_;
  Matching result_;
};

// The rules for what `renamed` names, and for sources and sinks.
class EndMatcher : protected Pairs {
 protected:
  using Pairs::Pairs;

  void match_renamed();
  void match_addresses();
  void match_sinks();
  void warn_of_order(const std::string& what, const char* naming);

 private:
  std::string last_name_of(std::string name) const;
  void match_address(Role role, std::string SavedOperator::* spelling);
  void match_readers(Sides& readers);
  bool have_other_names(std::size_t saved, std::size_t today) const;
  bool had_landmarks(std::size_t today) const;

  void match_moved_file(const Places& candidates, std::size_t today, bool same_name);
  std::string origins_of(const SavedOperator& op, bool is_saved) const;
  void match_successor(std::size_t saved, const Sides& all, const Sides& changed);
};

}  // namespace weft::internal
