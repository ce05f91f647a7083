// Finding the preferred parse in two quick passes.
//
// A *thread* is a step and a whole stack of calls. A state is the list of threads that are alive,
// in order of preference, each once. States and transitions are made as they are needed, and a
// transition says, for each new thread, which old one it came from and which captures it passed.
//
// 1. Going forward, each byte costs a look-up, and its transition is written down.
// 2. Going back from the thread that matched gives the parse. Whenever all threads are found to
// have
//    one ancestor, everything before that is settled and forgotten, so memory follows the output.
//
// A stack has no bound under left recursion, and ambiguous nesting multiplies the threads. The
// walker then gives up, and spans.h does the work.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "runtime/text/item_sets.h"
#include "runtime/text/parse.h"

namespace weft::internal {

// For one thread at a time.
class Walker {
 public:
  enum class Verdict : std::uint8_t { kParsed, kNoMatch, kGaveUp };

  // The program has no custom terminal.
  Walker(const Program& program, const text::Budget& budget);

  // Throws StatusError past the budget.
  Verdict parse(std::string_view text, Parse& parse);

  bool bloated() const {
    return memory() + log_.size() * sizeof(log_[0]) + passed_.capacity() * sizeof(Passed) >
           kMostKept;
  }

 private:
  static constexpr std::size_t kMostKept = std::size_t{32} << 20;
  // Offsets of rows in the table. Those below the width are no state.
  enum : std::uint32_t { kUnknown, kDead, kTooMany };

  struct Transition {
    std::uint32_t to = kUnknown;
    std::uint32_t links = 0;  // Of its first new thread.
  };
  struct Link {
    std::uint16_t from = 0;
    bool ambiguous = false;   // Another way led to the same thread.
    std::uint32_t trail = 0;  // The last mark that it passed.
  };
  struct Mark {
    std::uint32_t before;
    Program::Op op;
    NodeId capture;
  };
  struct Passed {
    std::size_t position;
    std::uint32_t mark;
    std::uint32_t repeats = 1;
  };
  // A thread's place in the search for the next state.
  struct Visit {
    Item thread;
    std::uint32_t parent;  // kNoNode for one that has just read the byte.
    std::uint32_t trail;
    std::uint32_t calls;  // That it has made, and not returned from, since the last byte.
    std::uint16_t from;
    bool ambiguous = false;
    std::size_t pending_at_call = 0;  // The first of those.
    bool returned_early = false;      // From one of those, before its other ways had been tried.
  };

  std::span<const Item> threads_of(std::uint32_t state) const { return states_[state / width_]; }
  std::size_t memory() const;

  // These are in walker_states.cc.
  Transition first_transition();
  Transition learn(std::uint32_t state, unsigned char byte);
  Transition follow_pending();
  void follow(std::uint32_t index);
  bool called_before(const Visit& visit, NodeId entry) const;
  std::uint32_t intern_threads();

  // Position `settled_ + i` was reached by `log_[i]`.
  void settle_agreed(std::size_t threads, Parse& parse);
  void settle(std::size_t count, std::uint32_t thread, Parse& parse);
  void count_wraps();

  const Program& program_;
  const text::Budget budget_;
  const std::uint32_t width_;

  std::vector<Transition> table_;
  std::vector<std::span<const Item>> states_;
  ItemSets numbers_;
  std::vector<Link> links_;
  std::vector<Mark> marks_ = {{}};
  std::vector<Item> stacks_ = {0};  // Each is where to return to. The first is the empty one.
  absl::flat_hash_map<Item, NodeId> stack_numbers_;
  Transition first_;
  // Whether spans.h could prefer another parse. It is released, and so decides if there are
  // several.
  bool order_may_differ_;
  std::uint64_t work_ = 0;

  std::vector<Visit> pending_;
  std::vector<Visit> visits_;
  absl::flat_hash_map<Item, std::uint32_t> visited_;
  std::vector<Item> threads_;

  std::vector<std::uint32_t> log_;
  std::size_t logged_ = 0;
  std::size_t settled_ = 0;
  std::vector<Passed> passed_;
  bool ambiguous_ = false;
};

}  // namespace weft::internal
