// One OpenSSL session on a socket.
//
// OpenSSL reads the socket itself, but writes into a string, which is sent from there. So a read
// can only wait for input and a write only for room, and one that is cancelled leaves no half
// record.
#pragma once

#include <memory>
#include <mutex>
#include <string>

#include "runtime/io/descriptor.h"
#include "runtime/tls/context.h"

namespace weft::internal {

class TlsConnection final : public Cipher {
 public:
  // `host` is null for a server. Throws std::bad_alloc.
  TlsConnection(std::shared_ptr<const TlsContext> context, Descriptor& socket,
                const std::string* host);

  // Gives 0 when it is done. Whatever it gives, there may be something to flush.
  long shake_hands(std::uint32_t seen);
  // Every later call fails so.
  void abandon(const absl::Status& why);
  tls::Session session();

  long read(std::span<char> buffer, std::uint32_t seen) override;
  bool can_read(std::uint32_t seen) override;
  long write(std::string_view bytes) override;
  long flush() override;
  long end() override;
  std::size_t closing_bytes() override;
  std::string take_unsent() override;
  absl::Status failure() override;

 private:
  static BIO_METHOD* transport();

  // These need the mutex.
  template <typename Call>
  long attempt(std::uint32_t seen, Call call);
  long fail();
  long send_unsent();
  void announce(std::unique_lock<std::mutex> hold);

  const std::shared_ptr<const TlsContext> context_;
  Descriptor& socket_;

  // Guards the rest. Nothing waits under it.
  std::mutex mutex_;
  std::unique_ptr<SSL, decltype(&SSL_free)> ssl_;
  std::string unsent_;
  std::uint32_t seen_ = 0;
  long last_read_ = -1;  // As the socket gave it.
  absl::Status failure_;
  bool established_ = false;
  bool has_read_ = false;  // From the socket, in the last call.
  std::size_t closing_bytes_ = 0;
};

}  // namespace weft::internal
