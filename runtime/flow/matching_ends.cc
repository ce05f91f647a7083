// Which saved source or sink each of today's is.
#include <filesystem>
#include <iterator>
#include <utility>

#include "runtime/flow/files/line_file.h"
#include "runtime/flow/pairs.h"
#include "runtime/flow/toolbox.h"
#include "weft/flow/internal/archive.h"

namespace weft::internal {
namespace {

using connectors::FilePosition;
using connectors::Stamp;

// Whether the file begins with all that `saved` had read or written, and that is anything.
bool continues(const SavedOperator& saved, const std::string& path, bool may_be_rotated = false) {
  if (!saved.position || is_special(path)) return false;
  if (saved.role == SavedOperator::Role::kSource)
    return has_what_was_read(FilePosition::from(*saved.position), path, may_be_rotated);
  const auto prefix = Loader(*saved.position).next<Prefix>();
  const std::optional<DiskFile> file = DiskFile::find(path);
  return prefix.length > 0 && file && file->match(prefix);
}

std::vector<SavedOperator>::const_iterator called(const std::vector<SavedOperator>& all,
                                                  const std::string& name,
                                                  std::optional<SavedOperator::Role> role) {
  const auto fits = [role](const SavedOperator& it) { return it.role == role.value_or(it.role); };
  const auto exact =
      std::ranges::find_if(all, [&](const auto& it) { return fits(it) && it.name == name; });
  if (exact != all.end()) return exact;
  return std::ranges::find_if(all, [&](const auto& it) { return fits(it) && it.is_called(name); });
}

}  // namespace

// It follows `renamed` until it comes to a name that the job has.
std::string EndMatcher::last_name_of(std::string name) const {
  for (std::size_t left = options_.renamed.size(); left > 0 && options_.renamed.contains(name);
       --left) {
    if (called(today_, name, std::nullopt) != today_.end()) break;
    name = options_.renamed.at(name);
  }
  return name;
}

void EndMatcher::match_renamed() {
  for (const auto& [old_name, new_name] : options_.renamed) {
    const auto is = called(today_, last_name_of(new_name), std::nullopt);
    const auto was =
        called(saved_, old_name, is != today_.end() ? std::optional(is->role) : std::nullopt);
    // One that has had its effect has it again only if that has since been undone.
    if (applied_.contains(old_name) && applied_.at(old_name) == new_name) {
      if (was == saved_.end() || is == today_.end() ||
          called(saved_, is->name, is->role) != saved_.end())
        continue;
      if (called(today_, old_name, is->role) != today_.end()) {
        throw UpgradeRefused(
            "an earlier run had {" + quoted(old_name) + ", " + quoted(new_name) +
            "} in CheckpointOptions::renamed too, so nothing shows which of those is to have the "
            "state. "
            "Remove that entry; or if it is meant, first run the old program once without it");
      }
    }
    if (is != today_.end() && is->name == old_name && new_name != old_name) continue;
    if (was != saved_.end() && is == today_.end()) result_.pending.push_back(old_name);
    if (was == saved_.end() || is == today_.end() || taken_[was - saved_.begin()]) continue;
    if (result_.claims[is - today_.begin()].waiting) continue;
    if (is->role == Role::kSource && was->kind != is->kind && !is->address.empty()) {
      throw UpgradeRefused(quoted(is->name) + " is not the same kind of source as " +
                           quoted(was->name) + ", and so cannot go on from its position");
    }
    if (is->role == Role::kSource && was->name != old_name) {
      const auto has_name = [&](const SavedOperator& it, bool is_saved) {
        return it.landmarks.front() == (is_saved ? *was : *is).landmarks.front();
      };
      pair_groups_of_one_size(
          unpaired(Role::kSource, has_name),
          [](const auto& it, bool /*is_saved*/) { return it.kind + it.address; });
      continue;
    }
    // An output that is not the old one, moved, takes only the values that wait. Any but a file or
    // a stream finds that out by its position.
    const bool is_same = is->role != Role::kSink ||
                         (was->kind == is->kind &&
                          (is->is_file() ? continues(*was, is->address)
                                         : is->kind != "stream" || was->address == is->address));
    if (!is_same && is->is_file() && was->is_file() &&
        Stamp::of(is->address).value_or(Stamp()).size > 0 && !was->untouched && was->position &&
        Loader(*was->position).next<Prefix>().length > 0) {
      throw UpgradeRefused(is->address + " does not begin with all that the job had written to " +
                           was->address +
                           ", and would be emptied. Put that text in it, or remove it");
    }
    pair(was - saved_.begin(), is - today_.begin(), is_same);
  }
}

void EndMatcher::match_addresses() {
  for (const Role role : {Role::kSource, Role::kSink}) {
    for (const auto spelling : {&SavedOperator::address, &SavedOperator::resolved}) {
      match_address(role, spelling);
    }
    const Sides files = unpaired(role, [this](const SavedOperator& it, bool is_saved) {
      return it.is_file() && !(is_saved && is_discarded(it, options_));
    });
    for (const bool same_name : {true, false}) {
      for (const std::size_t today : files.today) match_moved_file(files.saved, today, same_name);
    }
  }
}

// A sink that has no address has no state but the values that wait for it.
void EndMatcher::match_sinks() {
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

// Several readers of one file each have a position, and are told apart by their landmarks.
void EndMatcher::match_address(Role role, std::string SavedOperator::* spelling) {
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
void EndMatcher::match_readers(Sides& readers) {
  for (std::size_t kind = 0; kind < SavedOperator::kLandmarks; ++kind) {
    const auto landmark = [kind](const auto& it, bool /*is_saved*/) { return it.landmarks[kind]; };
    for (const auto& [text, group] : alike(readers, landmark)) {
      if (group.saved.size() == 1 && group.today.size() == 1 &&
          !have_other_names(group.saved[0], group.today[0])) {
        pair_in_order(group);
      }
    }
    std::erase_if(readers.saved, [this](std::size_t it) { return taken_[it]; });
    std::erase_if(readers.today, [this](auto it) { return result_.claims[it].state.has_value(); });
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
    return !have_other_names(was, is) &&
           !(saved_[was].dormant && saved_[was].leads_apart_from(today_[is]));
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

bool EndMatcher::have_other_names(std::size_t saved, std::size_t today) const {
  const std::string& was = saved_[saved].landmarks.front();
  const std::string& is = today_[today].landmarks.front();
  return !was.empty() && !is.empty() && was != is;
}

// Whether a reader that was in use had just the same.
bool EndMatcher::had_landmarks(std::size_t today) const {
  return std::ranges::any_of(saved_, [&](const SavedOperator& it) {
    return !it.dormant && it.kind == today_[today].kind && it.landmarks == today_[today].landmarks;
  });
}

void EndMatcher::warn_of_order(const std::string& what, const char* naming) {
  result_.warnings.push_back("nothing but their order tells the " + what +
                             " apart, so they must not have changed places. Name them with " +
                             naming);
}

// To take it for a new one would count its lines twice, or empty it.
void EndMatcher::match_moved_file(const Places& candidates, std::size_t today, bool same_name) {
  const SavedOperator& is = today_[today];
  for (const std::size_t saved : candidates) {
    const SavedOperator& was = saved_[saved];
    using std::filesystem::path;
    if (taken_[saved] || result_.claims[today].state ||
        same_name != (path(was.address).filename() == path(is.address).filename()) ||
        was.resolved == is.resolved || have_other_names(saved, today)) {
      continue;
    }
    if (!continues(was, is.address, /*may_be_rotated=*/same_name)) continue;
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

std::string EndMatcher::origins_of(const SavedOperator& op, bool is_saved) const {
  std::string text;
  for (const std::size_t origin : op.origins) {
    const std::optional<std::size_t> was = is_saved ? origin : result_.claims[origin].state;
    text += ' ' + (was ? std::to_string(*was) : "new");
  }
  return text;
}

// The only new sink on its inputs, in its place among those that were not found by an address.
void EndMatcher::match_successor(std::size_t saved, const Sides& all, const Sides& changed) {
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

bool read_the_same(const SavedOperator& saved, const SavedOperator& today) {
  if (saved.kind != today.kind) return false;
  return today.is_file() ? saved.resolved == today.resolved || continues(saved, today.address)
                         : saved.address == today.address;
}

std::string place_of(const SavedOperator* source) {
  if (source == nullptr || !source->position) return {};
  if (!source->is_file()) return *source->position;
  const Prefix read = FilePosition::from(*source->position).read;
  return read.length > 0 ? to_bytes(read) : "";
}

bool has_grown(const SavedOperator& saved, const SavedOperator& today) {
  const std::optional<DiskFile> file =
      saved.position ? DiskFile::find(today.address) : std::nullopt;
  return file &&
         std::cmp_greater(file->status().st_size, Loader(*saved.position).next<Prefix>().length);
}

}  // namespace weft::internal
