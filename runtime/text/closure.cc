#include "runtime/text/closure.h"

#include <algorithm>
#include <map>

namespace weft::internal {

using Op = Program::Op;

Closure::Closure(const Program& program) : program_(program), marks_(program.steps.size()) {}

void Closure::compute(std::span<const Item> seeds, const text::Buffer& text, std::size_t position) {
  ++round_;
  items.clear();
  later.clear();
  pending_.clear();
  seen_.clear();
  used_text = false;
  fresh_count_ = 0;
  for (const Item seed : seeds) add(step_of(seed), context_of(seed));
  while (!pending_.empty()) {
    const Item item = pending_.back();
    pending_.pop_back();
    follow(item, text, position);
  }
  settle();
  for (Item& item : items) item = settled(item);
  for (auto& [where, item] : later) item = settled(item);
  std::sort(items.begin(), items.end());
  items.erase(std::unique(items.begin(), items.end()), items.end());
  work += 8 * items.size();
}

NodeId Closure::most_crowded_rule() const {
  std::map<NodeId, std::size_t> counts;
  for (const Item item : seen_) ++counts[program_.owners[step_of(item)]];
  const auto most = std::ranges::max_element(counts, {}, &decltype(counts)::value_type::second);
  return most == counts.end() ? kNoNode : most->first;
}

void Closure::add(NodeId step, NodeId context) {
  ++work;
  if (step == Program::kReturn) {
    const bool again = (context & kFresh) != 0
                           ? std::exchange(fresh_[context ^ kFresh].ended, true)
                           : std::exchange(contexts_[context].ended_at, round_) == round_;
    if (again) return;
  } else if (Mark& mark = marks_[step]; std::exchange(mark.seen_at, round_) != round_) {
    mark.first_context = context;
  } else {
    if (mark.first_context == context) return;
    work += 4;
    if (!seen_.insert(make_item(step, context)).second) return;
  }
  pending_.push_back(make_item(step, context));
}

void Closure::follow(Item item, const text::Buffer& text, std::size_t position) {
  const Program::Step& step = program_.steps[step_of(item)];
  const NodeId context = context_of(item);
  switch (step.op) {
    case Op::kReturn:
      return context == kOutermost ? items.push_back(item) : end(context);
    case Op::kByte:
      return items.push_back(item);
    case Op::kSplit:
      add(step.next, context);
      return add(step.other, context);
    case Op::kCall:
      return call(step, context);
    case Op::kCustom:
      used_text = true;
      items.push_back(item);
      for (const std::size_t end :
           custom_ends(node_of(program_.terminals[step.other]), text.at(position))) {
        ++work;
        end == position ? add(step.next, context)
                        : later.push_back({end, make_item(step.next, context)});
      }
      return;
    case Op::kOpen:
    case Op::kClose:
    case Op::kWrap:
      return add(step.next, context);
    case Op::kFail:
      return;
  }
}

void Closure::call(const Program::Step& step, NodeId context) {
  Mark& mark = marks_[step.other];
  if (std::exchange(mark.called_at, round_) != round_) {
    mark.fresh = fresh_count_++;
    if (fresh_.size() < fresh_count_) fresh_.emplace_back();
    Fresh& fresh = fresh_[mark.fresh];
    fresh.callers.clear();
    fresh.callees.clear();
    fresh.ended = false;
    fresh.settled = kNoNode;
    fresh.unsettled_callers = 0;
    add(step.other, mark.fresh | kFresh);
  }
  fresh_[mark.fresh].callers.push_back(make_item(step.next, context));
  if (fresh_[mark.fresh].ended) add(step.next, context);
}

void Closure::end(NodeId context) {
  const std::span<const Item> callers =
      (context & kFresh) != 0 ? fresh_[context ^ kFresh].callers : contexts_[context].callers;
  for (const Item caller : callers) {
    add(step_of(caller), context_of(caller) == kSelf ? context : context_of(caller));
  }
}

Item Closure::settled(Item item) const {
  const NodeId context = context_of(item);
  return (context & kFresh) != 0 ? make_item(step_of(item), fresh_[context ^ kFresh].settled)
                                 : item;
}

// Callers before those that they call. Rules that are left-recursive through each other have no
// such order, so they get contexts that are not shared.
void Closure::settle() {
  ready_.clear();
  for (NodeId index = 0; index < fresh_count_; ++index) {
    for (const Item caller : fresh_[index].callers) {
      const NodeId context = context_of(caller);
      if ((context & kFresh) == 0 || (context ^ kFresh) == index) continue;
      fresh_[context ^ kFresh].callees.push_back(index);
      ++fresh_[index].unsettled_callers;
    }
    if (fresh_[index].unsettled_callers == 0) ready_.push_back(index);
  }
  while (!ready_.empty()) {
    const NodeId index = ready_.back();
    ready_.pop_back();
    fresh_[index].settled = intern(index, kNoNode);
    for (const NodeId callee : fresh_[index].callees) {
      if (--fresh_[callee].unsettled_callers == 0) ready_.push_back(callee);
    }
  }
  for (NodeId index = 0; index < fresh_count_; ++index) {
    if (fresh_[index].settled != kNoNode) continue;
    ready_.push_back(index);
    fresh_[index].settled = static_cast<NodeId>(contexts_.size());
    contexts_.emplace_back();
  }
  for (const NodeId index : ready_) intern(index, fresh_[index].settled);
}

NodeId Closure::intern(NodeId fresh, NodeId forced) {
  constexpr std::size_t kOverhead = 96;
  std::vector<Item>& callers = fresh_[fresh].callers;
  for (Item& caller : callers) {
    caller = context_of(caller) == (fresh | kFresh) ? make_item(step_of(caller), kSelf)
                                                    : settled(caller);
  }
  std::sort(callers.begin(), callers.end());
  callers.erase(std::unique(callers.begin(), callers.end()), callers.end());
  work += 16 + 8 * callers.size();
  const std::size_t bytes = kOverhead + callers.size() * sizeof(Item);
  if (forced != kNoNode) {
    memory_ += bytes;
    contexts_[forced].callers = callers_.keep(callers);
    return forced;
  }
  if (callers.size() == 1 && step_of(callers[0]) == Program::kReturn) return context_of(callers[0]);
  const ItemSets::Entry entry = callers_.intern(callers, contexts_.size());
  if (entry.number == contexts_.size()) {
    memory_ += bytes;
    contexts_.push_back({entry.items});
  }
  return entry.number;
}

}  // namespace weft::internal
