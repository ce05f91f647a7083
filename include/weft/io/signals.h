// Signals, on a channel. Weft installs no handler unless this asks for one.
//
//   absl::StatusOr<weft::io::Signals> signals = weft::io::Signals::watch({SIGTERM, SIGINT});
//   signals->in().blocking_next();
#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "weft/core/channel.h"

namespace weft::io {

// While this lives, the signals are caught. Its destructor puts back the handlers that it found,
// and ends the stream. In the child of a fork they act as if they had never been watched.
class Signals {
 public:
  // AlreadyExists if one of them is being watched, and InvalidArgument if one cannot be caught.
  static absl::StatusOr<Signals> watch(std::vector<int> numbers);

  Signals(Signals&&) noexcept = default;
  Signals& operator=(Signals other) noexcept;
  ~Signals();

  // The number of each signal that comes. Once 64 wait for a slow reader, a signal is dropped if
  // one of its number is among them. It is a channel, so waiting on it keeps a pool's fibre alive,
  // but does not keep `weft::run` from returning.
  const In<int>& in() const noexcept { return in_; }

 private:
  Signals() = default;

  std::vector<int> numbers_;
  In<int> in_;
};

}  // namespace weft::io
