// Making the walker's states: a search in depth, in order of preference, that reads no byte.
#include <algorithm>

#include "runtime/text/walker.h"

namespace weft::internal {

Walker::Walker(const Program& program, const text::Budget& budget)
    : program_(program),
      budget_(budget),
      width_(std::max<std::uint32_t>(program.class_count, kTooMany + 1)),
      table_(width_),
      states_(1),
      order_may_differ_(program.unrolled) {}

std::size_t Walker::memory() const {
  constexpr std::size_t kForAStack = 32;
  return table_.size() * sizeof(Transition) + links_.size() * (sizeof(Link) + sizeof(Item)) +
         marks_.size() * sizeof(Mark) + stacks_.size() * kForAStack;
}

Walker::Transition Walker::first_transition() {
  if (first_.to != kUnknown) return first_;
  pending_.assign(1, {make_item(program_.start, 0), kNoNode, 0, 0, 0});
  return first_ = follow_pending();
}

Walker::Transition Walker::learn(std::uint32_t state, unsigned char byte) {
  const std::span<const Item> threads = threads_of(state);
  pending_.clear();
  for (std::size_t i = threads.size(); i-- > 0;) {
    const Program::Step& step = program_.steps[step_of(threads[i])];
    if (step.op != Program::Op::kByte || byte < step.low || byte > step.high) continue;
    pending_.push_back({make_item(step.next, context_of(threads[i])), kNoNode, 0, 0,
                        static_cast<std::uint16_t>(i)});
  }
  const Transition transition = follow_pending();
  return table_[state + program_.classes[byte]] = transition;
}

Walker::Transition Walker::follow_pending() {
  constexpr std::size_t kMostVisits = 60'000;  // So a thread's place fits a `Link`.
  visits_.clear();
  visited_.clear();
  while (!pending_.empty()) {
    const Visit visit = pending_.back();
    pending_.pop_back();
    ++work_;
    const auto index = static_cast<std::uint32_t>(visits_.size());
    const auto [entry, fresh] = visited_.try_emplace(visit.thread, index);
    if (!fresh) {
      visits_[entry->second].ambiguous = true;
      continue;
    }
    if (index == kMostVisits || visit.calls > program_.entries) return {kTooMany};
    visits_.push_back(visit);
    follow(index);
  }
  const auto links = static_cast<std::uint32_t>(links_.size());
  threads_.clear();
  for (Visit& visit : visits_) {
    visit.ambiguous |= visit.parent != kNoNode && visits_[visit.parent].ambiguous;
    if (program_.steps[step_of(visit.thread)].op == Program::Op::kByte ||
        visit.thread == make_item(Program::kReturn, 0)) {
      threads_.push_back(visit.thread);
      links_.push_back({visit.from, visit.ambiguous, visit.trail});
    }
  }
  return {threads_.empty() ? kDead : intern_threads(), links};
}

void Walker::follow(std::uint32_t index) {
  Visit next = visits_[index];
  next.parent = index;
  const Program::Step& step = program_.steps[step_of(next.thread)];
  NodeId stack = context_of(next.thread);
  const auto go = [&](Item thread) {
    next.thread = thread;
    pending_.push_back(next);
  };
  switch (step.op) {
    case Program::Op::kSplit:
      if (step.other != step.next) go(make_item(step.other, stack));
      return go(make_item(step.next, stack));
    case Program::Op::kCall:
      if (step.next != Program::kReturn) {
        const Item back = make_item(step.next, stack);
        stack = stack_numbers_.try_emplace(back, stacks_.size()).first->second;
        if (stack == stacks_.size()) stacks_.push_back(back);
        if (next.calls++ == 0) next.pending_at_call = pending_.size();
        // The search shares one call between the two, and interleaves what is left of it.
        if (next.returned_early && called_before(visits_[index], step.other))
          order_may_differ_ = true;
      }
      return go(make_item(step.other, stack));
    case Program::Op::kReturn:
      next.returned_early |= next.calls > 0 && pending_.size() > next.pending_at_call;
      next.calls -= next.calls > 0 ? 1 : 0;
      if (stack != 0) go(stacks_[stack]);
      return;
    case Program::Op::kOpen:
    case Program::Op::kClose:
    case Program::Op::kWrap:
      marks_.push_back({next.trail, step.op, step.other});
      next.trail = static_cast<std::uint32_t>(marks_.size() - 1);
      return go(make_item(step.next, stack));
    case Program::Op::kByte:
    case Program::Op::kCustom:
    case Program::Op::kFail:
      return;
  }
}

bool Walker::called_before(const Visit& visit, NodeId entry) const {
  for (std::uint32_t index = visit.parent; index != kNoNode; index = visits_[index].parent) {
    const Program::Step& step = program_.steps[step_of(visits_[index].thread)];
    if (step.op == Program::Op::kCall && step.other == entry) return true;
  }
  return false;
}

std::uint32_t Walker::intern_threads() {
  const ItemSets::Entry entry = numbers_.intern(threads_, table_.size());
  if (entry.number == table_.size()) {
    states_.push_back(entry.items);
    table_.resize(table_.size() + width_);
  }
  return entry.number;
}

}  // namespace weft::internal
