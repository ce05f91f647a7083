// Recognisers, grammars and the two engines.
#include <map>
#include <set>
#include <string>

#include "rapidcheck.h"
#include "tests/chips/support.h"
#include "weft/text/text.h"

namespace weft::test {
namespace {

using namespace text;
using Code = absl::StatusCode;
using Ends = std::vector<std::size_t>;

Source<std::size_t> positions(const Recogniser& recogniser, const std::string& input) {
  return chips::source_from_list({Buffer(input)}) | recogniser | chips::function(&Buffer::position);
}

Ends ends_of(const Recogniser& recogniser, const std::string& input) {
  return output_of(positions(recogniser, input));
}

Grammar abnf(const std::string& source) { return read_abnf({{"test", source}}).value(); }

TEST(Buffer, NeverReadsOutsideItsText) {
  const Buffer start("ab");
  EXPECT_EQ(start.lookahead(1), 'b');
  EXPECT_EQ(start.lookahead(2), '\0');
  EXPECT_EQ(start.lookahead(-1), '\0');
  EXPECT_EQ(start.until(start.advanced(9)), "ab");
  EXPECT_EQ(start.advanced(), start.at(1));
  EXPECT_NE(start, Buffer("ab"));
}

TEST(Recogniser, PrimitivesWriteTheEndOrStaySilent) {
  const std::vector<std::tuple<Recogniser, std::string, Ends>> cases = {
      {match_string("ab"), "abc", {2}},
      {match_string("ab"), "a", {}},
      {match_white(), " \t\n\xc3\xa9", {3}},
      {match_white(), "x", {0}},
      {match_cxx_comment(), "// a\nb", {5}},
      {match_cxx_comment(), "// a", {4}},
      {match_cxx_comment(), "/ a", {}},
      {match_nested_c_comment(), "/*/ /* */**/x", {12}},
      {match_nested_c_comment(), "/* /* */", {}},
      {match_string("a") | match_regex("b+|c"), "abbc", {3}},
      {match_regex("b"), "ab", {}},
      {cident_matcher(), "_a1 b", {3}},
      {cident_matcher(), "1a", {}},
      {decimal_integer_matcher() | match_end(), "12", {2}},
      {decimal_integer_matcher() | match_end(), "12x", {}},
      {chips::zeroormore(match_string("a")), "aab", {0, 1, 2}},
      {longest_match(chips::oneormore(chips::optional(match_string("a")))), "aab", {2}},
  };
  for (const auto& [recogniser, input, ends] : cases) {
    EXPECT_EQ(ends_of(recogniser, input), ends) << input;
  }
  EXPECT_THAT([] { match_regex("("); }, throws<std::invalid_argument>("regular expression"));
}

TEST(Grammar, PrintsAsAbnf) {
  Grammar grammar("s");
  grammar.add(
      "s", (literal("a\n") | caseless("b")) >> repeat(range('0', '9') >> nonterminal("s"), 2, 3));
  grammar.add("s", repeat(repeat(epsilon(), 0, 1)));
  EXPECT_EQ(grammar.to_string(), "s = ((%s\"a\" %x0A) / \"b\") 2*3(%x30-39 s)\ns =/ *[\"\"]\n");
}

TEST(Grammar, Analyses) {
  Grammar grammar =
      abnf("s = e t \"x\" / r\nt = s\ne = *\"y\" 2space\nr = \"(\" r\nlone = 0lone \"z\"\n");
  grammar.add("space", terminal("space", match_white(), /*may_be_empty=*/true));
  EXPECT_THAT(closure(grammar), ElementsAre("s", "t", "e", "r", "space"));
  EXPECT_THAT(nullable(grammar), ElementsAre("e", "space"));
  EXPECT_THAT(recursive(grammar), ElementsAre("s", "t", "r"));
  EXPECT_THAT(left_recursive(grammar), ElementsAre("s", "t"));
}

TEST(Grammar, NormalFormsAreFlat) {
  const Grammar grammar = abnf(R"(s = "1" ("2" / "3") / *"4")");
  EXPECT_EQ(flat_normal_form(grammar)->to_string(),
            "s = \"1\" s#1\ns =/ s#2\ns#1 = \"2\"\ns#1 =/ \"3\"\ns#2 = s#2 \"4\"\ns#2 =/ \"\"\n");
  EXPECT_EQ(merged_normal_form(grammar)->to_string(),
            "s = \"1\" s#1 / s#2\ns#1 = \"2\" / \"3\"\ns#2 = s#2 \"4\" / \"\"\n");
}

TEST(Grammar, ALongChainOfRulesNeedsNoStack) {
  constexpr int kRules = 20'000;
  Grammar grammar("0");
  for (int i = 0; i < kRules; ++i) {
    grammar.add(std::to_string(i), nonterminal(std::to_string((i + 1) % kRules)));
  }
  grammar.add(std::to_string(kRules - 1), repeat(literal("a")));
  EXPECT_EQ(nullable(grammar).size(), std::size_t{kRules});
  EXPECT_EQ(left_recursive(grammar).size(), std::size_t{kRules});
  EXPECT_TRUE(*compile(grammar)->matches("aa"));
}

// The oracle: every string of up to kLongest bytes in each rule's language, by brute force.
using Language = std::set<std::string>;
constexpr std::size_t kLongest = 4;

Language product(const Language& left, const Language& right) {
  Language all;
  for (const std::string& a : left) {
    for (const std::string& b : right) {
      if (a.size() + b.size() <= kLongest) all.insert(a + b);
    }
  }
  return all;
}

Language enumerate(const Expression& expression, std::map<std::string, Language>& rules) {
  using enum Expression::Kind;
  if (expression.kind() == kNonterminal) return rules[expression.name()];
  if (expression.kind() == kTerminal) {
    return expression.to_string() == "<b?>" ? Language{"", "b"} : Language{expression.name()};
  }
  Language all =
      expression.kind() == kAlternatives || expression.least() > 0 ? Language() : Language{""};
  for (const Expression& part : expression.parts()) {
    Language each = enumerate(part, rules);
    if (expression.kind() == kSequence) all = product(all, each);
    if (expression.kind() == kAlternatives) all.merge(each);
    Language power = {""};
    for (std::uint64_t n = 1; n <= std::min<std::uint64_t>(expression.most(), 2 * kLongest); ++n) {
      power = product(power, each);
      if (n >= expression.least()) all.insert(power.begin(), power.end());
    }
  }
  return all;
}

Language enumerate(const Grammar& grammar) {
  std::map<std::string, Language> rules;
  for (auto before = rules; true; before = rules) {
    for (const Rule& rule : grammar.rules) rules[rule.name].merge(enumerate(rule.body, rules));
    if (rules == before) return rules[grammar.start];
  }
}

Expression random_expression(int depth) {
  const auto pick = [](int bound) { return *rc::gen::resize(100, rc::gen::inRange(0, bound)); };
  const int what = pick(depth == 0 ? 7 : 14);
  if (what < 3) return literal(std::array{"a", "b", "ab", "", "a"}[pick(5)]);
  if (what < 6 || (what == 6 && pick(2) == 0)) return nonterminal(std::to_string(pick(3)));
  if (what == 6) {
    const auto maybe_b = [](const Buffer& at) {
      return Ends{at.position(), at.position() + (at.get() == 'b' ? 1 : 0)};
    };
    return terminal("b?", maybe_b, true);
  }
  const Expression part = random_expression(depth - 1);
  if (what < 10) return part >> random_expression(depth - 1);
  if (what < 13) return part | random_expression(depth - 1);
  const std::uint64_t least = pick(3);
  return repeat(part, least, pick(2) == 0 ? kUnbounded : least + pick(2));
}

TEST(Engines, AgreeWithEachOtherTheNormalFormsAndBruteForce) {
  EXPECT_TRUE(rc::check([](std::uint64_t seed) {
    Grammar grammar("0");
    for (int rule = 0; rule < 5; ++rule) {
      grammar.add(std::to_string(rule % 3), random_expression(2 + rule % 2));
    }
    RC_LOG() << grammar.to_string();
    const Language language = enumerate(grammar);
    RC_ASSERT(language.contains("") == (std::ranges::count(nullable(grammar), "0") == 1));
    const CompiledGrammar compiled = *compile(grammar, {.captures = {"0"}});
    const CompiledGrammar flat = *compile(*flat_normal_form(grammar));
    const CompiledGrammar merged = *compile(*merged_normal_form(grammar));
    const Recogniser circuit = *make_recogniser_from_grammar(grammar);
    for (unsigned bits = 0; bits < 1U << kLongest; ++bits) {
      std::string input;
      Ends expected;
      for (std::size_t length = 0; length <= kLongest; ++length) {
        if (length > 0) input += (bits >> (length - 1) & 1) != 0 ? 'b' : 'a';
        if (language.contains(input)) expected.push_back(length);
        const Match match = *compiled.match(input);
        RC_ASSERT(match.matched == language.contains(input));
        if (match.matched) RC_ASSERT(match.spans.front() == (Span{0, 0, length}));
      }
      for (const CompiledGrammar* form : {&compiled, &flat, &merged}) {
        RC_ASSERT(*form->ends(Buffer(input)) == expected);
      }
      if (bits % 4 == seed % 4) RC_ASSERT(output_of(positions(circuit, input), seed) == expected);
    }
  }));
}

TEST(Engines, WriteEachEndOnceOnAnyNumberOfThreads) {
  const Grammar grammar = abnf(R"(s = s s / *s "a" / s)");
  expect_output(positions(*make_recogniser_from_grammar(grammar), "aaaab"), Ends{1, 2, 3, 4});
  expect_output(positions(compile(grammar)->chip(), "aaaab"), Ends{1, 2, 3, 4});

  const CompiledGrammar shared = *compile(grammar);
  const auto accepts = [shared](int n) {
    return *shared.matches(std::string(n % 20, 'a')) == (n % 20 > 0);
  };
  expect_output(numbers(iota(200)) | chips::parallel_unordered(4, accepts), testing::Each(true));
}

TEST(Circuit, LeavesNothingAliveBetweenInputs) {
  Pool pool({.threads = 2});
  auto starts = channel<Buffer>();
  auto ends = channel<Buffer>();
  pool.spawn((*make_recogniser_from_grammar(abnf(R"(s = s "a" / "a")")))(std::move(starts.in),
                                                                         std::move(ends.out)));
  EXPECT_TRUE(starts.out.blocking_write(Buffer("a")));
  EXPECT_EQ(ends.in.blocking_next()->position(), 1U);
  EXPECT_EQ(stats().live_fibres, 1);
}

TEST(Compile, ListsTakeConstantMemoryAndLinearWork) {
  std::string input = "1";
  while (input.size() < 100'000) input += " , 1";
  for (const char* source :
       {R"(s = "1" *(*SP "," *SP "1"))", R"(s = s *SP "," *SP "1" / "1")",
        R"(s = *SP "1" *SP ["," *SP s])", "s = t \"1\"\nt = [s *SP \",\" *SP]"}) {
    EXPECT_EQ(compile(abnf(source), {.budget = {.work = 1000, .memory = 4000}})->matches(input),
              absl::StatusOr<bool>(true))
        << source;
  }
}

TEST(Engines, NestDeeply) {
  const Grammar grammar = abnf("s = \"(\" *s \")\"");
  const std::string input = std::string(100'000, '(') + std::string(100'000, ')');
  const CompiledGrammar compiled = *compile(grammar, {.captures = {"s"}});
  EXPECT_EQ(compiled.match(input)->spans.size(), 100'000U);
  EXPECT_FALSE(*compiled.matches(input.substr(1)));
  EXPECT_THAT(ends_of(*make_recogniser_from_grammar(grammar), input.substr(90'000, 20'000)),
              ElementsAre(20'000));
}

TEST(Engines, RefusePastTheBudget) {
  const Grammar ambiguous = abnf(R"(s = s s s / "a" / s s)");
  const std::string input(2000, 'a');
  EXPECT_THAT(compile(ambiguous, {.budget = {.work = 1000}})->matches(input).status(),
              StatusIs(Code::kResourceExhausted, "work budget"));
  EXPECT_THAT(compile(ambiguous, {.budget = {.memory = 9000}})->matches(input).status(),
              StatusIs(Code::kResourceExhausted, "memory budget"));
  EXPECT_THAT(run(positions(*make_recogniser_from_grammar(ambiguous, {.memory = 90'000}), input) |
                  chips::sink()),
              StatusIs(Code::kResourceExhausted, "budget"));
  const Grammar huge = abnf("s = 1000000000*\"x\"");
  EXPECT_THAT(
      compile(huge).status(),
      StatusIs(Code::kResourceExhausted, "test:1: rule s has a repetition count of 1000000000"));
  EXPECT_EQ(make_recogniser_from_grammar(huge).status().code(), Code::kResourceExhausted);
  EXPECT_FALSE(*compile(abnf("s = 1000(1000(1000\"x\"))"))->matches(input));
}

TEST(Compile, SaysWhereAndWhatWasExpected) {
  const CompiledGrammar compiled = *compile(abnf("s = \"k\" 1*(DIGIT / %xE9)"));
  const Match match = *compiled.match("K1\xc3\xa8");
  EXPECT_EQ(match.furthest, 2U);
  EXPECT_THAT(match.expected, ElementsAre(R"("0"-"9")", "%xE9", "end of input"));
  EXPECT_THAT(compiled.match("")->expected, ElementsAre(R"("K")", R"("k")"));
}

TEST(Compile, SpansFollowTheFirstGreedyParse) {
  const CompiledGrammar compiled = *compile(
      abnf("s = a *b \"x\"\na = *\"x\"\nb = \"y\" / \"yy\" / \"x\""), {.captures = {"A", "b"}});
  EXPECT_THAT(compiled.match("xxyyx")->spans,
              ElementsAre(Span{0, 0, 2}, Span{1, 2, 3}, Span{1, 3, 4}));
  EXPECT_THAT(compiled.match("xxx")->spans, ElementsAre(Span{0, 0, 2}));
  EXPECT_FALSE(compiled.may_repeat(0));
  EXPECT_TRUE(compiled.may_repeat(1));
  EXPECT_THAT(compile(abnf("s = \"x\""), {.captures = {"t"}}).status(),
              StatusIs(Code::kInvalidArgument, "undefined"));
}

TEST(Compile, UsersTerminalsWorkInBothEngines) {
  Grammar grammar("call");
  const Expression space = terminal("space", match_white(), true);
  grammar.add("call", terminal("name", cident_matcher()) >> space >>
                          repeat(literal("(") >> nonterminal("call") >> literal(")"), 0, 1));
  for (const Recogniser& engine :
       {compile(grammar)->chip(), *make_recogniser_from_grammar(grammar)}) {
    EXPECT_THAT(ends_of(engine, "foo  (bar)"), ElementsAre(5, 10));
  }
  EXPECT_THAT(compile(grammar)->match("f(")->expected, ElementsAre("<name>"));
}

}  // namespace
}  // namespace weft::test
