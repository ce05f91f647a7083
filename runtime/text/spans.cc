// A backtracking search, in order of preference. It runs each rule once at a position and remembers
// its ends, and tries each choice once in a call at a position, so it ends, and in polynomial time.
//
// To find a parse other than a known one, a thread also counts how far it agrees with that.
#include "runtime/text/spans.h"

#include <algorithm>
#include <span>
#include <string>
#include <tuple>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "runtime/text/budget.h"

namespace weft::internal {
namespace {

using Op = Program::Op;

class Search {
 public:
  Search(const Program& program, const text::Buffer& text, const text::Budget& budget)
      : program_(program), text_(text), budget_(budget) {}

  void avoid(const std::vector<bool>& watched, const std::vector<Bracket>& known) {
    watched_ = &watched;
    known_ = known;
  }

  bool run(Parse& parse) {
    pending_.push_back({program_.start, 0, kNoNode, watched_ != nullptr ? 0 : kDiffers, 0});
    while (!pending_.empty()) {
      Thread thread = pending_.back();
      pending_.pop_back();
      while (advance(thread)) {
      }
      if (thread.step == Program::kReturn && thread.call == 0 &&
          thread.position == text_.text().size() && thread.agreed != known_.size()) {
        unfold(thread.trail, parse);
        return true;
      }
    }
    return false;
  }

 private:
  static constexpr NodeId kDiffers = kNoNode;

  struct Thread {
    NodeId step;
    NodeId call;
    NodeId trail;   // The last event since the call began.
    NodeId agreed;  // How many of the known brackets it has passed, if it has passed no others.
    std::size_t position;
  };

  // An open or a close; or, with no step, the events of a call that has returned.
  struct Event {
    NodeId before;
    NodeId step;
    std::size_t position_or_trail;
  };

  struct Call {
    std::vector<Thread> callers;
    std::vector<Thread> returns;
  };

  NodeId record(const Event& event) {
    events_.push_back(event);
    return static_cast<NodeId>(events_.size() - 1);
  }

  void spend(std::size_t position) {
    constexpr std::uint64_t kWorkAStep = 16;
    furthest_ = std::max(furthest_, position);
    work_ += kWorkAStep;
    const std::size_t memory = 48 * tried_.size() + 2 * sizeof(Thread) * (pending_.size() + kept_) +
                               2 * sizeof(Event) * events_.size() + 160 * calls_.size();
    check_budget(budget_, work_, memory, furthest_, 1000 * kWorkAStep, [] {
      return "on a search among its readings. That is needed for ambiguous nesting, and for left "
             "recursion that is ambiguous or passes through other rules";
    });
  }

  void compare(Thread& thread, const Program::Step& step) const {
    if (thread.agreed == kDiffers || !(*watched_)[step.other]) return;
    const Bracket passed{step.other, thread.position, step.op == Op::kOpen};
    const bool same = thread.agreed < known_.size() && known_[thread.agreed] == passed;
    thread.agreed = same ? thread.agreed + 1 : kDiffers;
  }

  bool first_time(Thread& thread) {
    spend(thread.position);
    if (thread.agreed < known_.size() && known_[thread.agreed].position < thread.position) {
      thread.agreed = kDiffers;
    }
    return tried_.emplace(thread.step, thread.call, thread.agreed, thread.position).second;
  }

  // False only if the step is a byte that is not there, which is most choices and needs no record.
  bool promising(NodeId index, std::size_t position) const {
    const Program::Step& step = program_.steps[index];
    if (step.op != Op::kByte) return true;
    if (position == text_.text().size()) return false;
    const auto byte = static_cast<unsigned char>(text_.text()[position]);
    return byte >= step.low && byte <= step.high;
  }

  // Returns false when the thread can go no further by itself.
  bool advance(Thread& thread) {
    const Program::Step& step = program_.steps[thread.step];
    ++work_;
    switch (step.op) {
      case Op::kByte:
        if (!promising(thread.step, thread.position)) return false;
        ++thread.position;
        break;
      case Op::kSplit:
        return choose(thread, step);
      case Op::kOpen:
      case Op::kClose:
        compare(thread, step);
        thread.trail = record({thread.trail, thread.step, thread.position});
        break;
      case Op::kCall:
        return first_time(thread) && call(thread, step);
      case Op::kCustom:
        if (first_time(thread)) branch(thread, step);
        return false;
      case Op::kReturn:
        if (thread.call != 0 && first_time(thread)) return_from(thread);
        return false;
      case Op::kWrap:
      case Op::kFail:
        return false;
    }
    thread.step = step.next;
    return true;
  }

  // A program is built backwards, so every loop has a choice that leads to a higher step. It is
  // enough to record those, and choices with both ways open.
  bool choose(Thread& thread, const Program::Step& step) {
    const bool first = promising(step.next, thread.position);
    const bool second = step.other != step.next && promising(step.other, thread.position);
    if (((first && second) || step.next >= thread.step) && !first_time(thread)) return false;
    if (first && second) {
      pending_.push_back({step.other, thread.call, thread.trail, thread.agreed, thread.position});
    }
    thread.step = first ? step.next : step.other;
    return true;
  }

  void branch(const Thread& thread, const Program::Step& step) {
    for (const std::size_t end :
         custom_ends(node_of(program_.terminals[step.other]), text_.at(thread.position))) {
      pending_.push_back({step.next, thread.call, thread.trail, thread.agreed, end});
    }
  }

  bool call(Thread& thread, const Program::Step& step) {
    if (step.next == Program::kReturn) {
      thread.step = step.other;
      return true;
    }
    const auto [entry, is_new] =
        call_numbers_.try_emplace({step.other, thread.agreed, thread.position}, calls_.size());
    if (is_new) calls_.emplace_back();
    Call& callee = calls_[entry->second];
    const Thread caller = {step.next, thread.call, thread.trail, thread.agreed, thread.position};
    callee.callers.push_back(caller);
    ++kept_;
    for (auto done = callee.returns.rbegin(); done != callee.returns.rend(); ++done) {
      resume(caller, *done);
    }
    if (is_new) thread = {step.other, entry->second, kNoNode, thread.agreed, thread.position};
    return is_new;
  }

  void return_from(const Thread& thread) {
    Call& callee = calls_[thread.call];
    callee.returns.push_back(thread);
    ++kept_;
    // The latest caller goes on first: it is the one that the search is inside.
    for (const Thread& caller : callee.callers) resume(caller, thread);
  }

  void resume(const Thread& caller, const Thread& done) {
    spend(done.position);
    const NodeId trail =
        done.trail == kNoNode ? caller.trail : record({caller.trail, kNoNode, done.trail});
    pending_.push_back({caller.step, caller.call, trail, done.agreed, done.position});
  }

  // The events are met last first.
  void unfold(NodeId trail, Parse& parse) {
    std::vector<const Event*> marks;
    for (std::vector<NodeId> trails = {trail}; !trails.empty();) {
      if (trails.back() == kNoNode) {
        trails.pop_back();
        continue;
      }
      const Event& event = events_[trails.back()];
      trails.back() = event.before;
      if (event.step == kNoNode) {
        trails.push_back(static_cast<NodeId>(event.position_or_trail));
      } else {
        marks.push_back(&event);
        kept_ +=
            marks.size() % 2;  // Shared calls can unfold into far more spans than there are events.
        spend(0);
      }
    }
    for (auto mark = marks.rbegin(); mark != marks.rend(); ++mark) {
      const Program::Step& step = program_.steps[(*mark)->step];
      const std::size_t position = (*mark)->position_or_trail;
      step.op == Op::kOpen ? parse.open(step.other, position) : parse.close(position);
    }
  }

  const Program& program_;
  const text::Buffer& text_;
  const text::Budget& budget_;
  std::vector<Thread> pending_;
  std::vector<Event> events_;
  std::vector<Call> calls_ = {{}};
  absl::flat_hash_map<std::tuple<NodeId, NodeId, std::size_t>, NodeId> call_numbers_;
  absl::flat_hash_set<std::tuple<NodeId, NodeId, NodeId, std::size_t>> tried_;
  const std::vector<bool>* watched_ = nullptr;
  std::span<const Bracket> known_;
  std::uint64_t work_ = 0;
  std::size_t kept_ = 0;
  std::size_t furthest_ = 0;
};

}  // namespace

void find_parse(const Program& program, const text::Buffer& text, const text::Budget& budget,
                Parse& parse) {
  if (!Search(program, text, budget).run(parse)) {
    throw UsageError("weft: a terminal's matcher gave different ends for the same text");
  }
}

std::vector<Bracket> brackets_of(const Parse& parse, const std::vector<bool>& watched) {
  std::vector<Bracket> brackets;
  std::vector<std::size_t> open;
  for (std::size_t index = 0; index <= parse.spans.size(); ++index) {
    for (; !open.empty() && parse.after[open.back()] == index; open.pop_back()) {
      brackets.push_back({parse.spans[open.back()].capture, parse.spans[open.back()].end, false});
    }
    if (index == parse.spans.size() || !watched[parse.spans[index].capture]) continue;
    brackets.push_back({parse.spans[index].capture, parse.spans[index].begin, true});
    open.push_back(index);
  }
  return brackets;
}

bool find_other_parse(const Program& program, const text::Buffer& text, const text::Budget& budget,
                      const std::vector<bool>& watched, const std::vector<Bracket>& known,
                      Parse& parse) {
  Search search(program, text, budget);
  search.avoid(watched, known);
  return search.run(parse);
}

}  // namespace weft::internal
