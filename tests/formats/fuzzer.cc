// Any bytes give the same records however they are cut, and those read back from CSV as they were.
#include <cstdlib>

#include "tests/formats/sample.h"

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using weft::test::Reading;
  const std::string_view text(reinterpret_cast<const char*>(data), size);
  const auto whole = [] { return std::size_t{1} << 20; };
  for (const bool is_json : {true, false}) {
    Reading once(is_json, text, whole);
    if (once.summary() != Reading(is_json, text, [] { return 17; }).summary()) std::abort();
    once.bad.clear();
    once.failure.clear();
    if (once.summary() != Reading(false, as_csv(once.good), whole).summary()) std::abort();
  }
  return 0;
}
