#include "runtime/text/automaton.h"

#include <algorithm>
#include <string>

#include "runtime/text/budget.h"

namespace weft::internal {
namespace {

constexpr Item kAccepting = make_item(Program::kReturn, Closure::kOutermost);

}  // namespace

Automaton::Automaton(const Program& program, const text::Budget& budget)
    : program_(program), budget_(budget), width_(program.class_count), closure_(program) {
  forget_states();
}

void Automaton::forget_states() {
  numbers_.clear();
  states_.assign(1, {});
  table_.assign(width_, kUnknown);
  accepting_.assign(width_, false);
  state_bytes_ = 0;
  initial_ = kUnknown;
  intern({});
}

Automaton::State Automaton::intern(const std::vector<Item>& items) {
  const ItemSets::Entry entry = numbers_.intern(items, table_.size());
  if (entry.number == table_.size()) {
    states_.emplace_back(entry.items);
    table_.resize(table_.size() + width_, kUnknown);
    accepting_.resize(table_.size());
    accepting_[entry.number] = !items.empty() && items.front() == kAccepting;
    state_bytes_ += 96 + items.size() * sizeof(Item) + width_ * sizeof(State);
  }
  return entry.number;
}

// The state that `seeds_` lead to.
Automaton::State Automaton::enter(const text::Buffer& start, std::size_t position) {
  // Enough to follow every step of a modest grammar at every byte, which is linear.
  const std::uint64_t work_a_byte =
      std::min<std::uint64_t>(2000 + 12 * program_.steps.size(), 50'000);
  constexpr std::size_t kBytesLater = 64;
  closure_.compute(seeds_, start, position);
  later_.insert(closure_.later.begin(), closure_.later.end());
  check_budget(budget_, closure_.work, closure_.memory() + kBytesLater * later_.size(),
               fed_ + position - start.position(), work_a_byte, [this]() -> std::string {
                 const NodeId rule = closure_.most_crowded_rule();
                 if (rule == kNoNode) return "on the rules that are nested there";
                 return "on the readings of rule " + program_.rule_names[rule] +
                        " that are open there";
               });
  if (observer) observer(position, closure_);
  return intern(closure_.items);
}

// Reads the byte at `position`.
Automaton::State Automaton::step(State from, const text::Buffer& start, std::size_t position) {
  const auto byte = static_cast<unsigned char>(start.text()[position]);
  seeds_.clear();
  for (const Item item : items_of(from)) {
    const Program::Step& reads = program_.steps[step_of(item)];
    if (reads.op == Program::Op::kByte && byte >= reads.low && byte <= reads.high) {
      seeds_.push_back(make_item(reads.next, context_of(item)));
    }
  }
  const auto [first, last] = later_.equal_range(position + 1);
  bool reusable = first == last;
  for (auto arrival = first; arrival != last; ++arrival) seeds_.push_back(arrival->second);
  later_.erase(first, last);

  if (seeds_.empty()) return table_[from + program_.classes[byte]] = dead();
  if (state_bytes_ > kCacheBytes) {
    forget_states();
    reusable = false;
  }
  const State to = enter(start, position + 1);
  if (reusable && !closure_.used_text) table_[from + program_.classes[byte]] = to;
  return to;
}

inline Automaton::State Automaton::first_state(const text::Buffer& start) {
  closure_.work = fed_ = 0;
  if (!later_.empty()) later_.clear();
  if (initial_ != kUnknown) return initial_;
  seeds_.assign(1, make_item(program_.start, Closure::kOutermost));
  const State state = enter(start, start.position());
  if (!closure_.used_text) initial_ = state;
  return state;
}

void Automaton::begin() { current_ = first_state(text::Buffer::borrow("")); }

std::size_t Automaton::feed(std::string_view piece, bool shortest,
                            std::optional<std::size_t>& matched) {
  const text::Buffer text = text::Buffer::borrow(piece);
  std::size_t position = 0;
  for (;; ++position) {
    if (accepts(current_)) matched = fed_ + position;
    if (position == piece.size() || (shortest && matched)) break;
    const State known =
        table_[current_ + program_.classes[static_cast<unsigned char>(piece[position])]];
    // A step may forget every state, and then lead nowhere. So a full cache is emptied here.
    if (known == kUnknown && state_bytes_ > kCacheBytes) {
      const std::span<const Item> items = items_of(current_);
      const std::vector<Item> kept(items.begin(), items.end());
      forget_states();
      current_ = intern(kept);
      state_bytes_ = 0;
    }
    const State next = known != kUnknown ? known : step(current_, text, position);
    if (next == dead()) break;
    current_ = next;
  }
  fed_ += position;
  return position;
}

Automaton::Outcome Automaton::run(const text::Buffer& start, std::size_t limit,
                                  std::vector<std::size_t>* ends) {
  const auto* const bytes = reinterpret_cast<const unsigned char*>(start.text().data());
  const std::uint8_t* const classes = program_.classes.data();
  std::size_t position = start.position();
  State state = first_state(start);

  Outcome last{position, {}, false};
  for (;; ++position) {
    if (ends == nullptr && later_.empty()) {
      const State* const table = table_.data();
      const std::size_t dead_state = dead();
      for (; position < limit; ++position) {
        const std::size_t next = (table + classes[bytes[position]])[state];
        if (next <= dead_state) break;
        state = static_cast<State>(next);
      }
    }
    if (state != dead()) last = {position, items_of(state), accepts(state)};
    if (ends != nullptr && accepts(state)) ends->push_back(position);
    if (position == limit) return last;

    const State known = table_[state + classes[bytes[position]]];
    const bool arriving = !later_.empty() && later_.begin()->first == position + 1;
    if (state_bytes_ > kCacheBytes && last.items.data() != last_items_.data()) {
      last_items_.assign(last.items.begin(), last.items.end());  // The step may forget them.
      last.items = last_items_;
    }
    state = known != kUnknown && !arriving ? known : step(state, start, position);
    if (state == dead() && later_.empty()) return last;
  }
}

}  // namespace weft::internal
