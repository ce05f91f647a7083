// Making rounds from the pieces that the lanes of one input send.
//
// Each sender sends every piece to every lane, with or without values. And which sender is read
// next depends only on what all the lanes are told alike. So all read in one order and make the
// same rounds, and no two can each wait for a sender that the other holds up.
//
// If every sender has one piece, their round is a round here. Otherwise each further piece begins
// another.
#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "runtime/flow/interleaver.h"
#include "runtime/flow/message.h"

namespace weft::internal {

class Gatherer {
 public:
  struct Options {
    // All of one sender's values come before the next one's. Otherwise the sender that is read is
    // the one that has come least far.
    bool by_lane = true;
    bool timed = false;
    // If it is not by lane, and the values are to be put in the order of their positions.
    std::optional<Interleaver::Columns> sorted = std::nullopt;
  };

  Gatherer(Inlets inlets, const Options& options);

  const In<Message>& wanted() const { return inlets_[next_]; }

  bool has_caught_up() const { return caught_up_; }

  // Takes what came from that one. If it gives true, call `take` next.
  bool accept(Message&& message);
  void take(Round& round);

  // Accepts what is there already, up to the end of a round.
  bool poll();
  // The same, but it waits for that.
  Task<> fill();
  // Leaves fibres to drop all that is still to come, so that its senders can go on.
  void drop_the_rest();

 private:
  bool accept_by_lane(const Front& front);
  bool accept_by_front(const Front& front);

  Inlets inlets_;
  bool by_lane_;
  bool timed_;
  std::optional<Interleaver> interleaver_;
  std::size_t next_ = 0;
  std::vector<Front> fronts_;  // Of the senders that have been heard in their present round.
  Position limit_;
  bool whole_ = false;  // `round_` ends theirs.
  bool caught_up_ = false;
  Round round_;
};

using Gatherers = weft::vector<Gatherer>;

}  // namespace weft::internal
