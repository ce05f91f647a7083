#include "runtime/tls/connection.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <new>
#include <system_error>
#include <utility>

#include "runtime/io/calls.h"

namespace weft::internal {

BIO_METHOD* TlsConnection::transport() {
  static BIO_METHOD* const kMethod = [] {
    BIO_METHOD* const method = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "weft");
    if (method == nullptr) throw std::bad_alloc();
    BIO_meth_set_read(method, [](BIO* bio, char* buffer, int size) {
      auto& self = *static_cast<TlsConnection*>(BIO_get_data(bio));
      self.last_read_ =
          read_plainly(self.socket_, {buffer, static_cast<std::size_t>(size)}, self.seen_);
      self.has_read_ = self.has_read_ || self.last_read_ > 0;
      BIO_clear_retry_flags(bio);
      if (self.last_read_ == -EAGAIN) BIO_set_retry_read(bio);
      return static_cast<int>(std::max(self.last_read_, -1L));
    });
    BIO_meth_set_write(method, [](BIO* bio, const char* bytes, int size) {
      try {
        static_cast<TlsConnection*>(BIO_get_data(bio))->unsent_.append(bytes, size);
        return size;
      } catch (const std::bad_alloc&) {
        return -1;
      }
    });
    BIO_meth_set_ctrl(method, [](BIO* /*bio*/, int command, long /*number*/, void* /*pointer*/) {
      return command == BIO_CTRL_FLUSH ? 1L : 0L;
    });
    return method;
  }();
  return kMethod;
}

TlsConnection::TlsConnection(std::shared_ptr<const TlsContext> context, Descriptor& socket,
                             const std::string* host)
    : context_(std::move(context)),
      socket_(socket),
      ssl_(SSL_new(context_->settings.get()), SSL_free) {
  SSL* const ssl = ssl_.get();
  BIO* const bio = ssl != nullptr ? BIO_new(transport()) : nullptr;
  if (bio == nullptr) throw std::bad_alloc();
  BIO_set_data(bio, this);
  BIO_set_init(bio, 1);
  SSL_set_bio(ssl, bio, bio);
  if (host == nullptr) {
    SSL_set_accept_state(ssl);
    return;
  }
  SSL_set_connect_state(ssl);
  SSL_set_hostflags(ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
  // RFC 6066 lets only a name be sent, and without its last dot.
  if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host->c_str()) == 1) return;
  const std::string name = host->substr(0, host->size() - (host->ends_with('.') ? 1 : 0));
  if (name.empty() || SSL_set1_host(ssl, name.c_str()) != 1 ||
      SSL_set_tlsext_host_name(ssl, name.c_str()) != 1) {
    failure_ = absl::InvalidArgumentError("that cannot be the name of a host");
  }
}

// `call` gives what SSL_read does.
template <typename Call>
long TlsConnection::attempt(std::uint32_t seen, Call call) {
  if (!failure_.ok()) return -EPROTO;
  if (socket_.closed()) return -EBADF;
  seen_ = seen;
  last_read_ = -EAGAIN;
  has_read_ = false;
  if (ERR_peek_error() != 0) ERR_clear_error();  // Another's error would be taken for this call's.
  const int result = call(ssl_.get());
  if (result > 0) return result;
  const int error = SSL_get_error(ssl_.get(), result);
  if (error == SSL_ERROR_WANT_READ) return -EAGAIN;
  return error == SSL_ERROR_ZERO_RETURN ? 0 : fail();
}

long TlsConnection::fail() {
  // What a failure of the cryptography caused comes after it in the queue.
  const unsigned long last = ERR_peek_last_error();
  const int reason = ERR_GET_LIB(last) == ERR_LIB_SSL ? ERR_GET_REASON(last) : 0;
  const std::string words = take_openssl_error();
  if (last_read_ == 0) {
    failure_ = absl::DataLossError(
        "the connection ended without TLS's closing message, so the stream may be cut short");
  } else if (last_read_ < 0 && last_read_ != -EAGAIN) {
    const int number = static_cast<int>(-last_read_);
    failure_ = {system_error(number, "", "").code(), std::generic_category().message(number)};
  } else if (reason == SSL_R_CERTIFICATE_VERIFY_FAILED) {
    failure_ = absl::UnauthenticatedError(
        std::string("its certificate is refused: ") +
        X509_verify_cert_error_string(SSL_get_verify_result(ssl_.get())));
  } else if (reason == SSL_R_BAD_SIGNATURE) {
    failure_ = absl::UnauthenticatedError("it does not have the key of its certificate");
  } else if (reason == SSL_R_PEER_DID_NOT_RETURN_A_CERTIFICATE) {
    failure_ = absl::UnauthenticatedError("it gave no certificate");
  } else if (reason >= SSL_AD_REASON_OFFSET) {
    failure_ = absl::FailedPreconditionError("the peer refused: " + words);
  } else {
    failure_ = {established_ ? absl::StatusCode::kDataLoss : absl::StatusCode::kFailedPrecondition,
                "TLS failed: " + words};
  }
  send_unsent();  // The alert that tells the peer why.
  return -EPROTO;
}

long TlsConnection::send_unsent() {
  std::size_t sent = 0;
  long count = 0;
  while (sent < unsent_.size() && count >= 0) {
    const iovec part = part_of(std::string_view(unsent_).substr(sent));
    count = write_plainly(socket_, {&part, 1});
    sent += static_cast<std::size_t>(std::max(count, 0L));
  }
  constexpr std::size_t kMostKeptIdle = 4096;
  unsent_.erase(0, sent);
  if (unsent_.empty() && unsent_.capacity() > kMostKeptIdle) std::string().swap(unsent_);
  if (sent > 0 && unsent_.empty() && closing_bytes_ > 0) shutdown(socket_.fd(), SHUT_WR);
  return std::min(count, 0L);
}

long TlsConnection::shake_hands(std::uint32_t seen) {
  const std::lock_guard hold(mutex_);
  const long result = attempt(seen, SSL_do_handshake);
  if (result == 0 || (result == -EPROTO && last_read_ == 0)) {
    failure_ = absl::UnavailableError("it closed the connection");
    return -EPROTO;
  }
  established_ = result > 0;
  return std::min(result, 0L);
}

void TlsConnection::abandon(const absl::Status& why) {
  const std::lock_guard hold(mutex_);
  if (failure_.ok()) failure_ = {why.code(), why.message()};
}

tls::Session TlsConnection::session() {
  const std::lock_guard hold(mutex_);
  const unsigned char* protocol = nullptr;
  unsigned length = 0;
  SSL_get0_alpn_selected(ssl_.get(), &protocol, &length);
  tls::Session session{SSL_get_version(ssl_.get()), {protocol, protocol + length}, {}};
  if (const X509* peer = SSL_get0_peer_certificate(ssl_.get())) {
    const std::unique_ptr<BIO, decltype(&BIO_free)> text(BIO_new(BIO_s_mem()), BIO_free);
    if (text == nullptr) throw std::bad_alloc();
    X509_NAME_print_ex(text.get(), X509_get_subject_name(peer), 0, XN_FLAG_RFC2253);
    session.peer.resize(BIO_ctrl_pending(text.get()));
    BIO_read(text.get(), session.peer.data(), static_cast<int>(session.peer.size()));
  }
  return session;
}

long TlsConnection::read(std::span<char> buffer, std::uint32_t seen) {
  // A read can need a reply, as when the peer changes keys.
  constexpr std::size_t kMostUnsent = std::size_t{1} << 20;
  std::unique_lock hold(mutex_);
  const int size = static_cast<int>(std::min<std::size_t>(buffer.size(), INT_MAX));
  const std::size_t before = unsent_.size();
  const long count = attempt(seen, [&](SSL* ssl) { return SSL_read(ssl, buffer.data(), size); });
  if (unsent_.size() > before && send_unsent() != 0 && unsent_.size() > kMostUnsent) {
    failure_ = absl::ResourceExhaustedError("it asks for TLS replies, and does not read them");
  }
  if (count != -EAGAIN && (count <= 0 || SSL_has_pending(ssl_.get()) == 1))
    announce(std::move(hold));
  return count;
}

bool TlsConnection::can_read(std::uint32_t seen) {
  std::unique_lock hold(mutex_);
  char first = 0;
  if (attempt(seen, [&](SSL* ssl) { return SSL_peek(ssl, &first, 1); }) == -EAGAIN) return false;
  announce(std::move(hold));
  return true;
}

// What the last call took from the socket makes no edge there, so another reader would sleep on.
void TlsConnection::announce(std::unique_lock<std::mutex> hold) {
  if (!has_read_) return;
  hold.unlock();
  socket_.wake_readers();
}

long TlsConnection::write(std::string_view bytes) {
  const std::lock_guard hold(mutex_);
  if (!failure_.ok()) return -EPROTO;
  if (closing_bytes_ > 0) return -EPIPE;
  if (const long error = send_unsent(); error < 0) return error;
  const int size = static_cast<int>(std::min(bytes.size(), io::Stream::kLargestChunk));
  const long count = attempt(seen_, [&](SSL* ssl) { return SSL_write(ssl, bytes.data(), size); });
  return count == 0 ? -EPIPE : count;
}

long TlsConnection::flush() {
  const std::lock_guard hold(mutex_);
  return send_unsent();
}

long TlsConnection::end() {
  const std::lock_guard hold(mutex_);
  if (closing_bytes_ > 0) return 0;
  const std::size_t before = unsent_.size();
  const long result = attempt(seen_, [](SSL* ssl) { return SSL_shutdown(ssl) < 0 ? -1 : 1; });
  if (result >= 0) closing_bytes_ = std::max<std::size_t>(1, unsent_.size() - before);
  return std::min(result, 0L);
}

std::size_t TlsConnection::closing_bytes() {
  const std::lock_guard hold(mutex_);
  return closing_bytes_;
}

std::string TlsConnection::take_unsent() {
  const std::lock_guard hold(mutex_);
  return std::exchange(unsent_, {});
}

// A copy that shares nothing, for ThreadSanitizer's sake: see core/base/failure.cc.
absl::Status TlsConnection::failure() {
  const std::lock_guard hold(mutex_);
  return {failure_.code(), failure_.message()};
}

}  // namespace weft::internal
