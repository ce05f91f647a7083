// Random records are written as CSV or JSON, and read back in random cuts with a restart after
// each. They must be the same. With some bytes spoilt, what is found must still not depend on the
// cuts.
#include <bit>
#include <cmath>

#include "stress/driver.h"
#include "tests/formats/sample.h"

namespace stress {
namespace {

using weft::test::Reading;
using weft::test::Sample;

constexpr std::string_view kAwkward[] = {"\"", ",", ";",  "\n", "\r",   " ",      "\t", "'",
                                         "=",  "-", "\\", "{",  "}",    "[",      "]",  "é",
                                         "1",  "0", ".",  "e",  "word", {"\0", 1}};

std::string_view awkward(Random& random) { return kAwkward[random.below(std::size(kAwkward))]; }

std::string some_text(Random& random) {
  std::string text = "a";
  if (random.one_in(4)) text.clear();
  for (int left = random.one_in(3) ? random.below(5) : 0; left > 0; --left) text += awkward(random);
  return text;
}

std::int64_t some_number(Random& random) {
  return static_cast<std::int64_t>(random.seed()) >> random.below(64);
}

template <typename Float, typename Bits>
Float some_float(Random& random) {
  if (random.one_in(2)) return static_cast<Float>(random.between(-9999, 9999)) / 1000;
  const auto any = std::bit_cast<Float>(static_cast<Bits>(random.seed()));
  return std::isnan(any) ? -INFINITY : any;
}

void fill(Random& random, weft::test::Flat& it) {
  it.time += std::chrono::milliseconds(some_number(random));
  it.user = some_text(random);
  it.cents = some_number(random);
  it.rate = some_float<double, std::uint64_t>(random);
  it.paid = random.one_in(2);
  if (random.one_in(2)) it.coupon = some_text(random);
  if (random.one_in(2)) it.count = random.below(256);
}

void fill(Random& random, Sample& it) {
  fill(random, static_cast<weft::test::Flat&>(it));
  it.place = {some_text(random), {some_float<float, std::uint32_t>(random), -0.0F}};
  if (random.one_in(3))
    it.tags = {{some_text(random), {}}, {some_text(random), {1, random.below(9)}}};
  if (random.one_in(3)) it.odds = {{{random.below(9), std::chrono::seconds(some_number(random))}}};
}

template <typename T>
std::string as_json(Random& random, const std::vector<T>& all) {
  const bool is_array = random.one_in(2);
  std::string text = is_array ? " [" : "";
  for (const T& it : all) {
    if (is_array && &it != all.data()) text += ',';
    text += weft::internal::json_line(weft::internal::record_shape<T>(), &it);
    if (!is_array || random.one_in(2)) text += random.one_in(5) ? "\r\n\n" : "\n";
  }
  return text + (is_array ? "]" : "");
}

template <typename T>
void round_of(Random& random) {
  std::vector<T> all(random.below(random.one_in(10) ? 2000 : 20));
  for (T& it : all) fill(random, it);
  const bool is_json = random.one_in(2);
  std::string text = is_json ? as_json(random, all) : as_csv(all);
  const int most = all.size() > 20 ? 20'000 : 200;
  const auto chunk = [&] { return random.below(most); };
  const Reading<T> clean(is_json, text, chunk);
  check(clean.good == all && clean.bad.empty() && clean.failure.empty(),
        "records did not read back the same");

  for (int left = random.between(1, 6); left > 0 && !text.empty(); --left) {
    text.replace(random.below(static_cast<int>(text.size())), random.below(3), awkward(random));
  }
  const std::string cut = Reading<T>(is_json, text, chunk).summary();
  const std::string whole = Reading<T>(is_json, text, [] { return 1 << 30; }).summary();
  const std::size_t same = std::ranges::mismatch(cut, whole).in1 - cut.begin();
  check(cut == whole, "what is found in a spoilt file depends on how it is cut: " +
                          cut.substr(same, 200) + "\nagainst " + whole.substr(same, 200));
}

void round(Random& random) {
  random.one_in(2) ? round_of<Sample>(random) : round_of<weft::test::Flat>(random);
}

}  // namespace
}  // namespace stress

int main(int argc, char** argv) { return stress::run_rounds(argc, argv, stress::round); }
