// Channels: how fibres exchange values, and control.
//
//   auto [in, out] = weft::channel<int>();
//   weft::spawn(producer(std::move(out)));
//   while (std::optional<int> x = co_await in.next()) use(*x);
//
// Nobody has to close a channel. A side ends when its last endpoint is destroyed or reset, so move
// endpoints to the fibres that use them and keep no spare copy.
//
// Any number of fibres and threads may use one channel. Each writer's values arrive in order and
// exactly once, and waiters are served oldest first. As with `std::shared_ptr`, one endpoint object
// may be used by several threads at once only through its const members.
//
// A read or write that is cancelled takes or gives nothing. Once a value has crossed, both fibres
// run on until they would next wait, even if they have been cancelled.
//
// Every operation on an empty endpoint throws UsageError. If moving a value throws, that value is
// lost. The operation that was moving it gets the exception, and one for which another was moving
// it gets a `std::runtime_error`. A write into a buffer has succeeded once the value is there.
#pragma once

#include <cstddef>
#include <optional>
#include <ranges>
#include <source_location>
#include <span>
#include <type_traits>
#include <utility>

#include "weft/core/errors.h"
#include "weft/core/internal/arguments.h"
#include "weft/core/internal/endpoint.h"
#include "weft/core/internal/operation.h"
#include "weft/core/internal/values.h"
#include "weft/core/task.h"

namespace weft {

// The reading end of a channel.
template <typename T>
class In {
 public:
  using value_type = T;

  // `co_await` gives the next value. If none can ever come the fibre starves: it is destroyed.
  auto read() const { return internal::ReadOperation<T, false>(endpoint_.checked()); }

  // As `read`, but gives `std::optional<T>`, which is empty at the end of the stream.
  auto next() const { return internal::ReadOperation<T, true>(endpoint_.checked()); }

  // A value, if one can be had without waiting. Any thread may call this. A cancelled task that has
  // since awaited 64 others gets none, since it is about to be destroyed and would lose it.
  std::optional<T> try_read() const { return receive(internal::try_transfer); }

  // As `next`, for a thread that is not running fibres. On a worker it throws UsageError.
  std::optional<T> blocking_next() const { return receive(internal::blocking_transfer); }

  // `co_await` waits for one value, takes as many more as are there and fit, and gives the count.
  // That is 0 at the end of the stream. Buffered values of up to 8 bytes are taken under one lock.
  // Those whose move may throw come one at a time.
  // `values` and the endpoint must outlive the wait, and it throws UsageError if `values` is empty.
  // If it is cancelled, it has taken none.
  Task<std::size_t> read_many(std::span<T> values WEFT_LIFETIME_BOUND) const WEFT_LIFETIME_BOUND {
    check_room(values);
    std::optional<T> first = co_await next();
    co_return first ? fill(values, *std::move(first)) : 0;
  }

  // The same, for a thread that is not running fibres.
  std::size_t blocking_read_many(std::span<T> values) const {
    check_room(values);
    std::optional<T> first = blocking_next();
    return first ? fill(values, *std::move(first)) : 0;
  }

  // Whether no value can ever come. After a failed `try_read`, it tells "never" from "not now".
  bool ended() const { return internal::is_over(*endpoint_.checked(), internal::kRead); }

  // How many values are in the buffer, and how many it can hold. Any thread may call these three.
  std::size_t size() const { return internal::buffered_count(*endpoint_.checked()); }
  std::size_t capacity() const { return internal::capacity_of(*endpoint_.checked()); }

  // After the end of the stream: OK if every writer finished. Otherwise it is the first
  // `Out::fail`, or else the first exception or cancellation of one, or Aborted if the collector
  // made the end. A writer that starved passes on the failure of its own input. Any thread may call
  // this.
  absl::Status status() const { return internal::stream_status(*endpoint_.checked()); }

  // From now on no write succeeds, as if the readers had all gone. Every value that was accepted
  // before can still be read, and then the stream ends. Any thread may call this.
  void close() const { internal::close_channel(*endpoint_.checked()); }

  // Says that fibres are meant to end by all waiting on this channel, as workers that feed their
  // own queue do. The collector then closes it with an OK status, and that is no lock-up.
  void allow_cycle() const { internal::allow_cycle(*endpoint_.checked()); }

  // Forgets the channel.
  void reset() noexcept { endpoint_.reset(); }

  explicit operator bool() const noexcept { return endpoint_.channel != nullptr; }

 private:
  friend internal::EndpointAccess;

  std::optional<T> receive(bool (*transfer)(internal::Waiter&, const internal::ValueOps*)) const {
    auto operation = next();
    internal::Waiter& waiter = operation.prepare();
    if (!transfer(waiter, internal::value_ops<T>())) return std::nullopt;
    return operation.result(waiter);
  }

  static void check_room(std::span<T> values) {
    if (values.empty())
      internal::throw_usage_error("weft: read_many was given no room for a value");
  }

  std::size_t fill(std::span<T> values, T&& first) const {
    values.front() = std::move(first);
    for (std::size_t count = 1;; ++count) {
      if constexpr (internal::kIsWord<T>) {
        count += internal::read_words(*endpoint_.channel, values.data() + count, sizeof(T),
                                      values.size() - count);
      }
      // An exception would lose the count of those before.
      if (!std::is_nothrow_move_constructible_v<T> || !std::is_nothrow_move_assignable_v<T>) {
        return count;
      }
      std::optional<T> more = count < values.size() ? try_read() : std::nullopt;
      if (!more) return count;
      values[count] = *std::move(more);
    }
  }

  internal::Endpoint<internal::kRead> endpoint_;
};

// The writing end of a channel. A value passed as an rvalue is moved from only if the write
// succeeds, and must live until it finishes, as a temporary in the `co_await` expression does.
template <typename T>
class Out {
 public:
  using value_type = T;

  // `co_await` returns when a reader or the buffer has the value. If no reader can ever come the
  // fibre is blocked: it is destroyed.
  auto write(T&& value WEFT_LIFETIME_BOUND) const { return operation<false, false>(value); }
  auto write(const T& value) const { return operation<false, true>(value); }

  // As `write`, but gives `bool`, which is false if no reader can ever come.
  auto offer(T&& value WEFT_LIFETIME_BOUND) const { return operation<true, false>(value); }
  auto offer(const T& value) const { return operation<true, true>(value); }

  // Writes only if that needs no waiting, and says whether it did. Any thread may call this.
  [[nodiscard]] bool try_write(T&& value) const {
    return send(internal::try_transfer, offer(std::move(value)));
  }
  [[nodiscard]] bool try_write(const T& value) const {
    return send(internal::try_transfer, offer(value));
  }

  // As `offer`, for a thread that is not running fibres. On a worker it throws UsageError.
  bool blocking_write(T&& value) const {
    return send(internal::blocking_transfer, offer(std::move(value)));
  }
  bool blocking_write(const T& value) const {
    return send(internal::blocking_transfer, offer(value));
  }

  // `co_await` is `write` of each of `values`, a contiguous range, which with the endpoint must
  // outlive the wait. It copies them; or moves them, if they cannot be copied or are in a container
  // that is an rvalue. Values of up to 8 bytes go into a buffer under one lock. Other writers'
  // values may come between.
  //
  // It can be cancelled between two values. `written` always has how many have gone, so that you
  // can go on from there.
  template <internal::ValuesOf<T> R>
  Task<> write_many(R&& values WEFT_LIFETIME_BOUND,
                    std::size_t* written = nullptr) const WEFT_LIFETIME_BOUND {
    if (written != nullptr) *written = 0;
    return write_each(internal::to_write<T>(std::forward<R>(values)), written);
  }

  // The same, for a thread that is not running fibres. It gives how many were written, which is all
  // of them unless no reader can ever come.
  template <internal::ValuesOf<T> R>
  std::size_t blocking_write_many(R&& values) const {
    const auto all = internal::to_write<T>(std::forward<R>(values));
    std::size_t count = 0;
    while (count < all.size() && blocking_write(std::move(all[count]))) {
      count += 1 + write_at_once(all.subspan(count + 1));
    }
    return count;
  }

  // Whether no reader can ever come. After a failed `try_write`, it tells "never" from "not now".
  bool ended() const { return internal::is_over(*endpoint_.checked(), internal::kWrite); }

  // As for `In`.
  std::size_t size() const { return internal::buffered_count(*endpoint_.checked()); }
  std::size_t capacity() const { return internal::capacity_of(*endpoint_.checked()); }

  // Forgets the channel, and records why for `In::status`. Throws `std::invalid_argument` for OK.
  void fail(const absl::Status& status) {
    endpoint_.checked();
    internal::fail_endpoint(endpoint_, status);
  }

  // See `In::allow_cycle`.
  void allow_cycle() const { internal::allow_cycle(*endpoint_.checked()); }

  // Forgets the channel.
  void reset() noexcept { endpoint_.reset(); }

  explicit operator bool() const noexcept { return endpoint_.channel != nullptr; }

 private:
  friend internal::EndpointAccess;

  template <bool kSoft, bool kCopy, typename V>
  auto operation(V& value) const {
    static_assert(!kCopy || std::is_copy_constructible_v<T>,
                  "This value cannot be copied: write std::move(value).");
    constexpr bool kHoldsCopy = kCopy || internal::kIsWord<T>;
    return internal::WriteOperation<T, kSoft, kHoldsCopy>(endpoint_.checked(), value);
  }

  // `V` is const for values that are to be copied.
  template <typename V>
  Task<> write_each(std::span<V> values, std::size_t* written) const {
    for (std::size_t count = 0; count < values.size();) {
      co_await write(std::move(values[count]));
      count += 1 + write_at_once(values.subspan(count + 1));
      if (written != nullptr) *written = count;
    }
  }

  template <typename V>
  std::size_t write_at_once([[maybe_unused]] std::span<V> values) const {
    if constexpr (internal::kIsWord<T>) {
      return internal::write_words(*endpoint_.channel, values.data(), sizeof(T), values.size());
    } else {
      return 0;
    }
  }

  template <typename Operation>
  static bool send(bool (*transfer)(internal::Waiter&, const internal::ValueOps*),
                   Operation&& operation) {
    return transfer(operation.prepare(), internal::value_ops<T>());
  }

  internal::Endpoint<internal::kWrite> endpoint_;
};

// The two ends of a channel, as `channel` gives them.
template <typename T>
struct Channel {
  In<T> in;    // The end that reads.
  Out<T> out;  // The end that writes.
};

// A new channel that buffers up to `capacity` values. With 0, a writer waits for its reader.
// Buffered values outlive their writers, and are destroyed with the last reader.
template <typename T>
[[nodiscard]] Channel<T> channel(std::size_t capacity = 0,
                                 std::source_location site = std::source_location::current()) {
  static_assert(std::is_object_v<T> && !std::is_const_v<T> && std::is_move_constructible_v<T>,
                "A channel's values must be movable objects: not void, const or references.");
  Channel<T> result;
  internal::open_channel(internal::EndpointAccess::of(result.in),
                         internal::EndpointAccess::of(result.out), capacity,
                         internal::value_ops<T>(), site);
  return result;
}

namespace internal {

template <typename T>
inline constexpr bool kHoldsEndpoint<In<T>> = true;
template <typename T>
inline constexpr bool kHoldsEndpoint<Out<T>> = true;
template <typename T>
inline constexpr bool kHoldsEndpoint<Channel<T>> = true;

}  // namespace internal
}  // namespace weft
