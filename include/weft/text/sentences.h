// Random sentences of a grammar, for testing whatever reads that language.
//
//   weft::text::Sentences sentences = weft::text::Sentences::make(grammar, {.seed = 7}).value();
//   while (!sentences.covered()) check(sentences.next());
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "weft/text/grammar.h"

namespace weft::text {

// For `Sentences::make`.
struct SentenceOptions {
  std::uint64_t seed = 0;      // The same one gives the same sentences, on any machine.
  std::size_t max_size = 200;  // In bytes, up to 64 MiB.
};

// Each sentence takes an alternative that none has yet, until all have been taken. A repetition
// counts as two: as few times as it may, and more.
class Sentences {
 public:
  // Fails as `compile` does; and with InvalidArgument if no sentence fits, or the grammar has a
  // terminal of your own.
  static absl::StatusOr<Sentences> make(const Grammar& grammar,
                                        const SentenceOptions& options = {});

  Sentences(Sentences&&) noexcept;
  Sentences& operator=(Sentences&&) noexcept;
  ~Sentences();

  // Makes another sentence.
  std::string next();

  // Whether there has been a sentence, and every alternative that fits has been taken.
  bool covered() const;

  // The rules that have an alternative which no sentence within `max_size` can take.
  std::vector<std::string> out_of_reach() const;

 private:
  class Maker;
  explicit Sentences(std::unique_ptr<Maker> maker);

  std::unique_ptr<Maker> maker_;
};

}  // namespace weft::text
