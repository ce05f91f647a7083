// The grammar of `weft match` or `weft parse`, compiled for each thing that is asked of it.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tools/weft/commands.h"

namespace weft::tool {

class Matchers {
 public:
  // It completes the captures of `parse`.
  explicit Matchers(MatchOptions& options);

  const text::CompiledGrammar& main() const { return *main_; }

  // One for each capture that the user named, so that no ambiguity hides another; or else one for
  // all.
  const std::vector<text::CompiledGrammar>& for_ambiguity() const { return for_ambiguity_; }

  // A likely cause of an input's not matching, besides its being wrong; or nothing.
  std::string_view hint(std::string_view input) const;

 private:
  const bool whole_;
  std::optional<text::CompiledGrammar> main_;
  std::vector<text::CompiledGrammar> for_ambiguity_;
  std::optional<text::CompiledGrammar> as_bytes_;  // If the grammar could be meant so.
  std::string no_break_space_;
};

// "PLACE: rule NAME has a no-break space...", for each such rule.
std::vector<std::string> find_no_break_spaces(const text::Grammar& grammar, bool reached_only);

}  // namespace weft::tool
