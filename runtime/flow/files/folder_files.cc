#include "runtime/flow/files/folder_files.h"

#include <algorithm>

namespace weft::connectors {

std::vector<std::uint64_t> FolderFiles::turns() const {
  std::vector<std::uint64_t> all;
  for (const auto& [turn, file] : state.tracked) {
    if (!file.is_done) all.push_back(turn);
  }
  for (const auto& [path, it] : state.strangers) {
    if (it.turn > 0) all.push_back(it.turn);
  }
  std::ranges::sort(all);
  return all;
}

LineFile::Got FolderFiles::read(std::uint64_t turn, std::size_t most, std::size_t parts,
                                TimePoint now) {
  using Kind = LineFile::Got::Kind;
  constexpr std::size_t kMostOpen = 64;
  const auto found = state.tracked.find(turn);
  if (found == state.tracked.end()) {
    const auto is_it = [turn](const auto& it) { return it.second.turn == turn; };
    return {std::ranges::any_of(state.strangers, is_it) ? Kind::kChanging : Kind::kEnd};
  }
  TrackedFile& file = found->second;
  if (file.is_done) return {Kind::kEnd};
  if (!file.guard) open_.push_back(turn);
  std::erase_if(open_, [&](std::uint64_t it) {
    return it != turn && (!state.tracked.contains(it) || !state.tracked.at(it).guard);
  });
  for (; open_.size() > kMostOpen; open_.pop_front()) state.tracked.at(open_.front()).rest();
  LineFile::Got got = file.read(reading_, most, parts, now);
  if (got.kind == Kind::kChanging) std::erase(open_, turn);
  // Nothing else will look for it.
  if (got.kind == Kind::kChanging && !reading_.options.follow)
    got = {.gaps = look(now, /*takes_more=*/false)};
  return got;
}

}  // namespace weft::connectors
