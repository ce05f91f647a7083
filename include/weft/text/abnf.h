// Reading ABNF (RFC 5234 and RFC 7405), as it is pasted from an RFC, or from the RFC's whole text.
//
//   absl::StatusOr<weft::text::Grammar> grammar = weft::text::load_abnf({"uri.abnf"}, "URI");
#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "weft/text/grammar.h"

namespace weft::text {

// The text of one ABNF file.
struct AbnfSource {
  std::string name;  // For messages.
  std::string text;  // The rules.
};

// The sources as one grammar, with the core rules that they use and do not define. With no `start`,
// it starts at the first rule. docs/grammars.md says what is accepted, and which definition wins.
//
// InvalidArgument, with the file, line and column, if a source is not ABNF; ResourceExhausted if it
// is over 16 MiB. An undefined or prose rule is no error until an engine reaches it.
absl::StatusOr<Grammar> read_abnf(const std::vector<AbnfSource>& sources, std::string start = {},
                                  Alphabet alphabet = Alphabet::kCodePoints);

// The same, of files. It blocks.
absl::StatusOr<Grammar> load_abnf(const std::vector<std::string>& paths, std::string start = {},
                                  Alphabet alphabet = Alphabet::kCodePoints);

}  // namespace weft::text
