// The way in which the functions of `process` write results and set timers.
#pragma once

#include <algorithm>
#include <type_traits>
#include <utility>
#include <variant>

#include "weft/flow/internal/alarms.h"
#include "weft/flow/internal/table.h"
#include "weft/flow/internal/times.h"
#include "weft/flow/stream.h"

namespace weft {
namespace internal {
struct ContextAccess;
}  // namespace internal

namespace flow {

// What the functions of `process` are given. It is valid only during the call.
template <typename Result, typename Key, typename Time>
class Context {
 public:
  // The key of the value or the timer.
  const Key& key() const noexcept { return *key_; }

  // That of the value or the timer.
  Time time() const {
    static_assert(kTimed, "This flow has no times: put flow::timed(f) before flow::process.");
    return internal::TimeCodec<Time>::from_nanos(time_);
  }

  // Writes a result, with that time; or for a timer that was set in the past, the watermark's.
  void emit(Result result) { emit_at(std::max(time_, position_.mark), std::move(result)); }

  // Has `on_timer` called once for this key when the watermark reaches `when`, before any later
  // value. At the end of the stream every timer fires, and those that they set are ignored.
  // A time that is not a whole number of nanoseconds is rounded up to one.
  void set_timer(Time when) {
    static_assert(kTimed, "A timer needs times: put flow::timed(f) before flow::process.");
    set_timer_at(internal::nanos_not_before(when));
  }

  // Drops the key's state once the call returns. Its timers stay.
  void clear() noexcept { cleared_ = true; }

 private:
  friend internal::ContextAccess;
  using Timer = internal::KeyAndTime<Key>;
  static constexpr bool kTimed = !std::is_same_v<Time, Untimed>;

  explicit Context(const internal::StageSetup& setup)
      : timers_(setup.saving), alarms_(setup.ordered), out_(setup) {}

  void emit_at(internal::Nanos time, Result result) {
    internal::Position position = position_;
    if (kTimed) position.mark = std::min(position.mark, time);
    out_.add(std::move(result), kTimed ? time : internal::kNoTime, position);
  }

  void set_timer_at(internal::Nanos time) {
    if (closing_) return;
    bool fresh = false;
    timers_.change(Timer{*key_, time}, [&fresh] { return fresh = true, std::monostate(); });
    if (fresh) alarms_.set(time, *key_);
  }

  const Key* key_ = nullptr;
  internal::Nanos time_ = internal::kNoTime;
  internal::Position position_;
  bool cleared_ = false;
  bool closing_ = false;
  internal::Table<Timer, std::monostate> timers_;
  internal::Alarms<Key> alarms_;
  internal::Results<Result> out_;
};

}  // namespace flow
}  // namespace weft
