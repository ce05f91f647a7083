#include "runtime/tls/context.h"

#include <fcntl.h>
#include <openssl/err.h>
#include <unistd.h>

#include <cerrno>
#include <mutex>
#include <system_error>

#include "runtime/io/descriptor.h"

namespace weft::internal {
namespace {

// OpenSSL would otherwise free its own state at exit, while the fibres of a global pool still use
// it. Only the first call can say so, and this is before any static object is constructed.
[[gnu::constructor(102)]] void keep_openssl_at_exit() {
  OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, nullptr);
}

const unsigned char* bytes_of(const std::string& text) {
  return reinterpret_cast<const unsigned char*>(text.data());
}

int choose_protocol(SSL* /*session*/, const unsigned char** chosen, unsigned char* length,
                    const unsigned char* offered, unsigned offered_length, void* context) {
  const std::string& own = static_cast<const TlsContext*>(context)->protocols;
  const int found = SSL_select_next_proto(const_cast<unsigned char**>(chosen), length,
                                          bytes_of(own), own.size(), offered, offered_length);
  return found == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_ALERT_FATAL;
}

template <typename Load>
absl::Status load(const char* what, const std::string& path, Load from) {
  const std::string action = std::string("use the ") + what + " in";
  if (path.find('\0') != std::string::npos) return system_error(EINVAL, action, path);
  if (faccessat(AT_FDCWD, path.c_str(), R_OK, AT_EACCESS) != 0)
    return system_error(errno, action, path);
  if (from(path.c_str()) == 1) return absl::OkStatus();
  return absl::InvalidArgumentError("cannot " + action + " " + path + ": " + take_openssl_error());
}

absl::Status load_identity(SSL_CTX* settings, const tls::Options& options) {
  if (options.certificate_file.empty() || options.key_file.empty()) {
    return absl::InvalidArgumentError("weft: TLS needs both a certificate_file and a key_file");
  }
  // The default would ask on the terminal.
  SSL_CTX_set_default_passwd_cb(settings, [](char*, int, int, void*) { return -1; });
  absl::Status status = load("certificate", options.certificate_file, [&](const char* path) {
    return SSL_CTX_use_certificate_chain_file(settings, path);
  });
  if (!status.ok()) return status;
  return load("key", options.key_file, [&](const char* path) {
    return SSL_CTX_use_PrivateKey_file(settings, path, SSL_FILETYPE_PEM) == 1
               ? SSL_CTX_check_private_key(settings)
               : 0;
  });
}

absl::Status load_trust(SSL_CTX* settings, const tls::Options& options, bool is_server) {
  if (is_server && options.insecure) {
    return absl::InvalidArgumentError("weft: tls::Options::insecure is only for a client");
  }
  if (options.insecure || (is_server && options.authority_file.empty())) return absl::OkStatus();
  SSL_CTX_set_verify(settings, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  if (options.authority_file.empty()) {
    SSL_CTX_set_default_verify_paths(settings);
    return absl::OkStatus();
  }
  return load("authorities", options.authority_file, [&](const char* path) {
    return SSL_CTX_load_verify_locations(settings, path, nullptr);
  });
}

}  // namespace

std::string take_openssl_error() {
  const unsigned long error = ERR_get_error();
  ERR_clear_error();
  if (ERR_SYSTEM_ERROR(error)) return std::generic_category().message(ERR_GET_REASON(error));
  const char* reason = ERR_reason_error_string(error);
  return reason != nullptr ? reason : "OpenSSL gave no reason";
}

absl::StatusOr<std::shared_ptr<const TlsContext>> TlsContext::make(const tls::Options& options,
                                                                   bool is_server) {
  ERR_clear_error();
  auto context = std::make_shared<TlsContext>();
  context->handshake_timeout = options.handshake_timeout;
  for (const std::string& name : options.protocols) {
    if (name.empty() || name.size() > 255) {
      return absl::InvalidArgumentError("weft: a TLS protocol's name must be 1 to 255 bytes");
    }
    context->protocols.append(1, static_cast<char>(name.size())).append(name);
  }
  // Newer versions of OpenSSL fill a table of names as the first contexts are made, and read it
  // with no lock. ThreadSanitizer cannot see how that is ordered, and would report it in users'
  // programs.
  static std::mutex one_at_a_time;
  const std::lock_guard hold(one_at_a_time);
  context->settings.reset(SSL_CTX_new(is_server ? TLS_server_method() : TLS_client_method()));
  SSL_CTX* const settings = context->settings.get();
  if (settings == nullptr) return absl::InternalError("cannot start TLS: " + take_openssl_error());
  if (SSL_CTX_get_min_proto_version(settings) < TLS1_2_VERSION) {
    SSL_CTX_set_min_proto_version(settings, TLS1_2_VERSION);
  }
  // With no renegotiation, a write never has to read. Sessions are not resumed, so a client that
  // only writes is sent nothing that would reset its connection when it closes.
  SSL_CTX_set_options(settings, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
  SSL_CTX_set_session_cache_mode(settings, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(settings, 0);
  SSL_CTX_set_mode(settings, SSL_MODE_RELEASE_BUFFERS);
  SSL_CTX_set_read_ahead(settings, 1);
  if (!context->protocols.empty()) {
    SSL_CTX_set_alpn_protos(settings, bytes_of(context->protocols), context->protocols.size());
    SSL_CTX_set_alpn_select_cb(settings, choose_protocol, context.get());
  }
  absl::Status status = load_trust(settings, options, is_server);
  if (is_server || !options.certificate_file.empty() || !options.key_file.empty()) {
    status.Update(load_identity(settings, options));
  }
  if (!status.ok()) return status;
  if (options.configure) options.configure(settings);
  return context;
}

}  // namespace weft::internal
