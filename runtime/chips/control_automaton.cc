// Glushkov's construction, made while parsing.
#include "runtime/chips/control_automaton.h"

#include <algorithm>
#include <stdexcept>
#include <string>

namespace weft::internal {

std::vector<std::size_t> pins_named(std::string_view word, std::span<const PinInfo> pins) {
  const auto named = std::ranges::find(pins, word, &PinInfo::name);
  if (named != pins.end()) return {static_cast<std::size_t>(named - pins.begin())};
  std::vector<std::size_t> found;
  for (const char letter : word) {
    const auto fits = [letter](const PinInfo& pin) {
      return letter == (pin.type.side == kRead ? 'R' : 'W');
    };
    if (std::ranges::count_if(pins, fits) != 1) {
      std::string names;
      for (const PinInfo& pin : pins) names += " " + pin.name;
      throw std::invalid_argument("weft: \"" + std::string(word) +
                                  "\" does not name a pin. R and W stand for an only input and an "
                                  "only output; the pins are:" +
                                  names);
    }
    found.push_back(static_cast<std::size_t>(std::ranges::find_if(pins, fits) - pins.begin()));
  }
  return found;
}

class ControlAutomaton::Parser {
 public:
  Parser(ControlAutomaton& automaton, std::string_view text, std::span<const PinInfo> pins)
      : automaton_(automaton), text_(text), pins_(pins) {}

  void parse() {
    const Fragment whole = alternatives(0);
    if (peek() != '\0' || at_ < text_.size()) fail("it has a character that is out of place");
    link({kEnded}, whole.first);
    link(whole.final, {kEnded});
    if (whole.may_end_at_once) link({kEnded}, {kEnded});
  }

 private:
  using States = std::vector<State>;
  static constexpr std::string_view kOperators = "|*+?()";
  static constexpr int kDeepest = 100;

  // `final` and `may_end_at_once` are `last` and `empty` for a fragment that ends the expression.
  struct Fragment {
    States first;
    States last;
    States final;
    bool empty = true;
    bool may_end_at_once = true;
  };

  static void add(States& to, const States& more) {
    for (const State state : more) {
      if (std::ranges::find(to, state) == to.end()) to.push_back(state);
    }
  }

  void link(const States& from, const States& to) {
    for (const State state : from) add(automaton_.next_[state], to);
  }

  [[noreturn]] void fail(const std::string& why) const {
    throw std::invalid_argument("weft: in the control type \"" + std::string(text_) +
                                "\", at column " + std::to_string(at_ + 1) + ": " + why);
  }

  char peek() {
    while (at_ < text_.size() && static_cast<unsigned char>(text_[at_]) <= ' ') ++at_;
    return at_ < text_.size() ? text_[at_] : '\0';
  }

  Fragment alternatives(int depth) {
    if (depth > kDeepest) fail("it nests over 100 deep");
    Fragment all = sequence(depth);
    while (peek() == '|') {
      ++at_;
      const Fragment next = sequence(depth);
      add(all.first, next.first);
      add(all.last, next.last);
      add(all.final, next.final);
      all.empty |= next.empty;
      all.may_end_at_once |= next.may_end_at_once;
    }
    return all;
  }

  Fragment sequence(int depth) {
    Fragment all;
    while (peek() != '\0' && peek() != '|' && peek() != ')') {
      if (peek() == '(') {
        ++at_;
        Fragment group = alternatives(depth + 1);
        if (peek() != ')') fail("a parenthesis is not closed");
        ++at_;
        append(all, repeated(std::move(group)));
        continue;
      }
      const std::vector<std::size_t> pins = word();
      for (std::size_t i = 0; i + 1 < pins.size(); ++i) append(all, event(pins[i]));
      append(all, repeated(event(pins.back())));
    }
    return all;
  }

  std::vector<std::size_t> word() {
    const std::size_t start = at_;
    while (at_ < text_.size() && static_cast<unsigned char>(text_[at_]) > ' ' &&
           kOperators.find(text_[at_]) == std::string_view::npos) {
      ++at_;
    }
    if (at_ == start) fail("there is nothing to repeat");
    return pins_named(text_.substr(start, at_ - start), pins_);
  }

  Fragment event(std::size_t pin) {
    if (automaton_.pins_.size() > 255) fail("it names over 255 events");
    const States only = {static_cast<State>(automaton_.pins_.size())};
    automaton_.pins_.push_back(pin);
    automaton_.next_.emplace_back();
    return {only, only, only, false, false};
  }

  Fragment repeated(Fragment part) {
    for (char op = peek(); op == '*' || op == '+' || op == '?'; ++at_, op = peek()) {
      if (op != '?') link(part.last, part.first);
      if (op == '*') part.final = part.last;
      if (op == '+') part.final.clear();
      part.empty |= op != '+';
      part.may_end_at_once = op != '+' || part.first.empty();
    }
    return part;
  }

  void append(Fragment& all, const Fragment& next) {
    link(all.last, next.first);
    if (all.empty) add(all.first, next.first);
    all.final = next.may_end_at_once ? all.last : States();
    add(all.final, next.final);
    if (!next.empty) all.last.clear();
    add(all.last, next.last);
    all.may_end_at_once = all.empty && next.may_end_at_once;
    all.empty &= next.empty;
  }

  ControlAutomaton& automaton_;
  std::string_view text_;
  std::span<const PinInfo> pins_;
  std::size_t at_ = 0;
};

ControlAutomaton::ControlAutomaton(std::string_view expression, std::span<const PinInfo> pins) {
  Parser(*this, expression, pins).parse();
}

std::shared_ptr<const ControlAutomaton> ControlAutomaton::of(const Recipe& recipe) {
  if (recipe.control != nullptr || *recipe.library_control == '\0') return recipe.control;
  std::vector<PinInfo> pins = recipe.pins;
  name_pins(pins);  // The user may have called a pin "R" or "W".
  return std::make_shared<ControlAutomaton>(recipe.library_control, pins);
}

RecipePtr declare_control(const RecipePtr& recipe, std::string_view expression) {
  Recipe declared = checked(recipe);
  if (expression.find_first_not_of(' ') == std::string_view::npos) {
    throw std::invalid_argument(
        "weft: the control type is empty. For a chip that does nothing, write ()");
  }
  declared.control = std::make_shared<ControlAutomaton>(expression, declared.pins);
  return share(std::move(declared));
}

}  // namespace weft::internal
