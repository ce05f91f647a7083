// Any bytes give the same records however they are cut, and those read back from CSV as they were.
#include <cstdlib>

#include "tests/formats/sample.h"

namespace {

template <typename T>
void check(bool is_json, std::string_view text) {
  using Reading = weft::test::Reading<T>;
  const auto whole = [] { return std::size_t{3} << 20; };
  Reading once(is_json, text, whole);
  if (once.summary() != Reading(is_json, text, [] { return 17; }).summary()) std::abort();
  once.bad.clear();
  once.failure.clear();
  if (once.summary() != Reading(false, as_csv(once.good), whole).summary()) std::abort();
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string_view text(reinterpret_cast<const char*>(data), size);
  for (const bool is_json : {true, false}) {
    check<weft::test::Sample>(is_json, text);
    check<weft::test::Flat>(is_json, text);
  }
  return 0;
}
