// The grammar engines on one thread, against RE2, PEGTL and Marpa::R2. The published grammars and
// the log are read from the folder that WEFT_DATA names.
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <iterator>
#include <string>
#include <vector>

#include "absl/strings/str_split.h"
#include "bench/harness.h"
#include "re2/re2.h"
#include "tao/pegtl.hpp"
#include "tao/pegtl/contrib/json.hpp"
#include "weft/text/text.h"
#include "weft/weft.h"

namespace bench {
namespace {

using namespace weft::text;
using Lines = std::vector<std::string>;

constexpr const char* kJsonFile = "/usr/share/iso-codes/json/iso_639-3.json";

std::string contents(const std::string& path) {
  std::ifstream file(path);
  if (!file) require(absl::NotFoundError("cannot read " + path));
  return {std::istreambuf_iterator<char>(file), {}};
}

// RFC 3986's URI, rule for rule.
std::string uri_pattern() {
  const std::string hex = "[0-9A-Fa-f]";
  const auto chars = [&](const std::string& more) {
    return "(?:[-A-Za-z0-9._~!$&'()*+,;=" + more + "]|%" + hex + "{2})";
  };
  const std::string octet = "(?:[0-9]|[1-9][0-9]|1[0-9]{2}|2[0-4][0-9]|25[0-5])";
  const std::string v4 = octet + "(?:\\." + octet + "){3}";
  const std::string h16 = hex + "{1,4}";
  const std::string ls32 = "(?:" + h16 + ":" + h16 + "|" + v4 + ")";
  const auto groups = [&](const std::string& count) { return "(?:" + h16 + ":){" + count + "}"; };
  std::string v6 = groups("6") + ls32 + "|::" + groups("5") + ls32;
  for (int before = 0; before <= 6; ++before) {
    v6 += "|(?:" + groups("0," + std::to_string(before)) + h16 + ")?::" +
          (before <= 4   ? groups(std::to_string(4 - before)) + ls32
           : before == 5 ? h16
                         : "");
  }
  const std::string host = "(?:\\[(?:" + v6 + "|[vV]" + hex +
                           "+\\.[-A-Za-z0-9._~!$&'()*+,;=:]+)\\]|" + v4 + "|" + chars("") + "*)";
  const std::string segments = "(?:/" + chars(":@") + "*)*";
  const std::string rootless = chars(":@") + "+" + segments;
  return "[A-Za-z][-A-Za-z0-9+.]*:(?://(?:" + chars(":") + "*@)?" + host + "(?::[0-9]*)?" +
         segments + "|/(?:" + rootless + ")?|" + rootless + "|)(?:\\?" + chars(":@/?") + "*)?(?:#" +
         chars(":@/?") + "*)?";
}

// examples/access-log.abnf.
std::string log_pattern() {
  const std::string word = R"([!-~\x{80}-\x{10FFFF}]+ )";
  const std::string text = R"("(?:[ !#-\[\]-~\x{80}-\x{10FFFF}]|\\[ -~])*")";
  return word + word + word + R"(\[\d\d/[A-Za-z]{3}/\d{4}(?::\d\d){3} [-+]\d{4}\] )" + text +
         R"( \d{3} (?:\d+|-) )" + text + " " + text;
}

Workload regular(const std::string& name, const Grammar& grammar, const std::string& pattern,
                 const Lines& lines) {
  constexpr int kRounds = 200;
  const auto over_lines = [lines](auto matches) {
    return [=] {
      return timed([&] {
        std::uint64_t checksum = 0;
        for (int round = 0; round < kRounds; ++round) {
          for (std::size_t i = 0; i < lines.size(); ++i) checksum += matches(lines[i]) ? i + 1 : 0;
        }
        return checksum;
      });
    };
  };
  const auto weft = over_lines([compiled = compile(grammar).value()](const std::string& line) {
    return *compiled.matches(line);
  });
  const auto re2 = over_lines([regex = std::make_shared<RE2>(pattern)](const std::string& line) {
    return RE2::FullMatch(line, *regex);
  });
  double bytes = 0;
  for (const std::string& line : lines) bytes += static_cast<double>(kRounds * line.size());
  return {name,
          "ns a byte",
          bytes,
          [=] { return re2().checksum; },
          {{"weft", weft}, {"re2", re2}},
          {{"re2", "weft", 1.5}}};
}

// From a fresh automaton each time, so that making its states is counted.
Sample match_cold(const Grammar& grammar, const std::string& input) {
  const CompiledGrammar compiled = compile(grammar).value();
  return timed([&] { return compiled.matches(input).value(); });
}

Sample match_in_circuit(const Grammar& grammar, const std::string& input) {
  const Recogniser circuit = make_recogniser_from_grammar(grammar).value();
  return timed([&] {
    std::vector<Buffer> ends;
    require(weft::run(weft::chips::source_from_list({Buffer::borrow(input)}) | circuit |
                      match_end() | weft::chips::sink_to_list(&ends)));
    return ends.size();
  });
}

Workload json(const Grammar& grammar) {
  namespace pegtl = tao::pegtl;
  const std::string input = contents(kJsonFile);
  const std::string start = input.substr(0, input.find("},", 20'000) + 1) + "]}";
  const auto with_pegtl = [=] {
    return timed([&] {
      return pegtl::parse<pegtl::seq<pegtl::json::text, pegtl::eof>>(
          pegtl::memory_input(input, ""));
    });
  };
  return {
      "json",
      "ns a byte",
      static_cast<double>(input.size()),
      constant(1),
      {{"weft", [=] { return match_cold(grammar, input); }},
       {"pegtl", with_pegtl},
       {"marpa", [] { return sample_from(std::string("perl bench/marpa_json.pl ") + kJsonFile); }},
       {"circuit, first 20 kB", [=] { return match_in_circuit(grammar, start); },
        static_cast<double>(start.size())}},
      {{.over = "weft", .under = "pegtl", .at_most = 0.75}, {"marpa", "weft", 800}}};
}

// The least memory budget that will do, to within a twentieth.
Sample least_memory(const Grammar& grammar, const std::string& input) {
  const auto fits = [&](double bytes) {
    return compile(grammar, {.budget = {.memory = static_cast<std::size_t>(bytes)}})
        ->matches(input)
        .value_or(false);
  };
  double low = 1;
  double high = 1e9;
  while (high / low > 1.05) (fits(std::sqrt(low * high)) ? high : low) = std::sqrt(low * high);
  return {high, fits(high)};
}

template <typename Make>
void add_scaling(std::vector<Workload>& all, const std::string& name, const Grammar& grammar,
                 Make make) {
  for (const bool memory : {false, true}) {
    const auto measure = memory ? least_memory : match_cold;
    all.push_back({name + (memory ? "_memory" : "_time"),
                   memory ? "kB" : "ms",
                   memory ? 1e3 : 1e6,
                   constant(1),
                   {{"once", [=] { return measure(grammar, make(1)); }},
                    {"ten times", [=] { return measure(grammar, make(10)); }}},
                   {{.over = "ten times", .under = "once", .at_most = 14}}});
  }
}

std::vector<Workload> workloads(const std::string& data) {
  const Lines log = absl::StrSplit(contents(data + "/access.log"), '\n', absl::SkipEmpty());
  Lines uris;
  for (const std::string& line : log) {
    const Lines words = absl::StrSplit(line, ' ');
    uris.push_back("http://example.com" + words[6]);
    uris.push_back(words[10].substr(1, words[10].size() - 2));
  }
  const Grammar json_grammar = load_abnf({data + "/abnf/rfc8259-json.abnf"}, "JSON-text").value();
  std::vector<Workload> all = {
      regular("uri", load_abnf({data + "/abnf/rfc3986-uri.abnf"}, "URI").value(), uri_pattern(),
              uris),
      regular("access_log", load_abnf({"examples/access-log.abnf"}).value(), log_pattern(), log),
      json(json_grammar)};
  add_scaling(all, "json_copies", json_grammar, [](int copies) {
    std::string text = "[0";
    while (copies-- > 0) text += "," + contents(kJsonFile);
    return text + "]";
  });
  add_scaling(all, "json_nesting", json_grammar, [](int scale) {
    return std::string(10'000 * scale, '[') + std::string(10'000 * scale, ']');
  });
  return all;
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  const char* data = std::getenv("WEFT_DATA");
  if (data == nullptr || !std::filesystem::exists(data)) {
    std::cout << "Not run: set WEFT_DATA to a folder with access.log, abnf/rfc3986-uri.abnf and "
                 "abnf/rfc8259-json.abnf.\n";
    return 0;
  }
  return bench::run_all(argc, argv, bench::workloads(data));
}
