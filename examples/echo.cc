// echo [PORT]
//
// The smallest server: it sends each client back what it sends, on 127.0.0.1.
#include <array>
#include <cstdlib>
#include <iostream>

#include "weft/weft.h"

namespace {

weft::Task<> echo(weft::io::Stream client) {
  std::array<char, 4096> buffer;
  for (;;) {
    const absl::StatusOr<std::size_t> count = co_await client.read(buffer);
    if (!count.ok() || *count == 0) co_return;
    const absl::Status written = co_await client.write({buffer.data(), *count});
    if (!written.ok()) co_return;
  }
}

absl::Status serve(int port) {
  const absl::StatusOr<weft::io::Listener> listener = weft::io::listen_tcp("127.0.0.1", port);
  if (!listener.ok()) return listener.status();
  std::cout << "listening on " << listener->address() << '\n' << std::flush;
  weft::Pool pool({.strict = true});
  pool.spawn(weft::chips::connections(*listener) |
             weft::chips::procedure(
                 [](weft::io::Stream client) { weft::spawn(echo(std::move(client))); }));
  return pool.wait();
}

}  // namespace

int main(int argc, char** argv) {
  std::cerr << serve(argc > 1 ? std::atoi(argv[1]) : 0) << '\n';
  return 1;
}
