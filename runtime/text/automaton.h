// A deterministic automaton that is made as it is needed. Each state is a set of items (see
// closure.h), which do not depend on where they were found, so a transition that has been worked
// out once is a look-up from then on. For the regular parts of a grammar that is the usual subset
// construction; for the rest there is a state for each kind of nesting that the input has.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "runtime/text/closure.h"
#include "weft/text/compile.h"

namespace weft::internal {

// For one thread at a time. Its members throw StatusError past the budget.
class Automaton {
 public:
  struct Outcome {
    std::size_t position;         // The furthest at which anything was still possible.
    std::span<const Item> items;  // Those there. Valid until the next run.
    bool accepts;                 // A match ends there.
  };

  Automaton(const Program& program, const text::Budget& budget);

  // Reads from `start` up to `limit`. If there are `ends`, adds each position where a match ends.
  Outcome run(const text::Buffer& start, std::size_t limit, std::vector<std::size_t>* ends);

  // The same in pieces, for a program with no custom terminal. `feed` reads until nothing more
  // could match, or with `shortest` until something has. It gives how many bytes it read, and
  // leaves the end of the longest match so far, from the start of the first piece, in `matched`.
  void begin();
  std::size_t feed(std::string_view piece, bool shortest, std::optional<std::size_t>& matched);
  // What could come after those.
  Outcome fed() const { return {fed_, items_of(current_), accepts(current_)}; }

  // Is told of each position whose items have to be worked out.
  std::function<void(std::size_t position, const Closure& closure)> observer;

  // Whether it has grown too large to keep for another input.
  bool bloated() const { return closure_.memory() > kCacheBytes; }

 private:
  // A state is the offset of its row in the table. The first row stands for a transition not yet
  // known.
  using State = std::uint32_t;
  static constexpr State kUnknown = 0;
  static constexpr std::size_t kCacheBytes = std::size_t{32} << 20;

  std::span<const Item> items_of(State state) const { return states_[state / width_]; }
  bool accepts(State state) const { return accepting_[state]; }
  State dead() const { return width_; }

  void forget_states();
  State intern(const std::vector<Item>& items);
  State first_state(const text::Buffer& start);
  State enter(const text::Buffer& start, std::size_t position);
  State step(State from, const text::Buffer& start, std::size_t position);

  const Program& program_;
  const text::Budget budget_;
  const std::uint32_t width_;
  Closure closure_;

  BulkVector<State> table_;
  BulkVector<std::span<const Item>> states_;
  std::vector<bool> accepting_;
  ItemSets numbers_;
  std::size_t state_bytes_ = 0;
  State initial_ = kUnknown;

  State current_ = kUnknown;  // These two are for `feed`.
  std::size_t fed_ = 0;

  std::vector<Item> seeds_;
  std::multimap<std::size_t, Item> later_;  // Where custom terminals have led.
  std::vector<Item> last_items_;
};

}  // namespace weft::internal
