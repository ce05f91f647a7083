// The ABNF reader.
#include <string>

#include "tests/chips/support.h"
#include "weft/text/text.h"

namespace weft::test {
namespace {

using namespace text;
using Code = absl::StatusCode;
using Texts = std::vector<std::string>;

absl::StatusOr<Grammar> read(const Texts& files, Alphabet alphabet = Alphabet::kCodePoints) {
  std::vector<AbnfSource> sources;
  for (const std::string& file : files) {
    sources.push_back({"f" + std::to_string(sources.size() + 1), file});
  }
  return read_abnf(sources, {}, alphabet);
}

// In both engines.
void expect_language(const absl::StatusOr<Grammar>& grammar, const Texts& accepted,
                     const Texts& rejected) {
  ASSERT_EQ(grammar.status(), absl::OkStatus());
  const absl::StatusOr<CompiledGrammar> compiled = compile(*grammar);
  ASSERT_EQ(compiled.status(), absl::OkStatus());
  const Recogniser circuit = *make_recogniser_from_grammar(*grammar) | match_end();
  for (const Texts* inputs : {&accepted, &rejected}) {
    for (const std::string& input : *inputs) {
      EXPECT_EQ(*compiled->matches(input), inputs == &accepted) << input;
      EXPECT_EQ(output_of(chips::source_from_list({Buffer(input)}) | circuit).size(),
                inputs == &accepted ? 1U : 0U)
          << input;
    }
  }
}

TEST(Abnf, AlternativesAreUnorderedAndRepetitionGivesBack) {
  expect_language(read({"a = [*6(h \":\") h] \"::\" h\nh = 1*4HEXDIG"}), {"2001:db8:cafe::17"},
                  {"2001:db8:::17"});
  expect_language(read({"u = (3(DIGIT \".\") DIGIT / *(DIGIT / \".\")) \"/\""}),
                  {"1.2.3.4.5/", "1.2.3.4/"}, {"1.2"});
}

TEST(Abnf, FollowsRfc5234And7405) {
  expect_language(read({R"(a = 2(DIGIT ":"))"}), {"1:2:"}, {"1:", "1::"});
  expect_language(read({R"(a = "A" %s"B" %I"c")"}), {"aBC", "ABc"}, {"abc"});
  expect_language(read({"a = \"x\"\nA =/ \"y\"\na =/ \"z\""}), {"x", "y", "z"}, {""});
  expect_language(read({R"(a = %d49.50 %b110011 %X34-35 2*3";" *1"" 0<never>)"}),
                  {"1234;;", "1235;;;"}, {"1234;", "1234;;;;"});
}

TEST(Abnf, CodePointsOrBytes) {
  const std::string any = "a = %x80-10FFFF";
  expect_language(read({any}), {"\xc3\xa9", "\xef\xbf\xbf", "\xf4\x8f\xbf\xbf"},
                  {"\xe9", "\xc0\xa9", "\xed\xa0\x80", "\xf4\x90\x80\x80", "\xc3"});
  expect_language(read({any}, Alphabet::kBytes), {"\xe9"}, {"\xc3\xa9"});
  expect_language(read({"a = %x7C1-1002"}), {"\xdf\x81", "\xe0\xbf\xbf", "\xe1\x80\x82"},
                  {"\xdf\x80", "\xe1\x80\x83"});
}

TEST(Abnf, AFilesOwnCoreRuleWinsInThatGrammarAlone) {
  expect_language(read({"a = DIGIT\ndigit = \"x\""}), {"x"}, {"1"});
  expect_language(read({"a = DIGIT"}), {"1"}, {"x"});
  expect_language(read({"a = DIGIT\nDIGIT =/ \"x\""}), {"1", "x"}, {});
  expect_language(read({"a = DIGIT\nDIGIT = <Defined in RFC 5234>"}), {"1"}, {"x"});
}

TEST(Abnf, SeveralFilesAreOneGrammar) {
  expect_language(
      read({"a = b c\nb = <see elsewhere>\nc = \"1\"", "b = \"x\" c\nc = \"2\"\nb =/ \"y\""}),
      {"x21", "y1"}, {"x11", "x22"});
}

TEST(Abnf, TheSameTextIsTheSameRuleOnlyIfItsNamesAre) {
  const std::string digits = "top = id \"-\" tag\nid = name\nname = part\npart = 1*DIGIT";
  expect_language(read({digits, "tag = id\nid = name\nname = part\npart = 1*ALPHA"}), {"1-a"},
                  {"1-1", "a-a"});
  const std::string loop = "x = \"(\" [y] \")\"\ny = x";
  EXPECT_THAT(closure(*read({"a = x b\n" + loop, "b = x\n" + loop})),
              ElementsAre("a", "x", "y", "b"));
}

TEST(Abnf, AFilesOwnCoreRuleLeaksNowhere) {
  expect_language(read({"a = char word\nchar = \"x\"", "word = 1*CHAR"}), {"xA B"}, {"A"});
  expect_language(read({"a = HEXDIG digit\ndigit = \"one\""}), {"0one"}, {"oneone", "00"});
  expect_language(read({"a = HEXDIG DIGIT\nDIGIT = %x30-39\nDIGIT =/ \"x\""}), {"0x"}, {"x0"});
}

TEST(Abnf, TakesListsAndProseOfSeveralLines) {
  expect_language(read({"a = 1#b\nb = 1*ALPHA"}), {"x", "x, y\t,z"}, {"", "x,", "x y"});
  expect_language(read({"a = #2(\"x\" / \"y\") 2#DIGIT"}), {"1,2", "x,y1,2,3"}, {"x,y,x1,2", "x1"});
  expect_language(read({"a = \"x\" 0<any\n  thing> c\nb = <two\n   lines> ; note\nc = \"y\""}),
                  {"xy"}, {});
}

TEST(Abnf, FindsTheRulesInADocument) {
  const std::string document = R"(Request for Comments: 9999                 A. Title (Example)

1.  Introduction

   A greeting is sent first, and it's never empty.  If
   count = 0, the peer's turn is over.

     greeting = "hello" SP
                names

              / "hi"

        The names are those of the people present
     names    = 1#name
     name     = 1*ALPHA
     broken   = "x" | "y"
   Names are short.

Appendix A.  Collected ABNF

   names = name *( "," name )
)";
  expect_language(read({"a = greeting", document}), {"hi", "hello a,b"}, {"hello a, b"});
  EXPECT_THAT(compile(*read({"a = broken", document})).status(),
              StatusIs(Code::kInvalidArgument, "rule broken is not ABNF: f2:16:21: ABNF writes"));
}

TEST(Abnf, CutsNoRuleOfADocumentShort) {
  const std::string title = "1.  Syntax\n\n";
  expect_language(read({title + " a = \"<\"\n\n   b b b b b\n b = \"x\""}), {"<xxxxx"}, {"<"});
  expect_language(read({title + " a = \"<\"\n\xc2\xa0\xc2\xa0\"x\""}), {"<x"}, {"<"});
  expect_language(read({title + " a\n   = \"x\"\n a\n   =/ \"y\""}), {"x", "y"}, {""});
  EXPECT_THAT(compile(*read({title + " a = \"<\"\n\n   \"x\" | \"y\""})).status(),
              StatusIs(Code::kInvalidArgument, "rule a is not ABNF"));
  EXPECT_THAT(compile(*read({title + " a = char\n char = \"x\" | \"y\""})).status(),
              StatusIs(Code::kInvalidArgument, "is not ABNF"));
}

TEST(Abnf, TakesNoExampleInADocumentForARule) {
  const std::string document =
      "1.  Syntax\n\n a = host path\n path = \"/\"\n docs = \"d\"\n\n host=\"x\"\n Path=/docs";
  expect_language(read({document, "host = DIGIT"}), {"1/"}, {"x/", "1d"});
}

TEST(Abnf, AnExtensionStaysInItsFileWhenTwoDefineTheRuleAlike) {
  expect_language(read({"a = v b\nv = \"1\"", "b = v\nv = \"1\"\nv =/ \"2\""}), {"12"}, {"21"});
  expect_language(read({"a = v b\nv = \"1\"\nv =/ \"2\"", "b = v\nv = \"1\""}), {"21"}, {"12"});
}

TEST(Abnf, ReadsBackAPrintedNormalForm) {
  const Grammar grammar = *read({"a = \"x\" (\"y\" / *\"z\")"});
  for (const auto& form : {flat_normal_form(grammar), merged_normal_form(grammar)}) {
    expect_language(read({form->to_string()}), {"xy", "x", "xzz"}, {"xyz"});
  }
}

TEST(Abnf, AnUndefinedOrProseRuleIsAnErrorOnlyIfReached) {
  expect_language(read({"a = \"x\"\nb = c\nd = <prose>\nd = \"again\""}), {"x"}, {});
  EXPECT_THAT(compile(*read({"a = \"x\"\n  / b"})).status(),
              StatusIs(Code::kInvalidArgument, "f1:2: undefined rule b"));
  EXPECT_THAT(compile(*read({"a = b", "\n\nb = <words>"})).status(),
              StatusIs(Code::kInvalidArgument, "f2:3: rule b is given in prose"));
  EXPECT_THAT(make_recogniser_from_grammar(*read({"a = \"x\"\na = \"y\""})).status(),
              StatusIs(Code::kInvalidArgument, "defined twice"));
}

TEST(Abnf, ReadsFilesAsPeopleSaveThem) {
  const std::string clean = "a = b /\n  \"y\"\nb = \"x\" ; note\n";
  std::string utf16 = "\xff\xfe";
  for (const char c : clean) utf16 += {c, '\0'};
  const std::string paged =
      "   a = b\n\nAuthor    Standards Track    [Page 3]\n\f\nRFC 9999    A Title    May 2020\n\n"
      "       / \"y\"\n   b = \"x\"\n";
  for (const std::string& saved :
       Texts{"a = b /\r\n  \"y\"\r\nb = \"x\"", "\xef\xbb\xbf" + clean, utf16,
             "\t a\n\t   = b / \"y\"\r\xc2\xa0 b = \"x\"", paged}) {
    const absl::StatusOr<Grammar> grammar = read({saved});
    ASSERT_EQ(grammar.status(), absl::OkStatus()) << saved;
    EXPECT_EQ(grammar->to_string(), read({clean})->to_string());
  }
}

TEST(Abnf, SyntaxErrorsNameThePlaceAndTheCause) {
  const std::pair<const char*, const char*> cases[] = {
      {"", "no rules"},
      {"a = \"x", "f1:1:5: the string is not closed"},
      {"a = (b\nc = d", "f1:1:5: this bracket is not closed"},
      {"a = [b)", "closes none"},
      {"a = b | c", "not \"|\""},
      {"a ::= b", "not \"::=\""},
      {"a = <open\nb = c>", "f1:1:5: the prose is not closed"},
      {"a = b /", "element is missing"},
      {"a = 3*2b", "least count"},
      {"a = %x5-4", "ends before"},
      {"a = %d1F", "not of its base"},
      {"a = b\nSome words of the text", "f1:2:1: expected a rule"},
      {"a = b c = d", "must start its line"},
  };
  for (const auto& [source, message] : cases) {
    EXPECT_THAT(read({source}).status(), StatusIs(Code::kInvalidArgument, message));
  }
  EXPECT_THAT(load_abnf({"/no/such.abnf"}).status(), StatusIs(Code::kNotFound, "/no/such.abnf"));
}

TEST(Abnf, BracketsNestDeeply) {
  const auto grammar =
      read({"a = " + std::string(100'000, '[') + "\"x\"" + std::string(100'000, ']')});
  EXPECT_TRUE(*compile(*grammar)->matches("x"));
}

}  // namespace
}  // namespace weft::test
