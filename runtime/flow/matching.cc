#include "runtime/flow/matching.h"

#include <algorithm>
#include <filesystem>
#include <functional>
#include <iterator>
#include <map>
#include <set>
#include <utility>

#include "absl/strings/str_join.h"
#include "runtime/flow/disk.h"
#include "runtime/flow/schemas.h"
#include "weft/core/internal/text.h"
#include "weft/flow/internal/archive.h"

namespace weft::internal {
namespace {

std::string types_of(const SavedOperator& op) {
  std::string text = op.terms;
  for (const TableType& it : op.tables) {
    text += ' ' + type_text(it.schema, it.key) + type_text(it.schema, it.value);
  }
  return text;
}

// Whether the file of `today` begins with all that `saved` had read or written, and that is
// anything.
bool continues(const SavedOperator& saved, const SavedOperator& today) {
  if (!saved.position || is_special(today.address)) return false;
  Loader position(*saved.position);
  if (saved.role == SavedOperator::Role::kSource) position.next<bool>();
  const auto prefix = position.next<Prefix>();
  const std::optional<DiskFile> file = DiskFile::find(today.address);
  return prefix.length > 0 && file && file->match(prefix);
}

class Matcher {
  using Role = SavedOperator::Role;
  using Places = std::vector<std::size_t>;
  using Likeness = std::function<std::string(const SavedOperator&, bool is_saved)>;

  // Some that are not yet paired, in order.
  struct Sides {
    Places saved;
    Places today;
  };

 public:
  Matcher(const Head& saved, const std::vector<SavedOperator>& today,
          const flow::CheckpointOptions& options)
      : saved_(saved.operators),
        applied_(saved.renamed),
        today_(today),
        options_(options),
        taken_(saved_.size()) {
    result_.claims.resize(today.size());
  }

  Matching match() && {
    match_renamed();
    match_addresses();
    for (const Role role : {Role::kSource, Role::kClock, Role::kKeyed}) {
      pair_groups_of_one_size(
          unpaired(role, [](const auto& it, bool /*is_saved*/) { return it.named; }),
          [](const auto& it, bool /*is_saved*/) { return it.name; });
      std::set<std::string> kinds;
      for (const SavedOperator& it : today_) {
        if (it.role == role && it.address.empty()) kinds.insert(it.kind);
      }
      for (const std::string& kind : kinds) match_unnamed(role, kind);
    }
    for (std::size_t origin = 0; origin < today_.size(); ++origin) match_timings_of(origin);
    match_sinks();
    return std::move(result_);
  }

 private:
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

  void match_renamed() {
    for (const auto& [old_name, new_name] : options_.renamed) {
      const auto was = std::ranges::find(saved_, old_name, &SavedOperator::name);
      const auto is = std::ranges::find(today_, new_name, &SavedOperator::name);
      if (was == saved_.end() || is == today_.end() || was->role != is->role) continue;
      const auto applied = applied_.find(old_name);
      if (applied != applied_.end() && applied->second == new_name) continue;
      if (result_.claims[is - today_.begin()].waiting) continue;
      // An output that is not the old one, moved, takes only the values that wait.
      const bool is_same = is->role != Role::kSink ||
                           (was->kind == is->kind &&
                            (is->is_file() ? continues(*was, *is) : was->address == is->address));
      pair(was - saved_.begin(), is - today_.begin(), is_same);
    }
  }

  // Several readers of one file each have a position, and are told apart by their landmarks.
  void match_address(Role role, std::string SavedOperator::* spelling) {
    const auto is_wanted = [&](const SavedOperator& it, bool is_saved) {
      return !(it.*spelling).empty() && !(is_saved && it.dormant && is_discarded(it, options_));
    };
    const auto address = [&](const auto& it, bool /*is_saved*/) { return it.kind + it.*spelling; };
    for (auto& [text, group] : alike(unpaired(role, is_wanted), address)) {
      if (role == Role::kSource) match_readers(group);
      pair_in_order(group);
    }
  }

  // It leaves those that go by their order.
  void match_readers(Sides& readers) {
    for (std::size_t kind = 0; kind < SavedOperator::kLandmarks; ++kind) {
      const auto landmark = [kind](const auto& it, bool /*is_saved*/) {
        return it.landmarks[kind];
      };
      for (const auto& [text, group] : alike(readers, landmark)) {
        if (group.saved.size() == 1 && group.today.size() == 1 &&
            !have_other_names(group.saved[0], group.today[0])) {
          pair_in_order(group);
        }
      }
      std::erase_if(readers.saved, [this](std::size_t it) { return taken_[it]; });
      std::erase_if(readers.today,
                    [this](auto it) { return result_.claims[it].state.has_value(); });
    }
    const bool has_too_many = readers.saved.size() > readers.today.size();
    std::erase_if(readers.saved, [&](std::size_t was) {
      const bool is_none =
          std::ranges::all_of(readers.today, [&](auto is) { return have_other_names(was, is); });
      return is_discarded(saved_[was], options_) ? has_too_many || is_none
                                                 : saved_[was].dormant && is_none;
    });
    if (readers.saved.empty() || readers.today.empty()) return;
    const SavedOperator& first = saved_[readers.saved.front()];
    const auto is_dormant = [this](std::size_t it) { return saved_[it].dormant; };
    if (std::cmp_equal(readers.saved.size() - readers.today.size(),
                       std::ranges::count_if(readers.saved, is_dormant)) &&
        std::ranges::all_of(readers.today, [&](std::size_t it) { return had_landmarks(it); })) {
      std::erase_if(readers.saved, is_dormant);
    }
    const auto may_be = [this](std::size_t was, std::size_t is) {
      return !have_other_names(was, is);
    };
    if (!std::ranges::equal(readers.saved, readers.today, may_be) ||
        (readers.saved.size() > 1 && std::ranges::any_of(readers.saved, is_dormant))) {
      refuse_to_guess("the readers of " + first.address, first);
    }
    if (std::ranges::any_of(readers.saved,
                            [&](auto it) { return saved_[it].position != first.position; })) {
      warn_of_order("readers of " + first.address, "flow::named");
    }
  }

  bool have_other_names(std::size_t saved, std::size_t today) const {
    const std::string& was = saved_[saved].landmarks.front();
    const std::string& is = today_[today].landmarks.front();
    return !was.empty() && !is.empty() && was != is;
  }

  // Whether a reader that was in use had just the same.
  bool had_landmarks(std::size_t today) const {
    return std::ranges::any_of(saved_, [&](const SavedOperator& it) {
      return !it.dormant && it.kind == today_[today].kind &&
             it.landmarks == today_[today].landmarks;
    });
  }

  void warn_of_order(const std::string& what, const char* naming) {
    result_.warnings.push_back("nothing but their order tells the " + what +
                               " apart, so they must not have changed places. Name them with " +
                               naming);
  }

  [[noreturn]] static void refuse_to_guess(const std::string& what, const SavedOperator& saved) {
    throw UpgradeRefused(
        what + " have changed, and nothing shows which is " + quoted(saved.name) +
        ". Put its name now, even if that is the same, in CheckpointOptions::renamed" +
        or_discard(saved));
  }

  void match_addresses() {
    for (const Role role : {Role::kSource, Role::kSink}) {
      for (const auto spelling : {&SavedOperator::address, &SavedOperator::resolved}) {
        match_address(role, spelling);
      }
      const Sides files = unpaired(role, [this](const SavedOperator& it, bool is_saved) {
        return it.is_file() && !it.dormant && !(is_saved && is_discarded(it, options_));
      });
      for (const bool same_name : {true, false}) {
        for (const std::size_t today : files.today) match_moved_file(files.saved, today, same_name);
      }
    }
  }

  // To take it for a new one would count its lines twice, or empty it.
  void match_moved_file(const Places& candidates, std::size_t today, bool same_name) {
    const SavedOperator& is = today_[today];
    for (const std::size_t saved : candidates) {
      const SavedOperator& was = saved_[saved];
      using std::filesystem::path;
      if (taken_[saved] || result_.claims[today].state ||
          same_name != (path(was.address).filename() == path(is.address).filename()) ||
          !continues(was, is)) {
        continue;
      }
      if (!same_name) {
        throw UpgradeRefused(is.address + " begins with all that the job had of " + was.address +
                             ". If it is the same file, put {" + quoted(was.name) + ", " +
                             quoted(is.name) + "} in CheckpointOptions::renamed" + or_discard(was));
      }
      pair(saved, today);
      result_.warnings.push_back(is.address + " has the name and the contents of " + was.address +
                                 ", so the job goes on where it was in that");
    }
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

  // Whether their order would give one the state of another that had none of its sources.
  bool order_is_belied(const Sides& sides) const {
    for (std::size_t i = 0; i < std::min(sides.saved.size(), sides.today.size()); ++i) {
      if (!share_a_source(sides.saved[i], today_[sides.today[i]], false) &&
          !sources_of(saved_[sides.saved[i]], true).empty()) {
        return true;
      }
    }
    return false;
  }

  // The same, of one whose outputs are now those of a third.
  bool outputs_belie_order(const Sides& sides) const {
    for (std::size_t i = 0; i < std::min(sides.saved.size(), sides.today.size()); ++i) {
      const std::string& had = saved_[sides.saved[i]].landmarks.back();
      const auto has_them = [&](std::size_t it) { return today_[it].landmarks.back() == had; };
      if (!had.empty() && !has_them(sides.today[i]) && std::ranges::any_of(sides.today, has_them))
        return true;
    }
    return false;
  }

  // Whether it could as well be one before `unnamed`, whose name is new.
  bool may_have_been_named(std::size_t saved, std::size_t unnamed) const {
    for (std::size_t place = 0; place < unnamed; ++place) {
      const SavedOperator& it = today_[place];
      if (!it.named || it.kind != saved_[saved].kind || result_.claims[place].state) continue;
      if (types_of(it) == types_of(saved_[saved]) && share_a_source(saved, it, false)) return true;
    }
    return false;
  }

  // Some of today's may have been given their names since.
  void match_unnamed(Role role, const std::string& kind) {
    bool with_named = false;
    bool with_discarded = true;
    const auto sides = [&] {
      return unpaired(role, [&](const SavedOperator& it, bool is_saved) {
        if (it.kind != kind) return false;
        return is_saved ? !it.named && (with_discarded || !is_discarded(it, options_))
                        : with_named || !it.named;
      });
    };
    with_discarded = sides().saved.size() <= sides().today.size();
    with_named = sides().saved.size() > sides().today.size();
    if (order_is_belied(sides())) {
      pair_groups_of_one_size(sides(), [this](const SavedOperator& it, bool is_saved) {
        return absl::StrJoin(sources_of(it, is_saved), " ");
      });
    }
    if (sides().saved.size() != sides().today.size()) {
      pair_groups_of_one_size(
          sides(), [](const SavedOperator& it, bool /*is_saved*/) { return '.' + types_of(it); });
    }
    const Sides rest = sides();
    if (rest.saved.empty() || rest.today.empty()) return;
    const SavedOperator& first = saved_[rest.saved.front()];
    if ((with_named && rest.saved.size() != rest.today.size()) || order_is_belied(rest) ||
        outputs_belie_order(rest)) {
      refuse_to_guess("its operators with no name", first);
    }
    for (std::size_t i = 0; !with_named && i < rest.saved.size(); ++i) {
      if (may_have_been_named(rest.saved[i], rest.today[i])) {
        refuse_to_guess("its operators with no name", saved_[rest.saved[i]]);
      }
    }
    if (rest.saved.size() != rest.today.size()) {
      result_.warnings.push_back("the job has gained a " + kind +
                                 " with no name, and the last of those starts empty");
    }
    pair_in_order(rest);
  }

  bool feed_the_same(std::size_t saved, std::size_t today) const {
    for (std::size_t next = today + 1; next < today_.size(); ++next) {
      const std::optional<std::size_t> was = result_.claims[next].state;
      if (was && std::ranges::count(today_[next].origins, today) > 0 &&
          std::ranges::count(saved_[*was].origins, saved) > 0) {
        return true;
      }
    }
    return false;
  }

  // A `timed` belongs to its input. One that is not found takes its watermark from what it feeds.
  void match_timings_of(std::size_t origin) {
    const std::optional<std::size_t> was = result_.claims[origin].state;
    if (!was) return;
    const auto sides = [&] {
      return unpaired(Role::kTiming, [&](const SavedOperator& it, bool is_saved) {
        return it.origins.size() == 1 && it.origins.front() == (is_saved ? *was : origin);
      });
    };
    const Sides all = sides();
    for (const std::size_t today : all.today) {
      const auto same = std::ranges::find_if(
          all.saved, [&](std::size_t it) { return !taken_[it] && feed_the_same(it, today); });
      if (same != all.saved.end()) pair(*same, today);
    }
    if (const Sides rest = sides(); rest.saved.size() == rest.today.size()) pair_in_order(rest);
  }

  std::string origins_of(const SavedOperator& op, bool is_saved) const {
    std::string text;
    for (const std::size_t origin : op.origins) {
      const std::optional<std::size_t> was = is_saved ? origin : result_.claims[origin].state;
      text += ' ' + (was ? std::to_string(*was) : "new");
    }
    return text;
  }

  bool share_a_source(std::size_t saved, const SavedOperator& other, bool is_saved) const {
    const std::set<std::size_t> had = sources_of(saved_[saved], true);
    return std::ranges::find_first_of(had, sources_of(other, is_saved)) != had.end();
  }

  // The only new sink on its inputs, in its place among those that were not found by an address.
  void match_successor(std::size_t saved, const Sides& all, const Sides& changed) {
    const auto related = [&](const Places& places, bool is_saved) {
      Places found;
      std::ranges::copy_if(places, std::back_inserter(found), [&](std::size_t it) {
        return share_a_source(saved, (is_saved ? saved_ : today_)[it], is_saved);
      });
      return found;
    };
    const auto rank = [](const Places& places, std::size_t it) {
      return std::ranges::find(places, it) - places.begin();
    };
    const Places heirs = related(changed.today, false);
    if (heirs.empty()) return;
    if (heirs.size() == 1 && related(changed.saved, true).size() == 1 &&
        !result_.claims[heirs[0]].waiting &&
        origins_of(saved_[saved], true) == origins_of(today_[heirs[0]], false) &&
        !(saved_[saved].address.empty() && today_[heirs[0]].address.empty() &&
          saved_[saved].terms != today_[heirs[0]].terms) &&
        rank(related(all.saved, true), saved) == rank(related(all.today, false), heirs[0])) {
      result_.warnings.push_back(quoted(today_[heirs[0]].name) + " takes the place of " +
                                 quoted(saved_[saved].name) + ", and gets the " +
                                 std::to_string(saved_[saved].entries_in(kWaitingTable)) +
                                 " values that were waiting for that, as they were");
      return pair(saved, heirs[0], /*is_same=*/false);
    }
    std::string names;
    for (const std::size_t it : heirs) names += ' ' + quoted(today_[it].name);
    throw UpgradeRefused(
        "values were waiting for " + quoted(saved_[saved].name) +
        ", and nothing shows which sink is to have them. In the job's order, there are" + names +
        ". Put its name in CheckpointOptions::renamed" + or_discard_waiting_values(saved_[saved]));
  }

  // A sink that has no address has no state but the values that wait for it.
  void match_sinks() {
    const auto sides = [this](bool with_addresses) {
      return unpaired(Role::kSink, [=](const SavedOperator& it, bool /*is_saved*/) {
        return !it.dormant && (with_addresses || it.address.empty());
      });
    };
    const Sides all = sides(true);
    const auto make = [this](const auto& it, bool is_saved) {
      return types_of(it) + origins_of(it, is_saved);
    };
    for (const auto& [text, group] : alike(sides(false), make)) {
      if (group.saved.size() != group.today.size()) continue;
      pair_in_order(group);
      const auto waits = [this](auto it) { return saved_[it].entries_in(kWaitingTable) > 0; };
      if (group.saved.size() > 1 && std::ranges::any_of(group.saved, waits)) {
        warn_of_order("sinks that have values waiting", "their chips' named");
      }
    }
    const Sides changed = sides(true);
    for (const std::size_t saved : changed.saved) {
      const SavedOperator& was = saved_[saved];
      if (was.entries_in(kWaitingTable) > 0 && !are_waiting_values_discarded(was, options_)) {
        match_successor(saved, all, changed);
      }
    }
    Sides rest = sides(false);
    std::erase_if(rest.saved,
                  [this](std::size_t it) { return saved_[it].entries_in(kWaitingTable) > 0; });
    pair_in_order(rest);
  }

  const std::vector<SavedOperator>& saved_;
  const std::map<std::string, std::string>& applied_;
  const std::vector<SavedOperator>& today_;
  const flow::CheckpointOptions& options_;
  std::vector<bool> taken_;
  Matching result_;
};

}  // namespace

Matching match_operators(const Head& saved, const std::vector<SavedOperator>& today,
                         const flow::CheckpointOptions& options) {
  return Matcher(saved, today, options).match();
}

bool has_grown(const SavedOperator& saved, const SavedOperator& today) {
  const std::optional<DiskFile> file =
      saved.position ? DiskFile::find(today.address) : std::nullopt;
  return file &&
         std::cmp_greater(file->status().st_size, Loader(*saved.position).next<Prefix>().length);
}

bool is_discarded(const SavedOperator& saved, const flow::CheckpointOptions& options) {
  return std::ranges::count(options.discard, saved.name) > 0;
}

bool are_waiting_values_discarded(const SavedOperator& saved,
                                  const flow::CheckpointOptions& options) {
  return std::ranges::count(options.discard, saved.name + "/waiting") > 0;
}

std::string or_discard_waiting_values(const SavedOperator& saved) {
  return "; or to lose those " + std::to_string(saved.entries_in(kWaitingTable)) + " values, put " +
         quoted(saved.name + "/waiting") + " in CheckpointOptions::discard";
}

std::string or_discard(const SavedOperator& saved) {
  return "; or to drop what was saved, put " + quoted(saved.name) +
         " in CheckpointOptions::discard";
}

}  // namespace weft::internal
