// OpenSSL's settings for one side.
#pragma once

#include <openssl/ssl.h>

#include <memory>
#include <string>

#include "weft/tls/tls.h"

namespace weft::internal {

struct TlsContext {
  static absl::StatusOr<std::shared_ptr<const TlsContext>> make(const tls::Options& options,
                                                                bool is_server);

  std::unique_ptr<SSL_CTX, decltype(&SSL_CTX_free)> settings{nullptr, SSL_CTX_free};
  std::string protocols;  // Each after its length, as they are sent.
  Duration handshake_timeout = Duration::infinite();
};

// The reason of the first of the calling thread's OpenSSL errors, which it clears.
std::string take_openssl_error();

}  // namespace weft::internal
