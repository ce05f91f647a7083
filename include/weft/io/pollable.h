// An end of a channel with a descriptor, for an event loop that is not Weft's.
//
//   weft::io::Pollable results(std::move(in));
//   loop.when_readable(results.fd(), [&] {
//     while (std::optional<Result> result = results->try_read()) use(*result);
//     if (results->ended()) loop.forget(results.fd()); else results.rearm();
//   });
#pragma once

#include <memory>
#include <type_traits>
#include <utility>

#include "weft/core/channel.h"

namespace weft {
namespace internal {

class PollableBase {
 public:
  PollableBase(ChannelState& channel, Side side);
  PollableBase(PollableBase&&) noexcept;
  PollableBase& operator=(PollableBase&&) = delete;
  ~PollableBase();

  int fd() const;
  void rearm();

 private:
  struct State;
  State& state() const;

  std::unique_ptr<State> state_;
};

}  // namespace internal

namespace io {

// Keeps an `In` or an `Out`. One thread at a time may use it. On a channel with no buffer, the
// other side must be a fibre or a blocking thread, since two sides that only try never meet.
template <typename End>
class Pollable {
  static constexpr internal::Side kSide =
      std::is_same_v<End, In<typename End::value_type>> ? internal::kRead : internal::kWrite;

 public:
  // Throws a `StatusError` if the process is out of descriptors.
  explicit Pollable(End end)
      : end_(std::move(end)), watch_(*internal::EndpointAccess::of(end_).checked(), kSide) {}

  // It becomes readable when `try_read` or `try_write` may succeed, or the stream has ended, and
  // stays so until `rearm`. Poll it, but do not read or close it.
  int fd() const { return watch_.fd(); }

  // Call it after trying. The descriptor stays readable if there is more to do already.
  void rearm() { watch_.rearm(); }

  const End& operator*() const noexcept { return end_; }
  const End* operator->() const noexcept { return &end_; }

 private:
  End end_;
  internal::PollableBase watch_;
};

}  // namespace io
}  // namespace weft
