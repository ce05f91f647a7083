#include "weft/text/compile.h"

#include "runtime/text/engine.h"
#include "weft/chips/stream.h"

namespace weft {
namespace text {

namespace {

template <typename Work>
auto or_status(Work work) -> absl::StatusOr<decltype(work())> {
  try {
    return work();
  } catch (const StatusError& error) {
    return error.status();
  }
}

}  // namespace

absl::StatusOr<bool> CompiledGrammar::matches(std::string_view text) const {
  return or_status([&] { return engine_->matches(text); });
}

absl::StatusOr<Match> CompiledGrammar::match(std::string_view text) const {
  return or_status([&] { return engine_->match(text); });
}

absl::StatusOr<Tree> CompiledGrammar::parse(std::string_view text) const {
  return or_status([&] { return engine_->tree(text); });
}

absl::StatusOr<std::optional<Ambiguity>> CompiledGrammar::find_ambiguity(
    std::string_view text) const {
  return or_status([&] { return engine_->find_ambiguity(text); });
}

absl::StatusOr<std::vector<std::size_t>> CompiledGrammar::ends(const Buffer& start) const {
  return or_status([&] {
    return engine_->with_automaton([&](internal::Automaton& automaton) {
      std::vector<std::size_t> found;
      automaton.run(start, start.text().size(), &found);
      return found;
    });
  });
}

Recogniser CompiledGrammar::chip() const {
  return chips::flat_map([grammar = *this](const Buffer& start) {
           const absl::StatusOr<std::vector<std::size_t>> found = grammar.ends(start);
           if (!found.ok()) throw StatusError(found.status());
           std::vector<Buffer> buffers;
           for (const std::size_t end : *found) buffers.push_back(start.at(end));
           return buffers;
         })
      .named("compiled_grammar");
}

bool CompiledGrammar::may_repeat(std::size_t capture) const { return engine_->may_repeat(capture); }

absl::StatusOr<CompiledGrammar> compile(const Grammar& grammar, const CompileOptions& options) {
  try {
    CompiledGrammar compiled;
    compiled.engine_ = std::make_shared<internal::Engine>(grammar, options);
    return compiled;
  } catch (const StatusError& error) {
    return error.status();
  }
}

}  // namespace text
}  // namespace weft
