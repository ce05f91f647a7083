// Files of records, through whole jobs.
#include "weft/formats/formats.h"

#include "tests/flow/changing.h"
#include "tests/flow/packing.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;
using Millis = std::chrono::sys_time<Ms>;

struct Sale {
  bool operator==(const Sale&) const = default;
  static constexpr auto fields() {
    return flow::fields("ts", &Sale::time, "user", &Sale::user, "unit_price", &Sale::price,
                        "coupon", &Sale::coupon);
  }

  Millis time;
  std::string user;
  double price = 0;
  std::optional<std::int16_t> coupon = 99;
};

const std::vector<Sale> kSales = {{Millis(1'769'851'800'500ms), "Zoë \"Z\"\nB", 1234.5, 7},
                                  {Millis(5ms), "bob", 1.234, std::nullopt}};

std::string in_utf16(const std::string& latin1) {
  std::string text;
  for (const char it : latin1) text += {it, '\0'};
  return text;
}

class Records : public ChangingJob {
 protected:
  static Flow<Sale> sales_in(const std::string& text, const flow::RecordOptions& options = {}) {
    std::ofstream("in") << text;
    const bool is_json = text.find('{') != text.npos;
    return is_json ? flow::read_json<Sale>("in", options) : flow::read_csv<Sale>("in", options);
  }

  static absl::StatusOr<std::vector<Sale>> read(const std::string& text,
                                                const flow::RecordOptions& options = {}) {
    std::vector<Sale> found;
    absl::Status status = on_workers(2, sales_in(text, options) | chips::sink_to_list(&found));
    if (!status.ok()) return status;
    return found;
  }

  static void expect_refusal(const std::string& text, const std::string& words,
                             const flow::RecordOptions& options = {}) {
    EXPECT_THAT(read(text, options).status(), StatusIs(kInvalidArgument, words))
        << text.substr(0, 200);
  }

  const std::string header = "ts,user,unit_price,coupon\n";
};

TEST_F(Records, FilesAsPeopleSaveThemGiveTheSameValues) {
  const std::string clean =
      header + "2026-01-31T09:30:00.5Z,\"Zoë \"\"Z\"\"\nB\",1234.5,7\n5,bob,1.234,";
  const std::string first =
      R"({"ts":"2026-01-31 10:30:00.500+01:00","user":"Zo\u00eb \"Z\"\nB","unit_price":1234.5,"coupon":7.0})";
  const std::string second = R"({"more":{"a":["}"]},"user":"bob","unit_price":"1.234","ts":5})";
  const std::string lines = first + "\r\n\n" + second;
  const std::string array = "\n[" + first + ",\n" + second + "]\n";
  for (const std::string& text :
       {clean, "\xEF\xBB\xBF" + clean, gzipped(clean),
        "\xFF\xFE" +
            in_utf16(header +
                     "2026/1/31 9:30:00.5,\"Zo\xEB \"\"Z\"\"\nB\",1234.5,7\r\n5,bob,1.234,\r\n"),
        std::string("Sales; \"January\r\n\r\nCOUPON;Note;Unit Price;User;TS\r\n7;a,b;1.234,5;\"Zoë "
                    "\"\"Z\"\"\nB\";1769851800500\r\n;;;;\r\n;5\" nail;1,234;bob;5\r\n"),
        std::string("ts\tuser\tunit_price\tcoupon\t\n1769851800500\t\"Zoë "
                    "\"\"Z\"\"\nB\"\t1,234.5\t+7\n\n5\tbob\t1.234\t\t\n"),
        std::string("ts, user, unit_price, coupon\n1769851800500, \"Zoë \"\"Z\"\"\nB\" , 1234.5, "
                    "7\n5, bob , 1.234, \n"),
        lines, array}) {
    std::ofstream("in") << text;
    const bool is_json = text.find("\"user\"") != text.npos;
    SCOPED_TRACE(text);
    expect_values(is_json ? flow::read_json<Sale>("in") : flow::read_csv<Sale>("in"), kSales);
  }
  for (const std::string& text : {std::string(), std::string("\n"), header})
    EXPECT_THAT(read(text).value(), IsEmpty());
  EXPECT_EQ(read("user,ts,unit_price\nbob,5,1.234\n").value(), std::vector{kSales[1]});
}

TEST_F(Records, AWrongValueNamesItsFileLineFieldAndCause) {
  const std::string good = header + "5,\"two\nlines\",1,\n";
  expect_refusal(good + "5,bob,N/A,\n",
                 "in, line 4: field \"unit_price\": \"N/A\" is not a number");
  expect_refusal(good + "5,bob,,\n", "it is empty");
  expect_refusal(good + "5,bob,1,40000\n", "out of the range of int16");
  expect_refusal(good + "5,bob,1,1.5\n", "whole number");
  expect_refusal(good + "5,bob,1\n", "it has 3 cells, and the header has 4");
  expect_refusal(good + "5,bob,1,5,7\n", "it has 5 cells");
  expect_refusal(good + "5,\"bob,1,\n", "never closed");
  expect_refusal(good + "5,Zo\xEB,1,\n", R"("Zo\xeb" is not UTF-8)");
  expect_refusal(good + "2026-02-30,bob,1,\n", "is not a time");
  expect_refusal(good + header, "repeats the header");
  expect_refusal("Sales\nts,name,unit_price\n", "\"ts,name,unit_price\" has no column \"user\"");
  expect_refusal("ts,USER,User,unit_price\n", "two columns");
  expect_refusal("ts,user,unit_price,x\r5,bob,1,2\r", "carriage returns");
  expect_refusal(in_utf16(good), "UTF-16 with no byte-order mark");

  const std::string one = R"({"ts":5,"user":"bob","unit_price":1})";
  expect_refusal(one + "\n\n" + R"({"ts":5,"user":"bob"})",
                 "in, line 3: field \"unit_price\": it is missing");
  expect_refusal(R"({"ts":5,"user":7,"unit_price":1})", "a number stands where a string should");
  expect_refusal(R"({"ts":5,"user":"a","unit_price":null})", "it is null");
  expect_refusal(R"({"ts":5.5,"user":"a","unit_price":1})", "not a whole number");
  expect_refusal(R"({"ts":5,"ts":6})", "given twice");
  expect_refusal(one + one, "not valid JSON");
  expect_refusal("{\n}\n", "Put each object on one line");
  expect_refusal('[' + one + ",\n" + one, "not closed");
  expect_refusal("{\"a\":" + std::string(200, '[') + std::string(200, ']') + '}',
                 "more than 100 deep");
  expect_refusal(good + "5,\"" + std::string(3 << 20, '\n'), "line 4: a record is longer than");
  for (const char* format : {"%F %H:%M %Z", "%Y-%j", "%F %H:%M %p", "%b %d %T"}) {
    EXPECT_THROW(sales_in("", {.time_format = format}), std::invalid_argument) << format;
  }
  expect_refusal(header + "01/02/26,bob,1,\n", "is not a time", {.time_format = "%d/%m/%Y"});
  EXPECT_EQ(read(header + "19700102,a,1,\n", {.time_format = "%Y%m%d"}).value().at(0).time,
            Millis(24h));
  EXPECT_THROW(sales_in("", {.time_zone = "Mars/Olympus"}), std::invalid_argument);
}

TEST_F(Records, WhatIsAmbiguousNamesTheOptionThatSettlesIt) {
  const std::string text = "ts;user;unit_price\n01/02/2026 10:00;bob;1.234\n";
  expect_refusal(text, "Set the option time_format");
  flow::RecordOptions options = {.time_format = "%d/%m/%Y %H:%M", .time_zone = "Europe/Paris"};
  expect_refusal(text, "Set the option decimal", options);
  options.decimal = ',';
  EXPECT_EQ(read(text, options).value(),
            (std::vector<Sale>{{Millis(1'769'936'400s), "bob", 1234, std::nullopt}}));
  expect_refusal(text + "25/10/2026 02:30;bob;1\n", "came twice in Europe/Paris", options);
  expect_refusal(text + "01/02/2026 10:00;bob;1.5\n", "whose decimal mark is ','", options);
}

TEST_F(Records, BadOnesGoToAHandlerOrASideFlow) {
  std::vector<std::uint64_t> lines;
  const auto note = [&](const flow::BadRecord& bad) { lines.push_back(bad.line); };
  EXPECT_EQ(read(header + "x,a,1,\n5,bob,1.234,\n5,\xff,1,\n", {.on_bad = note}).value(),
            std::vector{kSales[1]});
  EXPECT_THAT(lines, UnorderedElementsAre(2, 4));
  const auto [good, bad] = flow::read_csv<flow::OrBad<Sale>>("in") | flow::split();
  EXPECT_OK(on_workers(
      3, flow::together(good | flow::write_json("good"), bad | flow::write_json("bad"))));
  EXPECT_EQ(text_of("good"),
            R"({"ts":"1970-01-01T00:00:00.005Z","user":"bob","unit_price":1.234,"coupon":null})"
            "\n");
  EXPECT_THAT(
      text_of("bad"),
      testing::EndsWith(
          R"("line":4,"field":"user","cause":"\"\\xff\" is not UTF-8. Save the file as that","text":"5,\\xff,1,"})"
          "\n"));
}

TEST_F(Records, WindowsAreWrittenAndAFormulaStaysText) {
  const auto totals =
      sales_in(header + "5,=1+1,2,\n6,=1+1,3,\n") | flow::timed(&Sale::time) |
      flow::key_by(&Sale::user) |
      flow::aggregate(flow::tumbling(1h), flow::all(flow::count(), flow::sum(&Sale::price)));
  EXPECT_OK(on_workers(2, totals | flow::fork(flow::write_csv("csv"), flow::write_json("json"))));
  EXPECT_EQ(text_of("csv"),
            "key,start,end,value.0,value.1,kind\n'=1+1,1970-01-01T00:00:00Z,1970-01-01T01:00:00Z,2,"
            "5.0,0\n");
  using Total = decltype(totals)::value_type;
  const Total expected = {"=1+1", Millis(), Millis(1h), {2, 5}};
  expect_values(flow::read_csv<Total>("csv"), ElementsAre(expected));
  expect_values(flow::read_json<Total>("json"), ElementsAre(expected));
  const auto spoil = flow::map([](Sale it) { return it.user = "\xff", it; });
  EXPECT_THAT(on_workers(1, flow::read_csv<Sale>("in") | spoil | flow::write_json("json")),
              StatusIs(kInvalidArgument, "field \"user\""));
}

TEST_F(Records, EachComesOnceThroughCrashesAndTheHeaderToo) {
  std::string text = header;
  for (int i = 0; i < 8000; ++i)
    text += "1970-01-01T00:00:00Z,\"a\n,\"\"\n" + std::to_string(i) + "\",0.5,\n";
  EXPECT_GT(finish_through_crashes(sales_in(text) | flow::write_csv("out")), 0);
  EXPECT_TRUE(text_of("out") == text);
}

TEST_F(Records, RolledFilesAreReadBackAsAFolderAndAStartKeepsTheHeader) {
  const auto lines = flow::generate(
      500, [](std::int64_t i) { return flow::Line{"f", static_cast<std::uint64_t>(i), "a\nb"}; });
  finish_through_crashes(
      flow::together(lines | flow::write_csv_files("csv", {.max_bytes = 999}),
                     lines | flow::write_json_files("json", {.max_bytes = 999})));
  const auto numbers = flow::map([](const flow::Line& it) { return static_cast<int>(it.number); });
  expect_values(flow::read_csv<flow::Line>("csv/*.csv") | numbers,
                testing::ElementsAreArray(iota(500)));
  expect_values(flow::read_json<flow::Line>("json") | numbers,
                testing::ElementsAreArray(iota(500)));
  append("few.csv", "number,file,text\n1,f,a\n2,f,b\n");
  expect_values(flow::read_csv<flow::Line>("few.csv", {.from_byte = 23}) | numbers, ElementsAre(2));
}

TEST_F(Records, AFirstLineInBracketsIsABadRecordAndNotAnArray) {
  append("log.json", "[INFO] ready\n{\"file\":\"f\",\"number\":7,\"text\":\"\"}\n");
  const auto kinds = flow::map([](const flow::OrBad<flow::Line>& it) { return it.index(); });
  expect_values(flow::read_json<flow::OrBad<flow::Line>>("log.json") | kinds, ElementsAre(1, 0));
}

TEST_F(Records, EachRotationOfALogHasItsOwnHeaderAndAnOutputKeepsItsColumns) {
  const auto sales = flow::read_csv<Sale>("log", {.follow = true});
  const auto job = [&](const flow::Job& writing) {
    return flow::together(writing,
                          counted(sales | flow::map([](const Sale& it) { return it.user; })) |
                              chips::sink<std::string>());
  };
  const flow::Job copy = job(sales | flow::write_csv("out"));
  append("log", header);
  EXPECT_OK(run_on({}, copy));
  EXPECT_EQ(text_of("out"), header);
  EXPECT_OK(run_on({{"log", "0,a,1,\n"}}, copy));
  append("log", "0,b,2,\n");
  expect_more(1);
  std::filesystem::rename("log", "log.1");
  append("log", "user;unit_price;ts\n");
  EXPECT_OK(run_on({{"log", "c;3,5;0\n"}}, copy));
  EXPECT_EQ(text_of("out"), header +
                                "1970-01-01T00:00:00Z,a,1.0,\n1970-01-01T00:00:00Z,b,2.0,\n1970-01-"
                                "01T00:00:00Z,c,3.5,\n");
  const auto truncate = [&](const char* copy_to, const char* text) {
    std::filesystem::copy("log", copy_to);
    std::ofstream("log") << text;
  };
  truncate("log-20260101", "ts,unit_price,user\n");
  EXPECT_OK(run_on({{"log", "0,4,d\n"}}, copy));
  truncate("log-20260102", "");
  EXPECT_OK(run_on({{"log", "0,5,e\n"}}, copy));
  EXPECT_THAT(text_of("out"), testing::EndsWith(",d,4.0,\n1970-01-01T00:00:00Z,e,5.0,\n"));
  const auto other = flow::map([](const Sale& /*sale*/) { return flow::BadRecord(); });
  EXPECT_THAT(run_on({}, job(sales | other | flow::write_csv("out"))),
              StatusIs(kFailedPrecondition, "other columns"));
}

}  // namespace
}  // namespace weft::test
