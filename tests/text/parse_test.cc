// Trees, actions, ambiguity, input in pieces, and random sentences.
#include <algorithm>
#include <random>
#include <string>

#include "runtime/text/blame.h"
#include "runtime/text/engine.h"
#include "tests/chips/support.h"
#include "weft/text/text.h"

namespace weft::test {
namespace {

using namespace text;
using enum absl::StatusCode;
using Texts = std::vector<std::string>;

constexpr const char* kSums = R"abnf(
  e = e ("+" / "-") t / t
  t = t "*" f / f
  f = num / "(" e ")"
  num = 1*DIGIT
)abnf";

Grammar abnf(const std::string& source) { return read_abnf({{"g", source}}).value(); }

CompiledGrammar capturing(const std::string& source, Texts captures, Budget budget = {}) {
  return compile(abnf(source), {std::move(captures), budget}).value();
}

std::string outline(const Tree& tree) {
  std::string out;
  tree.walk(
      [&](Node node) {
        out += node.rule() + "(" + std::string(node.children().empty() ? node.text() : "");
      },
      [&](Node /*node*/) { out += ")"; });
  return out;
}

std::string times(int count, const std::string& text) {
  std::string out;
  while (count-- > 0) out += text;
  return out;
}

TEST(Tree, ShowsNestingThatSpansAloneDoNot) {
  const auto query =
      capturing("q = p *(\"&\" p)\np = k [\"=\" v]\nk = 1*ALPHA\nv = *DIGIT", {"p", "k", "v"});
  EXPECT_EQ(outline(*query.parse("a&b=1")), "p(k(a))p(k(b)v(1))");
  EXPECT_EQ(outline(*query.parse("a=&b")), "p(k(a)v())p(k(b))");
  const Tree tree = *query.parse("a=1&bc");
  EXPECT_EQ(std::ranges::distance(tree.roots()), 2);
  const Node last = (*std::next(tree.roots().begin())).children().front();
  EXPECT_EQ(std::tuple(last.rule(), last.begin(), last.end()), std::tuple("k", 4U, 6U));
  EXPECT_THAT(query.parse("a&&").status(),
              StatusIs(kInvalidArgument, R"(1:3: does not match q: expected "A"-"Z")"));
  EXPECT_EQ(outline(*capturing(kSums, {"e", "num"}).parse("1-2*3-(4)")),
            "e(e(e(num(1))num(2)num(3))e(num(4)))");
}

TEST(Tree, TakesMemoryThatFollowsTheOutputAndNoStack) {
  const std::string list = "l = *(w / n)\nw = \" \"\nn = \"<\" l \">\"";
  const std::string sparse = times(20, std::string(50'000, ' ') + "<>");
  EXPECT_EQ(capturing(list, {"n"}, {.memory = 100'000}).parse(sparse).value().size(), 20U);
  EXPECT_THAT(capturing(list, {"w"}, {.memory = 1'000'000}).parse(sparse).status(),
              StatusIs(kResourceExhausted, "captures"));
  const std::string deep = std::string(20'000, '<') + std::string(20'000, '>');
  EXPECT_EQ(outline(*capturing(list, {"n"}).parse(deep)).size(), 60'002U);
}

Expression random_part(std::mt19937& random, int depth) {
  const auto part = [&] { return random_part(random, depth - 1); };
  switch (random() % (depth == 0 ? 3 : 7)) {
    case 0:
    case 1:
      return literal(std::string(random() % 8 == 0 ? 0 : 1, static_cast<char>('a' + random() % 3)));
    case 2:
      return nonterminal(std::string(1, static_cast<char>('P' + random() % 3)));
    case 3:
      return repeat({part()}, random() % 2, random() % 2 == 0 ? kUnbounded : 2);
    case 4:
      return alternatives({part(), part()});
    default:
      return sequence({part(), part()});
  }
}

TEST(Sentences, AreMatchedByBothEnginesAndParsedAlikeByBothSearches) {
  int checked = 0;
  for (std::uint32_t seed = 0; seed < kHuge / 2000; ++seed) {
    std::mt19937 random(seed);
    Grammar grammar("P");
    for (const char* name : {"P", "Q", "R", "P", "Q"}) grammar.add(name, random_part(random, 3));
    absl::StatusOr<Sentences> sentences = Sentences::make(grammar, {seed, 12});
    if (!sentences.ok()) continue;
    Texts captures = closure(grammar);
    captures.resize(1 + random() % captures.size());
    const CompiledGrammar compiled = *compile(grammar, {captures});
    const Recogniser circuit = *make_recogniser_from_grammar(grammar) | match_end();
    for (int i = 0; i < 4 || !sentences->covered(); ++i, ++checked) {
      const std::string sentence = sentences->next();
      SCOPED_TRACE(grammar.to_string() + sentence + " at seed " + std::to_string(seed));
      ASSERT_LE(sentence.size(), 12U);
      ASSERT_TRUE(*compiled.matches(sentence));
      ASSERT_EQ(compiled.match(sentence)->spans,
                internal::Engine::of(compiled)->spans_by_search(sentence));
      if (i == 0) {
        ASSERT_EQ(output_of(chips::source_from_list({Buffer(sentence)}) | circuit).size(), 1U);
      }
    }
  }
  EXPECT_GT(checked, 100);
}

TEST(Sentences, TakeEveryAlternativeThatFitsAndRepeatForASeed) {
  const Grammar grammar = abnf(R"(a = b / %s"far" / 9%x100
    b = "1" / "2" c
    c = "3" / "4" / %x800)");
  const auto all = [&](std::uint64_t seed) {
    Sentences sentences = *Sentences::make(grammar, {seed, 4});
    EXPECT_THAT(sentences.out_of_reach(), ElementsAre("a"));
    Texts made;
    while (!sentences.covered()) made.push_back(sentences.next());
    return made;
  };
  EXPECT_THAT(all(1), UnorderedElementsAre("far", "1", "23", "24", "2\u0800"));
  EXPECT_EQ(all(1), all(1));
  EXPECT_NE(all(1), all(2));
  EXPECT_THAT(Sentences::make(abnf("a = 300\"x\"")).status(),
              StatusIs(kInvalidArgument, "under 300 bytes"));
  EXPECT_THAT(Sentences::make(abnf("a = a \"x\"")).status(),
              StatusIs(kInvalidArgument, "no sentence"));
}

TEST(Parser, BuildsValuesFromTheInsideOut) {
  using Value = std::unique_ptr<long>;
  const auto number = [](Node node, std::span<Value> /*parts*/) {
    return std::make_unique<long>(std::stol(std::string(node.text())));
  };
  const auto combine = [](Node node, std::span<Value> parts) {
    if (parts.size() == 2) {
      const char sign = node.text()[node.children().front().text().size()];
      *parts[0] =
          sign == '*' ? *parts[0] * *parts[1] : *parts[0] + (sign == '+' ? 1 : -1) * *parts[1];
    }
    return std::move(parts[0]);
  };
  const auto sums =
      *Parser<Value>::make(abnf(kSums), {{"num", number}, {"e", combine}, {"t", combine}});
  EXPECT_EQ(*sums("10-2*(1+2)-3"), 1);
  EXPECT_EQ(*sums("0" + times(20'000, "+1")), 20'000);
  EXPECT_THAT(sums.parse("1+").status(), StatusIs(kInvalidArgument, "1:3"));
  EXPECT_THAT(Parser<Value>::make(abnf(kSums), {{"num", number}})->parse("1+2").status(),
              StatusIs(kFailedPrecondition, "2 values"));
  EXPECT_THAT(Parser<Value>::make(abnf(kSums), {{"e", number}, {"E", number}}).status(),
              StatusIs(kInvalidArgument, "one action"));
}

TEST(Ambiguity, NamesWhatSwallowedACaptureAndIgnoresWhatChangesNone) {
  const std::string mail =
      "m = 1*field\nfield = gap gap (other / from) \";\"\ngap = *SP\nother = 1*ALPHA\nfrom = "
      "\"from\"";
  const std::optional<Ambiguity> found = *capturing(mail, {"from"}).find_ambiguity("to;from;");
  ASSERT_TRUE(found);
  EXPECT_EQ(found->offset, 3U);
  EXPECT_EQ(found->within, (Ambiguity::Part{"field", 3, 8}));
  EXPECT_EQ(found->chosen.front(), (Ambiguity::Part{"other", 3, 7}));
  EXPECT_THAT(found->other, ElementsAre(Ambiguity::Part{"from", 3, 7}));
  EXPECT_FALSE(*capturing(mail, {"from"}).find_ambiguity(" to;"));
  EXPECT_TRUE(*capturing(mail, {}).find_ambiguity(" to;"));
  EXPECT_FALSE(*capturing(kSums, {}).find_ambiguity("1-2*3-(4)"));
  EXPECT_TRUE(*capturing("e = e \"-\" e / DIGIT", {}).find_ambiguity("1-2-3"));
}

TEST(Blame, FallsOnTheRuleWhoseReadingsPileUp) {
  const auto chain = capturing("top = *(e \";\")\ne = t *(\"|\" e)\nt = \"x\"", {});
  EXPECT_EQ(internal::find_blame(chain, "x" + times(3000, "|x")).value().rule, "e");
  EXPECT_FALSE(internal::find_blame(chain, times(3000, "x|x|x;")));
}

std::pair<Progress::State, std::size_t> scanned(const std::string& source, const std::string& input,
                                                std::size_t step,
                                                Prefer prefer = Prefer::kLongest) {
  Scanner scanner(capturing(source, {}), prefer);
  Progress progress;
  for (std::size_t at = 0; at < input.size(); at += step)
    progress = *scanner.feed(input.substr(at, step));
  return {progress.state, progress.offset};
}

TEST(Scanner, SaysMoreDoneOrWrongHoweverTheInputIsSplit) {
  using P = std::pair<Progress::State, std::size_t>;
  const std::string number = "n = 1*DIGIT [\".\" 1*DIGIT]";
  for (const std::size_t step : {1, 2, 9}) {
    EXPECT_EQ(scanned(number, "12.", step), P(Progress::kMore, 3));
    EXPECT_EQ(scanned(number, "12.x4", step), P(Progress::kDone, 2));
    EXPECT_EQ(scanned(number, "12.5", step, Prefer::kShortest), P(Progress::kDone, 1));
    EXPECT_EQ(scanned("b = \"(\" *b \")\"", "(())", step), P(Progress::kDone, 4));
    EXPECT_EQ(scanned("b = \"(\" *b \")\"", "((x))", step), P(Progress::kWrong, 2));
  }
  Scanner scanner(capturing("b = \"ab\"", {}));
  EXPECT_EQ(scanner.feed("a")->state, Progress::kMore);
  EXPECT_THAT(scanner.finish()->expected, ElementsAre("\"B\"", "\"b\""));
  scanner.reset();
  EXPECT_EQ(scanner.feed("ab")->state, Progress::kDone);
}

Task<> note_message(Texts* got, In<std::string> in) {
  for (;;) {
    std::string message = co_await in.read();
    co_await sleep_for(10us);
    got->push_back(std::move(message));
  }
}

// The messages, and then the status.
Texts cut(const std::string& source, const std::string& input, std::size_t step) {
  Texts chunks;
  for (std::size_t at = 0; at < input.size(); at += step) chunks.push_back(input.substr(at, step));
  const auto source_of_chunks = chips::source_from_list(chunks);
  const CompiledGrammar grammar = capturing(source, {});
  Texts got;
  absl::Status status;
  const auto note = [&status](const absl::Status& why) { status = why; };
  EXPECT_OK(sync_wait(source_of_chunks | messages(grammar, {.max_size = 5, .on_error = note}) |
                      chip(note_message, &got)));
  Texts partial;
  EXPECT_EQ(sync_wait(source_of_chunks | messages(grammar, {.max_size = 5}) |
                      chips::sink_to_list(&partial)),
            status);
  got.push_back(absl::StatusCodeToString(status.code()));
  return got;
}

TEST(Messages, AreTheSameHoweverTheBytesAreSplit) {
  const std::string word = "w = ALPHA *DIGIT [\"..\"]";
  for (const std::size_t step : {1, 2, 3, 99}) {
    EXPECT_THAT(cut(word, "a1b..c1234d", step), ElementsAre("a1", "b..", "c1234", "d", "OK"));
    EXPECT_THAT(cut(word, "ab12345", step), ElementsAre("a", "RESOURCE_EXHAUSTED"));
    EXPECT_THAT(cut(word, "a1.b", step), ElementsAre("a1", "INVALID_ARGUMENT"));
    EXPECT_THAT(cut("l = *ALPHA \";\"", "ab;c", step), ElementsAre("ab;", "DATA_LOSS"));
    EXPECT_THAT(cut("l = *ALPHA", "ab;", step), ElementsAre("ab", "INVALID_ARGUMENT"));
  }
}

TEST(Library, GivesMissingNamesAndCommentsThatMayBeAbsent) {
  EXPECT_THAT(missing(abnf("a = y b y\nb = x\nc = z")), ElementsAre("y", "x"));
  const Recogniser name =
      skip_cxx_comment() | skip_nested_c_comment() | cident_matcher() | match_end();
  for (const auto& [input, count] : {std::pair("x", 1U), {"//\n/*/**/*/x", 1U}, {"/*x", 0U}}) {
    EXPECT_EQ(output_of(chips::source_from_list({Buffer(input)}) | name).size(), count) << input;
  }
}

}  // namespace
}  // namespace weft::test
