// weft match: read pieces, judge them in parallel, and print the verdicts in order.
#include <algorithm>
#include <iostream>

#include "tools/weft/judge.h"
#include "weft/text/abnf.h"
#include "weft/weft.h"

namespace weft::tool {
namespace {

struct Outcome {
  bool selected = false;
  bool failed = false;
};

Task<> report(const MatchOptions* options, Outcome* outcome, Pool* pool, In<Verdict> in,
              Out<std::string> out) {
  for (std::uint64_t in_file = 0;;) {
    Verdict verdict = co_await in.read();
    InputFile& file = *verdict.piece.file;
    const bool listed_already = options->list && in_file > 0;
    in_file += verdict.selected;
    if (!listed_already) {
      std::cerr << verdict.messages;
      outcome->failed |= verdict.failed;
      outcome->selected |= verdict.selected > 0;
      if (options->quiet && outcome->selected) co_return pool->stop();
      if (options->list && in_file > 0) {
        file.enough = true;
        verdict.output = file.name + "\n";
      }
      if (options->count && !options->list && !options->quiet && verdict.piece.last &&
          verdict.piece.error.empty()) {
        verdict.output =
            (options->files.size() > 1 ? file.name + ":" : "") + std::to_string(in_file) + "\n";
      }
      if (!verdict.output.empty()) co_await out.write(std::move(verdict.output));
    }
    if (verdict.piece.last) in_file = 0;
  }
}

void drop_repeats(std::vector<std::string>& names) {
  for (auto name = names.begin(); name != names.end(); ++name) {
    names.erase(std::remove(name + 1, names.end(), *name), names.end());
  }
}

}  // namespace

int match(MatchOptions options) {
  if (options.files.empty()) options.files = {"-"};
  drop_repeats(options.captures);
  const text::Alphabet alphabet =
      options.bytes ? text::Alphabet::kBytes : text::Alphabet::kCodePoints;
  const text::CompiledGrammar grammar =
      value_of(text::compile(value_of(text::load_abnf(options.grammars, options.rule, alphabet)),
                             {.captures = options.captures}));

  Outcome outcome;
  Pool pool({.threads = options.threads, .strict = true});
  pool.spawn(
      chip(read_pieces, &options) |
      chips::parallel(pool.threads(),
                      [&](Piece piece) { return judge(options, grammar, std::move(piece)); }) |
      chip(report, &options, &outcome, &pool) |
      chips::write_chunks(value_of(io::standard_output())));
  const absl::Status status = pool.wait();
  if (options.quiet && outcome.selected) return 0;
  if (!status.ok() && !reader_has_gone(status)) throw StatusError(status);
  return outcome.failed ? 2 : outcome.selected ? 0 : 1;
}

}  // namespace weft::tool
