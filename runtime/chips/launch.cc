// Turning a recipe into fibres and channels.
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "runtime/chips/course.h"
#include "runtime/chips/fusion.h"
#include "runtime/chips/netlist.h"
#include "weft/core/scope.h"
#include "weft/core/spawn.h"
#include "weft/core/vector.h"

namespace weft::internal {
namespace {

// Each fused stage is a call deeper than the last, unless the compiler makes it a jump.
constexpr std::size_t kLongestRow = 64;

Task<> until_unwanted(Entry source, std::shared_ptr<Course> course) {
  ScopeOptions options;
  options.stop_token = course->unwanted.get_token();
  const absl::Status status =
      co_await ScopeAwaiter(std::move(source), std::move(options), ScopeKind::kSource);
  // The source's output is held until this slice ends, so its reader is sure to see this.
  if (!status.ok()) course->cut_short = true;
}

class Launcher {
 public:
  Launcher(const RecipePtr& recipe, std::span<AnyEndpoint> pins)
      : list_(flatten(recipe, Flatten::kToRun)),
        ends_(list_.nets.size()),
        started_(list_.leaves.size()),
        looped_(nets_in_loops(list_)) {
    std::move(pins.begin(), pins.end(), ends_.begin());
  }

  // Makes every task before any is spawned, so that a failure starts nothing.
  std::vector<Entry> make_fibres() && {
    for (std::size_t leaf = 0; leaf < started_.size(); ++leaf) {
      if (!fused_neighbour(leaf, kRead)) start_from(leaf);
    }
    // What is left is in rings of fusible stages.
    for (std::size_t leaf = 0; leaf < started_.size(); ++leaf) start_from(leaf);
    for (const auto& [course, nets] : courses_) {
      for (std::size_t i = 0; i < nets.size(); ++i) {
        // A net inside a row has no channel.
        if (ChannelState* channel = ends_[nets[i]].in.channel) add_to_course(*channel, course, i);
      }
    }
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
    // Fused stages hold fewer values than their control types say, which matters only in a loop.
    if (!fusible(other) || looped_[*number]) return std::nullopt;
    // A source that may read ahead keeps its own fibre, and so the one value that it holds.
    const std::size_t writer = side == kWrite ? leaf : other;
    if (fusible(writer)->reads_outside() && course_of(list_, writer).empty()) return std::nullopt;
    return other;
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

  // `task` runs `leaf`, and perhaps the stages after it.
  void add_fibre(Task<> task, std::size_t leaf) {
    const Recipe& recipe = *list_.leaves[leaf].recipe;
    std::vector<std::size_t> nets;
    if (recipe.role == Role::kWaitingSource) nets = course_of(list_, leaf);
    if (!nets.empty()) {
      courses_.emplace_back(std::make_shared<Course>(), std::move(nets));
      task = until_unwanted({std::move(task), recipe.site}, courses_.back().first);
    }
    fibres_.emplace_back(std::move(task), recipe.site);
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
    add_fibre(recipe.body->start({pins.data(), pins.size()}, leaf.last), index);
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
    const bool on_demand =
        fusible(first)->reads_outside() &&
        (list_.nets[*net_at(first, kWrite)].exposed || !course_of(list_, first).empty());
    add_fibre(start_fused(stages, std::move(pins.in), std::move(pins.out), on_demand), first);
    return next;
  }

  const Netlist list_;
  std::vector<AnyEndpoint> ends_;
  std::vector<bool> started_;
  const std::vector<bool> looped_;
  std::vector<Entry> fibres_;
  std::vector<std::pair<std::shared_ptr<Course>, std::vector<std::size_t>>> courses_;
};

Task<> spawn_network(RecipePtr recipe, weft::vector<AnyEndpoint> pins) {
  std::vector<Entry> fibres = Launcher(recipe, pins).make_fibres();
  for (Entry& fibre : fibres) spawn(std::move(fibre));
  co_return;
}

Task<> await_network(Task<> network, std::source_location site) {
  (co_await ScopeAwaiter({std::move(network), site}, {}, ScopeKind::kNetwork)).IgnoreError();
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
