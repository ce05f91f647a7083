// corpus FOLDER
//
// Every file of FOLDER/abnf must load, and both engines must give each case of FOLDER/cases.jsonl
// its verdict.
#include <filesystem>
#include <fstream>
#include <iostream>
#include <map>
#include <string>

#include "absl/strings/escaping.h"
#include "nlohmann/json.hpp"
#include "weft/text/text.h"
#include "weft/weft.h"

namespace {

using namespace weft::text;

struct Engines {
  explicit Engines(const Grammar& grammar)
      : compiled(compile(grammar, {.captures = {grammar.start}}).value()),
        circuit(make_recogniser_from_grammar(grammar).value()) {}

  CompiledGrammar compiled;
  Recogniser circuit;
};

bool circuit_accepts(weft::Pool& pool, const Recogniser& circuit, const std::string& input) {
  std::vector<Buffer> ends;
  pool.spawn(weft::chips::source_from_list({Buffer(input)}) | circuit | match_end() |
             weft::chips::sink_to_list(&ends));
  if (const absl::Status status = pool.wait(); !status.ok()) throw weft::StatusError(status);
  return !ends.empty();
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  const std::filesystem::path folder = argv[1];
  int grammars = 0;
  int cases = 0;
  int failures = 0;
  for (const auto& file : std::filesystem::directory_iterator(folder / "abnf")) {
    ++grammars;
    if (const absl::Status status = load_abnf({file.path()}).status(); !status.ok()) {
      std::cout << status << '\n';
      ++failures;
    }
  }

  weft::Pool pool;
  std::map<std::pair<std::string, std::string>, Engines> engines;
  std::ifstream lines(folder / "cases.jsonl");
  for (std::string line; std::getline(lines, line); ++cases) {
    const auto entry = nlohmann::json::parse(line);
    const std::pair<std::string, std::string> key(entry["grammar"], entry["rule"]);
    if (!engines.contains(key)) {
      engines.emplace(key, load_abnf({folder / "abnf" / key.first}, key.second).value());
    }
    std::string input;
    absl::Base64Unescape(entry["input_base64"].get<std::string>(), &input);
    const bool expected = entry["verdict"] == "accept";
    const bool compiled = engines.at(key).compiled.match(input).value().matched;
    const bool circuit = circuit_accepts(pool, engines.at(key).circuit, input);
    if (compiled == expected && circuit == expected) continue;
    std::cout << entry["name"] << " should be " << entry["verdict"] << ": compiled " << compiled
              << ", circuit " << circuit << '\n';
    ++failures;
  }
  std::cout << grammars << " grammars and " << cases << " cases: " << failures << " failed\n";
  return failures == 0 && grammars > 0 && cases > 0 ? 0 : 1;
}
