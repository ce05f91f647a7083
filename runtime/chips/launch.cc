// Turning a recipe into fibres and channels.
#include <optional>
#include <utility>
#include <vector>

#include "runtime/chips/fusion.h"
#include "runtime/chips/netlist.h"
#include "weft/core/scope.h"
#include "weft/core/spawn.h"
#include "weft/core/vector.h"

namespace weft::internal {
namespace {

// Each fused stage is a call deeper than the last, unless the compiler makes it a jump.
constexpr std::size_t kLongestRow = 64;

class Launcher {
 public:
  Launcher(const RecipePtr& recipe, std::span<AnyEndpoint> pins)
      : list_(flatten(recipe, Flatten::kToRun)),
        ends_(list_.nets.size()),
        started_(list_.leaves.size()) {
    std::move(pins.begin(), pins.end(), ends_.begin());
  }

  // Makes every task before any is spawned, so that a failure starts nothing.
  std::vector<Entry> make_fibres() && {
    for (std::size_t leaf = 0; leaf < started_.size(); ++leaf) {
      if (!fused_neighbour(leaf, kRead)) start_from(leaf);
    }
    // What is left is in rings of fusible stages.
    for (std::size_t leaf = 0; leaf < started_.size(); ++leaf) start_from(leaf);
    return std::move(fibres_);
  }

 private:
  FusibleBody* fusible(std::size_t leaf) const {
    return list_.leaves[leaf].recipe->body->fusible();
  }

  // The net at a fusible leaf's input or output, if it has one.
  std::optional<std::size_t> net_at(std::size_t leaf, Side side) const {
    const Netlist::Leaf& entry = list_.leaves[leaf];
    const std::size_t pin = side == kRead ? 0 : entry.nets.size() - 1;
    if (entry.recipe->pins[pin].type.side != side) return std::nullopt;
    return entry.nets[pin];
  }

  std::optional<std::size_t> fused_neighbour(std::size_t leaf, Side side) const {
    const std::optional<std::size_t> number = fusible(leaf) ? net_at(leaf, side) : std::nullopt;
    if (!number) return std::nullopt;
    const Netlist::Net& net = list_.nets[*number];
    if (net.terminals[kRead].size() != 1 || net.terminals[kWrite].size() != 1) return std::nullopt;
    const std::size_t other = net.terminals[opposite(side)].front().leaf;
    return fusible(other) ? std::optional(other) : std::nullopt;
  }

  AnyEndpoint endpoint(std::size_t number, Side side, std::source_location site) {
    const Netlist::Net& net = list_.nets[number];
    if (net.wire != nullptr) return *net.wire;
    AnyEndpoint& ends = ends_[number];
    if (ends.in.channel == nullptr && ends.out.channel == nullptr) {
      open_channel(ends.in, ends.out, net.capacity, net.ops, site);
    }
    return side == kRead ? AnyEndpoint{ends.in, {}} : AnyEndpoint{{}, ends.out};
  }

  void start_from(std::optional<std::size_t> leaf) {
    while (leaf && !started_[*leaf]) leaf = fusible(*leaf) ? start_row(*leaf) : start_single(*leaf);
  }

  std::optional<std::size_t> start_single(std::size_t index) {
    const Netlist::Leaf& leaf = list_.leaves[index];
    const Recipe& recipe = *leaf.recipe;
    absl::InlinedVector<AnyEndpoint, 2> pins;
    for (std::size_t pin = 0; pin < leaf.nets.size(); ++pin) {
      pins.push_back(endpoint(leaf.nets[pin], recipe.pins[pin].type.side, recipe.site));
    }
    fibres_.emplace_back(recipe.body->start({pins.data(), pins.size()}, leaf.last), recipe.site);
    started_[index] = true;
    return std::nullopt;
  }

  // Returns the stage after the row, if it was cut short.
  std::optional<std::size_t> start_row(std::size_t first) {
    std::vector<FusedStage> stages;
    std::size_t last = first;
    std::optional<std::size_t> next = first;
    for (; next && !started_[*next] && stages.size() < kLongestRow;
         next = fused_neighbour(last, kWrite)) {
      last = *next;
      started_[last] = true;
      stages.push_back(
          {fusible(last), list_.leaves[last].last, list_.leaves[last].recipe->shortcut});
    }
    const std::source_location site = list_.leaves[first].recipe->site;
    AnyEndpoint pins;
    if (const auto net = net_at(first, kRead)) pins.in = endpoint(*net, kRead, site).in;
    if (const auto net = net_at(last, kWrite)) pins.out = endpoint(*net, kWrite, site).out;
    fibres_.emplace_back(start_fused(stages, std::move(pins.in), std::move(pins.out)), site);
    return next;
  }

  const Netlist list_;
  std::vector<AnyEndpoint> ends_;
  std::vector<bool> started_;
  std::vector<Entry> fibres_;
};

Task<> spawn_network(RecipePtr recipe, weft::vector<AnyEndpoint> pins) {
  std::vector<Entry> fibres = Launcher(recipe, pins).make_fibres();
  for (Entry& fibre : fibres) spawn(std::move(fibre));
  co_return;
}

Task<> await_network(Task<> network, std::source_location site) {
  const absl::Status status =
      co_await ScopeAwaiter({std::move(network), site}, {}, /*rethrow=*/true);
  if (!status.ok()) throw StatusError(status);
}

}  // namespace

Task<> start_recipe(RecipePtr recipe, std::span<AnyEndpoint> pins) {
  if (checked(recipe).body != nullptr) {
    return recipe->body->start(pins, sole_owner(recipe) && sole_owner(recipe->body));
  }
  return spawn_network(std::move(recipe), {std::make_move_iterator(pins.begin()),
                                           std::make_move_iterator(pins.end())});
}

Task<> run_closed(RecipePtr recipe) {
  const std::source_location site = checked(recipe).site;
  return await_network(start_recipe(std::move(recipe), {}), site);
}

}  // namespace weft::internal
