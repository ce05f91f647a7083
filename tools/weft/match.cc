// weft match and weft parse: read pieces, judge them in parallel, and print the verdicts in order.
#include <algorithm>
#include <iostream>
#include <set>

#include "tools/weft/judge.h"
#include "weft/weft.h"

namespace weft::tool {
namespace {

struct Outcome {
  bool selected = false;
  bool rejected = false;
  bool failed = false;
  std::set<std::string_view> hints;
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
      for (const auto& [hint, place] : verdict.hints) {
        if (outcome->hints.insert(hint).second) std::cerr << place << ": note: " << hint << '\n';
      }
      outcome->rejected |= verdict.rejected > 0;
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
  const Matchers matchers(options);

  Outcome outcome;
  Pool pool({.threads = options.threads, .strict = true});
  pool.spawn(
      chip(read_pieces, &options) |
      chips::parallel(pool.threads(),
                      [&](Piece piece) { return judge(options, matchers, std::move(piece)); }) |
      chip(report, &options, &outcome, &pool) |
      chips::write_chunks(value_of(io::standard_output())));
  const absl::Status status = pool.wait();
  if (options.quiet && outcome.selected) return 0;
  if (!status.ok() && !reader_has_gone(status)) throw StatusError(status);
  if (outcome.failed) return 2;
  return outcome.selected && (options.format == Format::kInput || !outcome.rejected) ? 0 : 1;
}

}  // namespace weft::tool
