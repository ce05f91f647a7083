// A line server on loopback, with clients that finish, stall, vanish and reset, and servers that
// are shut down under them. Every finished client gets the right reply, and after each round the
// descriptors are all closed and the heap has not grown.
#include <malloc.h>
#include <sys/socket.h>

#include <chrono>
#include <filesystem>
#include <iterator>
#include <string>

#include "stress/driver.h"
#include "weft/weft.h"

extern "C" [[gnu::weak]] std::size_t __sanitizer_get_current_allocated_bytes();

namespace stress {
namespace {

using namespace std::chrono_literals;
using weft::Task;
using weft::io::Stream;
namespace chips = weft::chips;

Task<> count_lines(Stream client, weft::Duration patience) {
  const auto counting =
      chips::read_lines(client) | chips::fold(0, [](int n, const std::string&) { return n + 1; }) |
      chips::function([](int n) { return std::to_string(n); }) | chips::write_lines(client);
  (co_await weft::scope(counting, {.timeout = patience})).IgnoreError();
}

Task<> client(int port, std::uint64_t seed, bool server_stays) {
  Random random(seed);
  const absl::StatusOr<Stream> stream = co_await weft::io::connect_tcp("127.0.0.1", port);
  check(stream.ok() || !server_stays, "a connection was refused");
  if (!stream.ok()) co_return;
  const int lines = random.below(20);
  for (int i = 0; i < lines; ++i) {
    const std::string line =
        std::string(random.one_in(20) ? 100'000 : random.below(100), 'x') + "\n";
    (co_await stream->write(line)).IgnoreError();
    if (random.one_in(8)) co_await weft::sleep_for(random.below(1000) * 1us);
  }
  // A reset leaves no port in TIME_WAIT, so a long soak does not run out of them.
  const linger abort{1, 0};
  setsockopt(stream->fd(), SOL_SOCKET, SO_LINGER, &abort, sizeof(abort));
  if (random.one_in(3)) co_return;
  if (random.one_in(3)) {
    const auto stall = [&]() -> Task<> { (co_await stream->read_chunk()).IgnoreError(); };
    co_return (co_await weft::scope(stall, {.timeout = 2ms})).IgnoreError();
  }
  stream->close_write().IgnoreError();
  const absl::StatusOr<std::string> reply = co_await stream->read_chunk();
  if (server_stays) check(reply.ok() && *reply == std::to_string(lines) + "\n", "a reply is wrong");
}

void serve_clients(Random& random) {
  const bool server_stays = !random.one_in(3);
  weft::Pool server({.threads = some_workers(random)});
  weft::Pool clients({.threads = some_workers(random)});
  absl::StatusOr<weft::io::Listener> listener = weft::io::listen_tcp("127.0.0.1", 0);
  check(listener.ok(), "cannot listen");
  const int port = listener->port();
  const weft::Duration patience = server_stays ? weft::Duration::infinite() : 3ms;
  server.spawn(chips::connections(*std::move(listener), {.max_open = random.between(1, 40),
                                                         .stop_token = server.stop_token()}) |
               chips::procedure(
                   [=](Stream stream) { weft::spawn(count_lines(std::move(stream), patience)); }));
  for (int count = random.between(1, 40); count > 0; --count) {
    clients.spawn(client(port, random.seed(), server_stays));
  }
  if (!server_stays) server.shutdown(random.below(5000) * 1us).IgnoreError();
  check(clients.wait().ok(), "a client failed");
  if (server_stays) check(server.shutdown(30s).ok(), "the server did not drain");
}

std::ptrdiff_t open_descriptors() {
  return std::distance(std::filesystem::directory_iterator("/proc/self/fd"), {});
}

std::size_t heap_bytes() {
  return __sanitizer_get_current_allocated_bytes != nullptr
             ? __sanitizer_get_current_allocated_bytes()
             : mallinfo2().uordblks;
}

void round(Random& random) {
  // Each thread keeps a record and some buffers, and the collector may be in a pass.
  constexpr std::size_t kSlack = 4 << 20;
  static const std::ptrdiff_t kDescriptors = open_descriptors();
  serve_clients(random);
  check(open_descriptors() == kDescriptors, "a descriptor was left open");
  static const std::size_t kHeap = heap_bytes();
  check(heap_bytes() < kHeap + kSlack, "the heap has grown");
}

}  // namespace
}  // namespace stress

int main(int argc, char** argv) { return stress::run_rounds(argc, argv, stress::round); }
