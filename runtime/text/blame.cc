#include "runtime/text/blame.h"

#include "runtime/text/engine.h"

namespace weft::internal {

// A large grammar has many readings open from the start. So their number must keep doubling, with
// half as many bytes again each time.
std::optional<Blame> find_blame(const text::CompiledGrammar& grammar, std::string_view sample) {
  constexpr std::size_t kFewest = 80;
  constexpr int kDoublings = 3;
  struct Found {};
  const Program& program = Engine::of(grammar)->program();
  Automaton automaton(program, {});
  Blame worst{"", kFewest / 2, 0};
  int doublings = 0;
  automaton.observer = [&](std::size_t position, const Closure& closure) {
    if (closure.crowd() < 2 * worst.readings) return;
    doublings += 2 * position >= 3 * worst.offset ? 1 : 0;
    worst = {program.rule_names[closure.most_crowded_rule()], closure.crowd(), position};
    if (doublings > kDoublings) throw Found();
  };
  try {
    automaton.run(text::Buffer::borrow(sample), sample.size(), nullptr);
    return std::nullopt;
  } catch (const Found&) {
    return worst;
  } catch (const StatusError&) {
    if (worst.rule.empty()) throw;
    return worst;
  }
}

}  // namespace weft::internal
