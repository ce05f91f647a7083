// tls_echo serve CERTIFICATE KEY [PORT]
// tls_echo ask HOST PORT [AUTHORITY]
//
// A TLS server on 127.0.0.1 that sends each client back what it sends; and a client, which sends
// its standard input and prints the reply.
#include <array>
#include <cstdlib>
#include <iostream>
#include <string>
#include <vector>

#include "weft/tls/tls.h"
#include "weft/weft.h"

namespace {

using weft::io::Stream;
namespace chips = weft::chips;

weft::Task<absl::Status> echo(weft::tls::Server tls, Stream socket) {
  const absl::StatusOr<Stream> client = co_await tls.handshake(std::move(socket));
  if (!client.ok()) co_return client.status();
  std::array<char, 4096> buffer;
  for (;;) {
    const absl::StatusOr<std::size_t> count = co_await client->read(buffer);
    if (!count.ok() || *count == 0) co_return count.status();
    const absl::Status written = co_await client->write({buffer.data(), *count});
    if (!written.ok()) co_return written;
  }
}

weft::Task<> serve_client(weft::tls::Server tls, Stream socket) {
  const absl::Status status = co_await echo(std::move(tls), std::move(socket));
  if (!status.ok()) std::cerr << status.ToString() + '\n';
}

absl::Status serve(const weft::tls::Options& options, int port) {
  const absl::StatusOr<weft::tls::Server> tls = weft::tls::Server::make(options);
  if (!tls.ok()) return tls.status();
  const absl::StatusOr<weft::io::Listener> listener = weft::io::listen_tcp("127.0.0.1", port);
  if (!listener.ok()) return listener.status();
  std::cout << "listening on " << listener->address() << '\n' << std::flush;
  weft::Pool pool({.strict = true});
  pool.spawn(chips::connections(*listener) | chips::procedure([&](Stream socket) {
               weft::spawn(serve_client(*tls, std::move(socket)));
             }));
  return pool.wait();
}

weft::Task<> send_input(Stream input, Stream server) {
  co_await (chips::read_chunks(std::move(input)) | chips::write_chunks(server));
  if (absl::Status ended = server.close_write(); !ended.ok()) throw weft::StatusError(ended);
}

weft::Task<absl::Status> ask(weft::tls::Options options, std::string host, int port) {
  const absl::StatusOr<weft::tls::Client> tls = weft::tls::Client::make(options);
  if (!tls.ok()) co_return tls.status();
  const std::array streams = {weft::io::standard_input(), weft::io::standard_output(),
                              co_await tls->connect(std::move(host), port)};
  for (const absl::StatusOr<Stream>& stream : streams) {
    if (!stream.ok()) co_return stream.status();
  }
  const auto& [input, output, server] = streams;
  co_await weft::when_all(send_input(*input, *server),
                          chips::read_chunks(*server) | chips::write_chunks(*output));
  co_return absl::OkStatus();
}

}  // namespace

int main(int argc, char** argv) {
  std::vector<std::string> words(argv + 1, argv + argc);
  const bool fits = words.size() == 3 || words.size() == 4;
  words.resize(4);
  absl::Status status;
  if (fits && words[0] == "serve") {
    status =
        serve({.certificate_file = words[1], .key_file = words[2]}, std::atoi(words[3].c_str()));
  } else if (fits && words[0] == "ask") {
    status =
        weft::sync_wait(ask({.authority_file = words[3]}, words[1], std::atoi(words[2].c_str())));
  } else {
    std::cerr << "usage: tls_echo serve CERTIFICATE KEY [PORT]\n       tls_echo ask HOST PORT "
                 "[AUTHORITY]\n";
    return 2;
  }
  if (!status.ok()) std::cerr << status << '\n';
  return status.ok() ? 0 : 1;
}
