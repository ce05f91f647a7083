#include "runtime/flow/matching.h"

#include <algorithm>
#include <set>
#include <utility>

#include "absl/strings/str_join.h"
#include "runtime/flow/pairs.h"

namespace weft::internal {
namespace {

class Matcher : EndMatcher {
 public:
  Matcher(const Head& saved, const std::vector<SavedOperator>& today,
          const flow::CheckpointOptions& options)
      : EndMatcher(saved, today, options) {}

  Matching match() && {
    match_renamed();
    match_addresses();
    for (const Role role : {Role::kSource, Role::kClock, Role::kKeyed}) {
      const Sides named =
          unpaired(role, [](const auto& it, bool /*is_saved*/) { return it.named; });
      pair_groups_of_one_size(named, [](const auto& it, bool /*is_saved*/) { return it.name; });
      if (role == Role::kKeyed) refuse_names_that_have_moved(named.today);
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
  // One has the name, but none of the inputs or outputs; and another of its kind has those.
  void refuse_names_that_have_moved(const Places& named) const {
    for (const std::size_t place : named) {
      const std::optional<std::size_t> was = result_.claims[place].state;
      if (!was) continue;
      const SavedOperator& old = saved_[*was];
      const auto is_related = [&](const SavedOperator& it) {
        return share_a_source(*was, it, false) || old.shares_landmark_with(it);
      };
      if (is_related(today_[place])) continue;
      for (std::size_t other = 0; other < today_.size(); ++other) {
        const SavedOperator& it = today_[other];
        const std::optional<std::size_t> had = result_.claims[other].state;
        if (it.kind != old.kind || !is_related(it) || (had && share_a_source(*had, it, false)))
          continue;
        throw UpgradeRefused("the name " + quoted(old.name) +
                             " has gone to an operator with other inputs and outputs, and " +
                             quoted(it.name) +
                             " has those that it had. Put the name of the one that is to have its "
                             "state, even if that is the same, in CheckpointOptions::renamed");
      }
    }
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
    for (std::size_t i = 0; i < std::min(rest.saved.size(), rest.today.size()); ++i) {
      if (may_go_by_order(rest.saved[i], rest.today[i], rest)) pair(rest.saved[i], rest.today[i]);
    }
  }

  bool may_go_by_order(std::size_t saved, std::size_t today, const Sides& all) {
    const SavedOperator& was = saved_[saved];
    const SavedOperator& is = today_[today];
    if (is.role != Role::kKeyed || was.ended) return true;
    if (!share_a_source(saved, is, false) && was.leads_apart_from(is)) {
      if (is_discarded(was, options_)) return false;
      if (is.named) refuse_to_guess("the inputs and outputs of its operators", was);
      result_.warnings.push_back(quoted(is.name) +
                                 " keeps its state, though it has other inputs and outputs. If it "
                                 "is another operator, give it a name");
    }
    const auto is_twin = [&](std::size_t it) {
      return today_[it].origins == is.origins && today_[it].landmarks == is.landmarks &&
             types_of(today_[it]) == types_of(is);
    };
    if (std::ranges::count_if(all.today, is_twin) > 1 &&
        *std::ranges::find_if(all.today, is_twin) == today) {
      warn_of_order("operators like " + quoted(is.name), "flow::named");
    }
    return true;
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
};

}  // namespace

Matching match_operators(const Head& saved, const std::vector<SavedOperator>& today,
                         const flow::CheckpointOptions& options) {
  return Matcher(saved, today, options).match();
}

bool is_discarded(const SavedOperator& saved, const flow::CheckpointOptions& options) {
  return std::ranges::any_of(options.discard, [&](const auto& it) { return saved.is_called(it); });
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
