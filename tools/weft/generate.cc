// weft generate.
#include <iostream>

#include "tools/weft/printing.h"
#include "weft/text/sentences.h"

namespace weft::tool {

int generate(const GenerateOptions& options) {
  const text::Grammar grammar = value_of(
      text::load_abnf(options.grammars, options.rule,
                      options.bytes ? text::Alphabet::kBytes : text::Alphabet::kCodePoints));
  text::Sentences sentences =
      value_of(text::Sentences::make(grammar, {options.seed, options.max_size}));
  bool breaks_lines = false;
  for (std::uint64_t made = 0;
       std::cout && (options.count > 0 ? made < options.count : !sentences.covered()); ++made) {
    const std::string sentence = sentences.next();
    std::string line;
    if (options.json) append_json_string(line, sentence);
    breaks_lines |= !options.json && sentence.find_first_of("\r\n") != std::string::npos;
    std::cout << (options.json ? line : sentence) << '\n';
  }
  if (!std::cout.flush())
    throw StatusError(absl::UnavailableError("cannot write to standard output"));
  if (breaks_lines)
    std::cerr
        << "weft: note: some sentences have line ends in them; --json keeps each on one line\n";
  for (const std::string& rule : sentences.out_of_reach()) {
    std::cerr << "weft: note: rule " << rule
              << " has an alternative that no sentence within --max-size can take\n";
  }
  return 0;
}

}  // namespace weft::tool
