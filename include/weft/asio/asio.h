// Boost.Asio, in both directions. It is only a header, and nothing else in Weft includes it.
//
//   auto [error, count] = co_await socket.async_read_some(buffer, weft::asio::use_task(socket));
//   absl::StatusOr<int> n = co_await weft::asio::async_run(pool, count(), net::use_awaitable);
#pragma once

#include <chrono>
#include <exception>
#include <memory>
#include <optional>
#include <source_location>
#include <stop_token>
#include <tuple>
#include <type_traits>
#include <utility>

// Boost 1.74 uses <utility> without including it.
#include <boost/asio/associated_executor.hpp>
#include <boost/asio/async_result.hpp>
#include <boost/asio/error.hpp>
#include <boost/asio/execution/outstanding_work.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/prefer.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/strand.hpp>
// Cancellation slots came with Boost 1.77.
#if __has_include(<boost/asio/associated_cancellation_slot.hpp>)
#include <boost/asio/associated_cancellation_slot.hpp>
#define WEFT_ASIO_HAS_SLOTS 1
#endif

#include "weft/core/internal/latch.h"
#include "weft/core/pool.h"

namespace weft {
namespace internal {

template <typename Object>
struct UseTask {
  Object* object;
};

// One operation. Everything that touches the object is done in a strand of its executor.
template <typename Object, typename Values>
class AsioCall : public std::enable_shared_from_this<AsioCall<Object, Values>> {
 public:
  explicit AsioCall(Object& object)
      : object_(object), executor_(boost::asio::make_strand(object.get_executor())) {}

  // It keeps the fibre, and so the object, until it is called or destroyed.
  struct Handler {
    using executor_type =
        boost::asio::strand<std::decay_t<decltype(std::declval<Object&>().get_executor())>>;
    executor_type get_executor() const noexcept { return call->executor_; }

    template <typename... Given>
    void operator()(Given&&... given) {
      const std::shared_ptr<void> last = std::move(ticket);
      call->pending_ = false;
      call->took_effect = !(is_aborted(given) || ...) || (is_progress(given) || ...);
      call->values.emplace(std::forward<Given>(given)...);
    }

    std::shared_ptr<AsioCall> call;
    std::shared_ptr<void> ticket;
  };

  template <typename Begin>
  void start(Begin& begin, std::shared_ptr<void> ticket) {
    boost::asio::post(
        executor_, [self = this->shared_from_this(), &begin, ticket = std::move(ticket)]() mutable {
          const std::shared_ptr<void> held = std::move(ticket);
          if (self->cancelled_) return;
          self->ticket_ = held;
          self->pending_ = true;
          try {
            begin(Handler{self, held});
          } catch (...) {
            self->error = std::current_exception();
          }
        });
  }

  void hurry() {
    boost::asio::post(executor_, [self = this->shared_from_this()] { self->cancel(); });
  }

  std::optional<Values> values;
  bool took_effect = false;
  std::exception_ptr error;

 private:
  template <typename Given>
  static bool is_aborted([[maybe_unused]] const Given& given) {
    if constexpr (std::is_same_v<Given, boost::system::error_code>) {
      return given == boost::asio::error::operation_aborted;
    } else {
      return false;
    }
  }

  template <typename Given>
  static bool is_progress([[maybe_unused]] const Given& given) {
    if constexpr (std::is_same_v<Given, std::size_t>) {
      return given > 0;
    } else {
      return false;
    }
  }

  // An operation of several steps may be between two, and miss it. So it tries until that has
  // ended.
  void cancel() {
    cancelled_ = true;
    const std::shared_ptr<void> held = pending_ ? ticket_.lock() : nullptr;
    if (held == nullptr) return;
    try {
      object_.cancel();
    } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): it has been closed.
    }
    auto timer =
        std::make_shared<boost::asio::steady_timer>(executor_, std::chrono::milliseconds(1));
    timer->async_wait([self = this->shared_from_this(), timer](auto /*error*/) { self->cancel(); });
  }

  Object& object_;
  const typename Handler::executor_type executor_;
  std::weak_ptr<void> ticket_;
  bool pending_ = false;
  bool cancelled_ = false;
};

template <typename... Values>
struct AsioResult {
  using Type = std::tuple<Values...>;
};
template <typename Value>
struct AsioResult<Value> {
  using Type = Value;
};

template <typename Result, typename Object, typename Begin>
Task<Result> await_asio(Object* object, Begin begin) {
  const auto call = std::make_shared<AsioCall<Object, Result>>(*object);
  co_await await_ticket(
      [&](std::shared_ptr<void> ticket) { call->start(begin, std::move(ticket)); },
      [&] { call->hurry(); }, [&] { return call->took_effect; }, "an Asio operation");
  if (call->error) std::rethrow_exception(std::exchange(call->error, nullptr));
  if (!call->values) {
    throw StatusError(absl::CancelledError("weft: Asio destroyed the operation before it ended"));
  }
  co_return *std::move(call->values);
}

// Lets a terminal cancellation through the handler's slot stop the task, as the caller's own token
// does. It gives what must be called before the handler is.
template <typename Handler>
auto follow_slot([[maybe_unused]] const Handler& handler, [[maybe_unused]] ScopeOptions& options) {
#ifdef WEFT_ASIO_HAS_SLOTS
  namespace net = boost::asio;
  auto slot = net::get_associated_cancellation_slot(handler);
  struct Cancel {
    struct Request {
      void operator()() const { std::stop_source(source).request_stop(); }
      std::stop_source source;
    };
    explicit Cancel(const std::stop_token& callers) : follow(callers, request) {}
    void operator()(net::cancellation_type type) const {
      if ((type & net::cancellation_type::terminal) != net::cancellation_type::none) request();
    }
    Request request;
    std::stop_callback<Request> follow;
  };
  if (slot.is_connected()) {
    options.stop_token =
        slot.template emplace<Cancel>(options.stop_token).request.source.get_token();
  }
  return [slot]() mutable { slot.clear(); };
#else
  return [] {};
#endif
}

}  // namespace internal

namespace asio {

// A completion token that makes an operation on `object` (a socket, a timer, or whatever has
// `get_executor` and `cancel`) a `Task`. That gives the handler's arguments as a tuple, or the
// argument itself if there is one. For a layered stream, pass its `lowest_layer()`.
//
// The operation starts on the object's executor, which must be running, and the fibre resumes on
// its own pool. If the fibre is cancelled, `object.cancel()` is called there, which ends the
// object's other operations too. The fibre is destroyed only after the handler, so the operation
// may use its buffers. If the operation finished or moved any bytes, the fibre gets that result.
template <typename Object>
internal::UseTask<Object> use_task(Object& object) {
  return {&object};
}

// Runs `task` on `pool` as an Asio operation, for any completion token. The handler is called once,
// on its own executor, with what `attempt(task, options)` gives. From Boost 1.77, a terminal
// cancellation through its slot cancels the task, as when it loses a `||`.
template <typename T, typename Token>
auto async_run(Pool& pool, Task<T> task, ScopeOptions options, Token&& token,
               std::source_location site = std::source_location::current()) {
  namespace net = boost::asio;
  using Result = typename internal::Result<Task<T>>::Type;
  const auto begin = [&pool, site](auto handler, Task<T> work, ScopeOptions limits) {
    auto home = net::prefer(net::get_associated_executor(handler),
                            net::execution::outstanding_work.tracked);
    auto leave_slot = internal::follow_slot(handler, limits);
    auto done = [home = std::move(home), leave_slot,
                 handler = std::move(handler)](Result result) mutable {
      net::post(home,
                [leave_slot, handler = std::move(handler), result = std::move(result)]() mutable {
                  leave_slot();
                  std::move(handler)(std::move(result));
                });
    };
    pool.submit(std::move(work), std::move(done), std::move(limits), site);
  };
  std::decay_t<Token> own = std::forward<Token>(token);  // Boost 1.83 cannot take a const binder.
  return net::async_initiate<std::decay_t<Token>, void(Result)>(begin, own, std::move(task),
                                                                std::move(options));
}

template <typename T, typename Token>
auto async_run(Pool& pool, Task<T> task, Token&& token,
               std::source_location site = std::source_location::current()) {
  return async_run(pool, std::move(task), ScopeOptions(), std::forward<Token>(token), site);
}

}  // namespace asio
}  // namespace weft

template <typename Object, typename... Values>
class boost::asio::async_result<weft::internal::UseTask<Object>, void(Values...)> {
  using Result = typename weft::internal::AsioResult<std::decay_t<Values>...>::Type;

 public:
  using return_type = weft::Task<Result>;

  template <typename Initiation, typename... Arguments>
  static return_type initiate(Initiation initiation, weft::internal::UseTask<Object> token,
                              Arguments... arguments) {
    return weft::internal::await_asio<Result>(
        token.object, [initiation = std::move(initiation),
                       ... arguments = std::move(arguments)](auto handler) mutable {
          std::move(initiation)(std::move(handler), std::move(arguments)...);
        });
  }
};
