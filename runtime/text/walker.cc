// The walker's two passes.
#include "runtime/text/walker.h"

#include <algorithm>
#include <string>

#include "runtime/text/budget.h"

namespace weft::internal {

Walker::Verdict Walker::parse(std::string_view text, Parse& parse) {
  constexpr std::size_t kShortestStretch = 8192;
  constexpr std::size_t kMostLearnt = std::size_t{256} << 20;
  // What learning may cost before the search is likely to be quicker.
  constexpr std::uint64_t kWorkAByte = 200;
  constexpr std::uint64_t kWorkAtFirst = 4'000'000;
  const auto* const bytes = reinterpret_cast<const unsigned char*>(text.data());
  const std::uint8_t* const classes = program_.classes.data();
  work_ = settled_ = 0;
  ambiguous_ = false;
  Transition last = first_transition();
  if (log_.empty()) log_.resize(1);
  log_[0] = last.links;
  logged_ = 1;
  for (std::size_t position = 0; position < text.size() && last.to >= width_;) {
    // Where the threads do not agree for long, it looks ever less often.
    const std::size_t end = std::min(text.size(), position + std::max(logged_, kShortestStretch));
    if (log_.size() < logged_ + end - position) log_.resize(logged_ + end - position);
    std::uint32_t* out = log_.data() + logged_;
    logged_ += end - position;
    for (const Transition* table = table_.data(); position < end; ++position) {
      const std::uint32_t state = last.to;
      last = (table + classes[bytes[position]])[state];
      if (last.to <= kTooMany) [[unlikely]] {
        if (last.to == kUnknown) last = learn(state, bytes[position]);
        if (work_ > kWorkAtFirst + kWorkAByte * position ||
            memory() > std::min(kMostLearnt, budget_.memory)) {
          return Verdict::kGaveUp;
        }
        if (last.to <= kTooMany) break;
        table = table_.data();
      }
      *out++ = last.links;
    }
    if (last.to <= kTooMany || position == text.size()) break;
    // The start of a loop's span is not known until the loop has ended.
    if (!program_.unrolled) settle_agreed(threads_of(last.to).size(), parse);
    check_budget(budget_, 0, logged_ * sizeof(log_[0]) + parse.memory(), position, 0, [&] {
      return "on " + std::to_string(parse.spans.size()) + " captures, and " +
             std::to_string(logged_) + " bytes whose reading is not yet known";
    });
  }
  if (last.to <= kTooMany) return last.to == kDead ? Verdict::kNoMatch : Verdict::kGaveUp;
  const std::span<const Item> threads = threads_of(last.to);
  const auto matched = std::ranges::find(threads, make_item(Program::kReturn, 0));
  if (matched == threads.end()) return Verdict::kNoMatch;
  settle(logged_, matched - threads.begin(), parse);
  return ambiguous_ && order_may_differ_ ? Verdict::kGaveUp : Verdict::kParsed;
}

// A thread comes from one that is no later than that of the next, so the first and last will do.
void Walker::settle_agreed(std::size_t threads, Parse& parse) {
  std::uint32_t first = 0;
  auto last = static_cast<std::uint32_t>(threads - 1);
  std::size_t count = logged_;
  for (; first != last && count > 0; --count) {
    first = links_[log_[count - 1] + first].from;
    last = links_[log_[count - 1] + last].from;
  }
  if (count == 0) return;
  settle(count, first, parse);
  std::copy(log_.begin() + count, log_.begin() + logged_, log_.begin());
  logged_ -= count;
  settled_ += count;
}

// Gives `parse` the marks of the first `count` positions of the log, which led to `thread`.
void Walker::settle(std::size_t count, std::uint32_t thread, Parse& parse) {
  constexpr std::size_t kMarksBetweenChecks = 1 << 16;
  const auto check = [&](std::size_t position) {
    check_budget(budget_, 0, passed_.size() * sizeof(Passed) + parse.memory(), position, 0, [&] {
      return "on " + std::to_string(std::max(parse.spans.size(), passed_.size() / 2)) + " captures";
    });
  };
  const Link* const links = links_.data();
  const std::uint32_t* const log = log_.data();
  bool ambiguous = false;
  passed_.clear();
  for (std::size_t i = count; i-- > 0;) {
    const Link link = links[log[i] + thread];
    thread = link.from;
    ambiguous |= link.ambiguous;
    for (std::uint32_t mark = link.trail; mark != 0; mark = marks_[mark].before) {
      passed_.push_back({settled_ + i, mark});
      if (passed_.size() % kMarksBetweenChecks == 0) check(settled_ + i);
    }
  }
  ambiguous_ |= ambiguous;
  if (program_.unrolled) count_wraps();
  if (parse.spans.empty()) parse.reserve(passed_.size() / 2);
  for (auto passed = passed_.rbegin(); passed != passed_.rend(); ++passed) {
    const Mark& mark = marks_[passed->mark];
    if (mark.op == Program::Op::kClose) parse.close(passed->position);
    if (mark.op != Program::Op::kOpen) continue;
    for (std::uint32_t n = passed->repeats; n > 0; --n) parse.open(mark.capture, passed->position);
  }
  check(settled_ + count - 1);
}

// Each turn of an unrolled rule's loop opens one more span where its first began. The marks are
// last first, and a wrap comes straight after a close.
void Walker::count_wraps() {
  std::vector<std::uint32_t> counts;
  bool wrapped = false;
  for (Passed& passed : passed_) {
    const Program::Op op = marks_[passed.mark].op;
    if (op == Program::Op::kClose && !wrapped) counts.push_back(1);
    wrapped = op == Program::Op::kWrap;
    if (wrapped) ++counts.back();
    if (op != Program::Op::kOpen) continue;
    passed.repeats = counts.back();
    counts.pop_back();
  }
}

}  // namespace weft::internal
