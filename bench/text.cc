// The grammar engines on one thread, against RE2, PEGTL and Marpa::R2. The published grammars and
// the log are read from the folder that WEFT_DATA names.
#include <array>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <iterator>
#include <string>
#include <vector>

#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "bench/harness.h"
#include "re2/re2.h"
#include "tao/pegtl.hpp"
#include "tao/pegtl/contrib/json.hpp"
#include "tao/pegtl/contrib/parse_tree.hpp"
#include "weft/text/text.h"
#include "weft/weft.h"

namespace bench {
namespace {

namespace pegtl = tao::pegtl;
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
std::string log_pattern(bool groups = false) {
  const auto group = [groups](const std::string& part) {
    return (groups ? "(" : "(?:") + part + ")";
  };
  const std::string word = R"([!-~\x{80}-\x{10FFFF}]+)";
  const std::string text = R"((?:[ !#-\[\]-~\x{80}-\x{10FFFF}]|\\[ -~])*)";
  return group(word) + " " + word + " " + word +
         R"( \[\d\d/[A-Za-z]{3}/\d{4}(?::\d\d){3} [-+]\d{4}\] ")" + group(text) + "\" " +
         group(R"(\d{3})") + " " + group(R"(\d+|-)") + " \"" + text + "\" \"" + group(text) + "\"";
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
          {{"re2", "weft", 1}}};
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
      {{.over = "weft", .under = "pegtl", .at_most = 0.75}, {"marpa", "weft", 650}}};
}

// The checksum counts the captures. Matching alone has none to count.
Workload captures(const std::string& name, const Grammar& grammar, const Lines& rules,
                  const Lines& inputs, int rounds) {
  const auto over_inputs = [=](auto count) {
    return [=] {
      return timed([&] {
        std::uint64_t total = 0;
        for (int round = 0; round < rounds; ++round) {
          for (const std::string& input : inputs) total += count(input);
        }
        return total;
      });
    };
  };
  const CompiledGrammar compiled = compile(grammar, {.captures = rules}).value();
  const auto parse = over_inputs(
      [compiled](const std::string& input) { return compiled.parse(input).value().size(); });
  const auto match =
      over_inputs([compiled](const std::string& input) { return compiled.matches(input).value(); });
  double bytes = 0;
  for (const std::string& input : inputs) bytes += static_cast<double>(rounds * input.size());
  return {name + "_tree",
          "ns a byte",
          bytes,
          [=] { return parse().checksum; },
          {{"tree", parse}, {"match", match, 0, rounds * inputs.size()}},
          {{.over = "tree", .under = "match", .at_most = 8}}};
}

Workload log_tree(const Lines& log) {
  constexpr int kRounds = 20;
  const Grammar grammar = load_abnf({"examples/access-log.abnf"}).value();
  const auto regex = std::make_shared<RE2>(log_pattern(/*groups=*/true));
  Lines lines = log;
  std::erase_if(lines, [&](const std::string& line) { return !RE2::FullMatch(line, *regex); });
  Workload workload = captures("access_log", grammar,
                               {"client", "request", "status", "size", "agent"}, lines, kRounds);
  const auto with_re2 = [=] {
    return timed([&] {
      std::uint64_t total = 0;
      std::array<re2::StringPiece, 5> it;
      for (int round = 0; round < kRounds; ++round) {
        for (const std::string& line : lines)
          total += RE2::FullMatch(line, *regex, it.data(), &it[1], &it[2], &it[3], &it[4])
                       ? it.size()
                       : 0;
      }
      return total;
    });
  };
  workload.contenders.push_back({"re2", with_re2});
  workload.ratios.push_back({"re2", "tree", 1});
  return workload;
}

template <typename Rule>
using JsonNodes = pegtl::parse_tree::selector<
    Rule, pegtl::parse_tree::store_content::on<pegtl::json::object, pegtl::json::member,
                                               pegtl::json::array, pegtl::json::key,
                                               pegtl::json::string, pegtl::json::number>>;

std::uint64_t count_below(const pegtl::parse_tree::node& node) {
  std::uint64_t count = node.children.size();
  for (const auto& child : node.children) count += count_below(*child);
  return count;
}

Workload json_tree(const Grammar& grammar) {
  constexpr int kRounds = 5;
  const std::string input = contents(kJsonFile);
  Workload workload = captures("json", grammar, {"object", "member", "array", "string", "number"},
                               {input}, kRounds);
  const auto with_pegtl = [=] {
    return timed([&] {
      std::uint64_t total = 0;
      for (int round = 0; round < kRounds; ++round) {
        total += count_below(
            *pegtl::parse_tree::parse<pegtl::seq<pegtl::json::text, pegtl::eof>, JsonNodes>(
                pegtl::memory_input(input, "")));
      }
      return total;
    });
  };
  workload.contenders.push_back({"pegtl", with_pegtl});
  workload.ratios.push_back({"pegtl", "tree", 1});
  return workload;
}

// `text` with each "@" as another number, up to about a megabyte.
std::string numbered_copies(const std::string& text) {
  std::string all;
  for (int i = 0; all.size() < 1'000'000; ++i)
    all += absl::StrReplaceAll(text, {{"@", std::to_string(i * 7919 % 100'003)}});
  return all;
}

Workload toml_tree(const std::string& data) {
  const std::string input = numbered_copies(R"([[package]] # Entry @
name = "library-@"
version = "1.@.0"
checksum = "9f86d081884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f@"
released = 2024-05-27T07:32:00Z
size = @.5
dependencies = [ "serde", "log @", { name = "libc", optional = true } ]

)");
  return captures("toml", load_abnf({data + "/abnf/toml-1.1.0.abnf"}, "toml").value(),
                  {"table", "keyval", "key", "val"}, {input}, 3);
}

Workload arithmetic_tree() {
  const char* sums = R"abnf(
    e = e ("+" / "-") t / t
    t = t ("*" / "/") f / f
    f = num / "(" e ")"
    num = 1*DIGIT)abnf";
  return captures("arithmetic", read_abnf({{"sums", sums}}).value(), {"e", "num"},
                  {numbered_copies("@*(@-3/(1+@))+") + "0"}, 3);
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
      json(json_grammar),
      log_tree(log),
      json_tree(json_grammar),
      toml_tree(data),
      arithmetic_tree()};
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
    std::cout << "Not run: set WEFT_DATA to a folder with access.log, abnf/toml-1.1.0.abnf, "
                 "abnf/rfc3986-uri.abnf and "
                 "abnf/rfc8259-json.abnf.\n";
    return 0;
  }
  return bench::run_all(argc, argv, bench::workloads(data));
}
