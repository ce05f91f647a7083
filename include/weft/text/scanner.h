// Matching input that comes in pieces.
//
//   chips::read_chunks(socket) | weft::text::messages(head, {.max_size = 8192}) | handle
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "weft/chips/chip.h"
#include "weft/text/compile.h"

namespace weft::text {

// Which match to take from the start of the input, if there are several.
enum class Prefer : std::uint8_t {
  kLongest,   // It is known once the next byte, or the end, or the grammar, rules out a longer one.
  kShortest,  // It is known at its last byte.
};

// What a `Scanner` knows so far.
struct Progress {
  // Whether the text so far matches.
  enum State : std::uint8_t {
    kMore,   // It cannot yet tell.
    kDone,   // A match ends at `offset`. What has been fed after that is no part of it.
    kWrong,  // Nothing matches, for the byte at `offset`, or for the input's ending there.
  };

  // How the match stands.
  State state = kMore;
  std::size_t offset = 0;                  // From the first byte that was fed.
  std::vector<std::string> expected = {};  // If it is wrong: as in `Match`.
};

// Finds one match at the start of its input, and keeps none of that. Its answer does not depend on
// how the input was split, and stays until `reset`. For one thread at a time.
class Scanner {
 public:
  // Throws UsageError if the grammar has a terminal of your own, which needs the whole text.
  explicit Scanner(const CompiledGrammar& grammar, Prefer prefer = Prefer::kLongest);
  Scanner(Scanner&&) noexcept;
  Scanner& operator=(Scanner&&) noexcept;
  ~Scanner();

  // They give ResourceExhausted past the grammar's budget.
  absl::StatusOr<Progress> feed(std::string_view piece);
  // The input has ended, so it never gives `kMore`.
  absl::StatusOr<Progress> finish();

  // Forgets what it was fed, to start on another input.
  void reset();

 private:
  class State;
  std::unique_ptr<State> state_;
};

// For `messages`.
struct MessageOptions {
  // In bytes. A message must also be known to have ended within this and one more.
  std::size_t max_size = std::size_t{1} << 20;
  Prefer prefer = Prefer::kLongest;

  // If set, it is told of bad input, and the chip then ends its stream. So the later stages finish
  // the messages before, where a failure would cancel them.
  std::function<void(const absl::Status&)> on_error = nullptr;
};

// A chip that reads chunks of bytes, and writes each match of the grammar in turn, as soon as it is
// known. It fails with InvalidArgument at bytes that begin no message,
// ResourceExhausted at one that is too large, and DataLoss if the input ends inside one.
Transducer<std::string, std::string> messages(CompiledGrammar grammar, MessageOptions options = {});

}  // namespace weft::text
