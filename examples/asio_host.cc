// Weft beside Boost.Asio. The host's event loop owns the sockets. A fibre reads and writes one of
// them through a completion token, and an Asio coroutine awaits a task on the pool.
#include <cctype>
#include <iostream>
#include <string>
#include <utility>

// Boost 1.74 does not know that this compiler has standard coroutines.
#include <boost/version.hpp>
#if BOOST_VERSION < 108000
#define BOOST_ASIO_HAS_CO_AWAIT 1
#define BOOST_ASIO_HAS_STD_COROUTINE 1
#endif

#include <boost/asio/co_spawn.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/local/connect_pair.hpp>
#include <boost/asio/local/stream_protocol.hpp>
#include <boost/asio/read.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <boost/asio/write.hpp>

#include "weft/asio/asio.h"
#include "weft/core/core.h"

namespace {

namespace net = boost::asio;
using namespace std::chrono_literals;
using Socket = net::local::stream_protocol::socket;

weft::Task<std::string> shout(std::string word) {
  for (char& c : word) c = static_cast<char>(std::toupper(static_cast<unsigned char>(c)));
  co_return word;
}

// Fibres use the host's socket. The buffers may be in their frames, even if they are cancelled.
weft::Task<int> answer(Socket& socket) {
  std::string request(8, '\0');
  const auto [error, size] =
      co_await net::async_read(socket, net::buffer(request), weft::asio::use_task(socket));
  if (error) throw boost::system::system_error(error);
  const auto [left, right] =
      co_await weft::when_all(shout(request.substr(0, 4)), shout(request.substr(4)));
  const std::string reply = left + ' ' + right;
  const auto [failure, sent] =
      co_await net::async_write(socket, net::buffer(reply), weft::asio::use_task(socket));
  if (failure) throw boost::system::system_error(failure);
  co_return static_cast<int>(sent);
}

// The host's coroutine awaits fibres, and is resumed on its own thread.
net::awaitable<void> converse(weft::Pool& pool, Socket& client, Socket& server) {
  const std::string request = "warpweft";
  co_await net::async_write(client, net::buffer(request), net::use_awaitable);
  const absl::StatusOr<int> size =
      co_await weft::asio::async_run(pool, answer(server), net::use_awaitable);
  std::string reply(size.value(), '\0');
  co_await net::async_read(client, net::buffer(reply), net::use_awaitable);
  std::cout << reply << '\n';

  // Half a request, so the fibre is cancelled in the middle of its read.
  co_await net::async_write(client, net::buffer(request, 4), net::use_awaitable);
  const absl::StatusOr<int> late =
      co_await weft::asio::async_run(pool, answer(server), {.timeout = 50ms}, net::use_awaitable);
  std::cout << late.status().code() << ": " << late.status().message() << '\n';
}

}  // namespace

int main() try {
  net::io_context loop;
  Socket client(loop);
  Socket server(loop);
  net::local::connect_pair(client, server);
  weft::Pool pool;
  net::co_spawn(loop, converse(pool, client, server), [](const std::exception_ptr& error) {
    if (error) std::rethrow_exception(error);
  });
  loop.run();
  return pool.wait().ok() ? 0 : 1;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
