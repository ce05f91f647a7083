// Any bytes must give a grammar or a status. A grammar must print as ABNF that reads back as the
// same language, as far as a few inputs show.
#include <cstdint>
#include <cstdlib>
#include <string>

#include "weft/text/text.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace weft::text;
  const std::string source(reinterpret_cast<const char*>(data), size);
  const absl::StatusOr<Grammar> grammar = read_abnf({{"fuzz", source}});
  if (!grammar.ok()) return 0;
  left_recursive(*grammar);
  const CompileOptions small = {.captures = {grammar->start}, .budget = {.work = 100'000}};
  const absl::StatusOr<CompiledGrammar> compiled = compile(*grammar, small);
  const std::string printed = grammar->to_string();
  if (!compiled.ok() || printed.find('#') != std::string::npos) return 0;

  const absl::StatusOr<Grammar> again = read_abnf({{"printed", printed}}, grammar->start);
  if (!again.ok()) std::abort();
  const absl::StatusOr<CompiledGrammar> recompiled = compile(*again, small);
  for (const std::string& input :
       {std::string(), std::string("a"), std::string("a1 "), source.substr(0, 8)}) {
    const absl::StatusOr<Match> first = compiled->match(input);
    const absl::StatusOr<bool> second =
        recompiled.ok() ? recompiled->matches(input) : recompiled.status();
    if (first.ok() && second.ok() && first->matched != *second) std::abort();
  }
  return 0;
}
