// One position of Earley's algorithm, over a `Program`.
//
// An item is a step and a context. Where Earley has the position that a rule began at, a context is
// the set of items that go on when it ends. Equal sets are one context, wherever they were made,
// and a set that only returns to another context is that context. So an item does not depend on its
// position, ambiguity about where a rule began costs nothing, and right recursion does not pile up.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "runtime/text/item_sets.h"
#include "runtime/text/program.h"

namespace weft::internal {

class Closure {
 public:
  // The context of the start rule. Returning to it is a match.
  static constexpr NodeId kOutermost = 0;

  explicit Closure(const Program& program);

  // Follows `seeds` as far as they go without reading a byte.
  void compute(std::span<const Item> seeds, const text::Buffer& text, std::size_t position);

  // The results. `items` is sorted, and has those that read a byte or called a custom terminal, and
  // a return to `kOutermost` first if there was one. `later` has where custom terminals lead, by
  // position.
  std::vector<Item> items;
  std::vector<std::pair<std::size_t, Item>> later;
  bool used_text = false;  // A custom terminal was called, so the results hold only here.

  std::uint64_t work = 0;
  std::size_t memory() const { return memory_; }

  // How many items the last position had besides the first of each step, which is how many readings
  // were open there; and the rule that most of those were in.
  std::size_t crowd() const { return seen_.size(); }
  NodeId most_crowded_rule() const;

 private:
  // A context that is being made at this position. Its number has this bit set, until `settle`.
  static constexpr NodeId kFresh = NodeId{1} << 31;
  // In a context's own items: the context itself.
  static constexpr NodeId kSelf = kFresh - 1;

  struct Fresh {
    std::vector<Item> callers;
    bool ended = false;
    NodeId settled = kNoNode;
    std::uint32_t unsettled_callers = 0;
    std::vector<NodeId> callees;
  };

  struct Context {
    std::span<const Item> callers;
    std::uint64_t ended_at = 0;
  };

  struct Mark {
    std::uint64_t seen_at = 0;
    std::uint64_t called_at = 0;
    NodeId first_context = 0;
    NodeId fresh = 0;
  };

  void add(NodeId step, NodeId context);
  void follow(Item item, const text::Buffer& text, std::size_t position);
  void call(const Program::Step& step, NodeId context);
  void end(NodeId context);
  void settle();
  NodeId intern(NodeId fresh, NodeId forced);
  Item settled(Item item) const;

  const Program& program_;
  BulkVector<Context> contexts_ = {{}};
  ItemSets callers_;
  std::size_t memory_ = 0;

  std::uint64_t round_ = 0;
  std::vector<Mark> marks_;         // By step.
  absl::flat_hash_set<Item> seen_;  // Those that `Mark::first_context` has no room for.
  std::vector<Item> pending_;
  std::vector<Fresh> fresh_;
  std::vector<NodeId> ready_;
  NodeId fresh_count_ = 0;
};

}  // namespace weft::internal
