// corpus FOLDER [OTHER]
//
// Every file of FOLDER/abnf must load, and both engines must give each case of FOLDER/cases.jsonl
// its verdict. A case may name a grammar of OTHER/abnf. Then, for each case that matches and for
// random sentences, the tree must be the one that a plain search finds.
#include <filesystem>
#include <fstream>
#include <iostream>
#include <map>
#include <string>

#include "absl/strings/escaping.h"
#include "nlohmann/json.hpp"
#include "runtime/text/engine.h"
#include "weft/text/text.h"
#include "weft/weft.h"

namespace {

using namespace weft::text;

struct Engines {
  explicit Engines(const Grammar& source)
      : grammar(source),
        compiled(compile(grammar, {.captures = closure(grammar)}).value()),
        circuit(make_recogniser_from_grammar(grammar).value()) {}

  // False too if the two ways of finding a tree differ.
  bool accepts(const std::string& input) const {
    constexpr std::size_t kLongestSearched = 2000;
    const Match match = compiled.match(input).value();
    return match.matched &&
           (input.size() > kLongestSearched ||
            match.spans == weft::internal::Engine::of(compiled)->spans_by_search(input));
  }

  Grammar grammar;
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
  if (argc != 2 && argc != 3) return 2;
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
      const std::filesystem::path home =
          exists(folder / "abnf" / key.first) ? folder : argv[argc - 1];
      engines.emplace(key, load_abnf({home / "abnf" / key.first}, key.second).value());
    }
    std::string input;
    absl::Base64Unescape(entry["input_base64"].get<std::string>(), &input);
    const bool expected = entry["verdict"] == "accept";
    const bool compiled = engines.at(key).accepts(input);
    const bool circuit = circuit_accepts(pool, engines.at(key).circuit, input);
    if (compiled == expected && circuit == expected) continue;
    std::cout << entry["name"] << " should be " << entry["verdict"] << ": compiled " << compiled
              << ", circuit " << circuit << '\n';
    ++failures;
  }
  int made = 0;
  for (const auto& [key, both] : engines) {
    constexpr int kThroughTheCircuit = 10;
    Sentences sentences = Sentences::make(both.grammar, {.max_size = 80}).value();
    for (int count = 0; !sentences.covered(); ++count, ++made) {
      const std::string sentence = sentences.next();
      if (both.accepts(sentence) &&
          (count >= kThroughTheCircuit || circuit_accepts(pool, both.circuit, sentence)))
        continue;
      std::cout << key.first << " fails on its own sentence " << absl::CEscape(sentence) << '\n';
      ++failures;
    }
  }
  std::cout << grammars << " grammars, " << made << " sentences and " << cases
            << " cases: " << failures << " failed\n";
  return failures == 0 && grammars > 0 && cases > 0 ? 0 : 1;
}
