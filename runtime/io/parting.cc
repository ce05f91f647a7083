#include "runtime/io/parting.h"

#include <fcntl.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <chrono>
#include <system_error>
#include <unordered_set>
#include <utility>

#include "runtime/core/base/failure.h"
#include "runtime/core/base/process.h"

namespace weft::internal {
namespace {

constexpr auto kWithoutProgress = std::chrono::seconds(30);
constexpr auto kLongestUnawaited = std::chrono::minutes(2);
constexpr auto kForThePeersEnd = std::chrono::seconds(5);

class Flushing final : public SocketWork {
 public:
  explicit Flushing(const DescriptorPtr& socket) : socket_(socket) {}

  bool look() override {
    const DescriptorPtr socket = socket_.lock();
    if (socket == nullptr) return true;
    socket->flushing = false;
    // A writer that has come meanwhile has added work of its own.
    return socket->cipher->flush() != -EAGAIN || socket->flushing.exchange(true);
  }

 private:
  const std::weak_ptr<Descriptor> socket_;
};

std::atomic<std::size_t> partings{0};

// Sockets that nobody waits for may take a quarter of the process's descriptors.
bool has_room_to_linger() {
  rlimit limit{};
  return getrlimit(RLIMIT_NOFILE, &limit) != 0 || partings.load() < limit.rlim_cur / 4;
}

std::size_t queued(int fd, unsigned long queue) {
  int bytes = 0;
  return ioctl(fd, queue, &bytes) == 0 ? static_cast<std::size_t>(bytes) : 0;
}

template <typename Option>
Option option_of(int fd, int name) {
  Option option{};
  socklen_t length = sizeof(option);
  getsockopt(fd, SOL_SOCKET, name, &option, &length);
  return option;
}

void warn_of_undelivered(const absl::Status& why) {
  if (first_warning(Warning::kUndelivered, {})) {
    warn("weft: " + std::string(why.message()) + ". To be told of this, use Stream::close");
  }
}

struct WrittenSockets {
  std::mutex mutex;
  std::unordered_set<Descriptor*> all;
};

// This comes after the destructors of static objects, which may close streams too.
[[gnu::destructor(101)]] void finish_at_exit() {
  if (is_broken_by_fork()) return;
  try {
    auto& sockets = since_fork<WrittenSockets>();
    const std::lock_guard hold(sockets.mutex);
    for (Descriptor* const socket : sockets.all) {
      const bool unsent = socket->cipher != nullptr && socket->cipher->flush() == -EAGAIN;
      if (unsent || queued(socket->fd(), SIOCOUTQ) > 0 || queued(socket->fd(), SIOCINQ) > 0) {
        socket->leaving = Descriptor::Leaving::kByExit;
        socket->part(/*awaited=*/false);
      }
    }
  } catch (const std::exception&) {
    warn("weft: there was no memory or thread at exit to see that the sockets' last bytes arrive");
  }
  finish_socket_work();
}

}  // namespace

void part_at_exit(Descriptor& socket) {
  auto& sockets = since_fork<WrittenSockets>();
  const std::lock_guard hold(sockets.mutex);
  sockets.all.insert(&socket);
}

void do_not_part_at_exit(Descriptor& socket) noexcept {
  auto& sockets = since_fork<WrittenSockets>();
  const std::lock_guard hold(sockets.mutex);
  sockets.all.erase(&socket);
}

std::shared_ptr<Parting> Parting::begin(Descriptor& socket, bool awaited) {
  const int fd = socket.fd();
  const bool encrypted = socket.cipher != nullptr;
  if (encrypted) socket.cipher->flush();
  if (!socket.is_socket() || !socket.written() || (socket.borrowed && !encrypted)) return nullptr;
  if (!encrypted && queued(fd, SIOCOUTQ) == 0 && queued(fd, SIOCINQ) == 0) return nullptr;
  const bool is_tcp = option_of<int>(fd, SO_PROTOCOL) == IPPROTO_TCP;
  if ((!encrypted && !is_tcp) || option_of<linger>(fd, SO_LINGER).l_onoff != 0) return nullptr;

  const int copy = awaited || has_room_to_linger() ? fcntl(fd, F_DUPFD_CLOEXEC, 3) : -1;
  auto parting = std::make_shared<Parting>(copy >= 0 ? copy : fd, socket, is_tcp, awaited);
  if (copy >= 0) {
    if (!parting->look()) add_socket_work(parting);
    return parting;
  }
  parting->look_only_once();
  return parting;
}

Parting::Parting(int fd, Descriptor& socket, bool is_tcp, bool awaited)
    : fd_(fd),
      owns_fd_(fd != socket.fd()),
      name_(socket.name()),
      is_tcp_(is_tcp),
      awaited_(awaited) {
  ++partings;
  if (socket.cipher == nullptr) return;
  unsent_ = socket.cipher->take_unsent();
  trailer_ = socket.cipher->closing_bytes();
  peer_talks_ = true;  // It may send session tickets, and its own closing message.
}

Parting::~Parting() { let_go(); }

bool Parting::let_go() noexcept {
  if (fd_ < 0) return true;
  if (owns_fd_) close(fd_);
  fd_ = -1;
  --partings;
  return true;
}

void Parting::look_only_once() {
  if (!look() && missing_ > 0)
    give_up(absl::StatusCode::kResourceExhausted, "too many descriptors are open");
  let_go();
}

// These two give the number of an error, or 0.

int Parting::send_rest() {
  while (!unsent_.empty()) {
    const long count =
        result_or_errno(send(fd_, unsent_.data(), unsent_.size(), MSG_DONTWAIT | MSG_NOSIGNAL));
    if (count < 0) return count == -EAGAIN ? 0 : static_cast<int>(-count);
    unsent_.erase(0, static_cast<std::size_t>(count));
  }
  // The kernel counts the end of the stream as a byte.
  if (!std::exchange(half_closed_, true) && shutdown(fd_, SHUT_WR) == 0 && is_tcp_) ++trailer_;
  return 0;
}

int Parting::discard_input() {
  constexpr int kMostCalls = 64;
  std::array<char, 16384> bin;
  for (int call = 0; call < kMostCalls && !peer_ended_; ++call) {
    const long count = result_or_errno(recv(fd_, bin.data(), bin.size(), MSG_DONTWAIT));
    if (count < 0) return count == -EAGAIN ? 0 : static_cast<int>(-count);
    (count == 0 ? peer_ended_ : peer_talks_) = true;
  }
  // After the peer's end, a read no longer tells of a reset.
  sockaddr_storage peer{};
  socklen_t length = sizeof(peer);
  const bool connected = getpeername(fd_, reinterpret_cast<sockaddr*>(&peer), &length) == 0;
  return connected ? 0 : ECONNRESET;
}

bool Parting::look() {
  int error = send_rest();
  if (error == 0) error = discard_input();
  const std::size_t left = unsent_.size() + (is_tcp_ ? queued(fd_, SIOCOUTQ) : 0);
  const std::size_t missing = left - std::min(left, trailer_);
  const TimePoint time = TimePoint::clock::now();
  if (missing < std::exchange(missing_, missing)) progressed_ = time;
  if (missing == 0) {
    settle(absl::OkStatus());
    const bool quiet = unsent_.empty() && (peer_ended_ || !peer_talks_);
    return (error != 0 || quiet || time > progressed_ + kForThePeersEnd) && let_go();
  }
  if (error != 0) {
    // That is the peer's doing, and it knows.
    settle(lost(absl::StatusCode::kUnavailable, std::generic_category().message(error)));
    return let_go();
  }
  if (time < progressed_ + kWithoutProgress && (awaited_ || time < begun_ + kLongestUnawaited)) {
    return false;
  }
  // Not DeadlineExceeded, which invites the caller to try again.
  give_up(absl::StatusCode::kUnavailable, "the peer has stopped reading");
  return let_go();
}

absl::Status Parting::lost(absl::StatusCode code, const std::string& why) const {
  return {code, "the last " + std::to_string(missing_) + " bytes written to " + name_ +
                    " may not have arrived: " + why};
}

void Parting::give_up(absl::StatusCode code, const char* why) {
  if (!awaited_) warn_of_undelivered(lost(code, why));
  settle(lost(code, why));
}

// Each waiter gets a copy that shares nothing: see core/base/failure.cc.
void Parting::settle(const absl::Status& status) {
  std::unique_lock hold(mutex_);
  if (verdict_) return;
  verdict_.emplace(status.code(), status.message());
  const std::vector<weft::Promise<>> waiting = std::move(waiting_);
  hold.unlock();
  for (const auto& promise : waiting) promise.set(status.code(), status.message());
}

Future<> Parting::arrival() {
  auto [future, promise] = oneshot<>();
  const std::lock_guard hold(mutex_);
  if (verdict_) {
    promise.set(verdict_->code(), verdict_->message());
  } else {
    waiting_.push_back(std::move(promise));
  }
  return std::move(future);
}

long flush_soon(const DescriptorPtr& socket) noexcept {
  const long result = socket->cipher->flush();
  if (result != -EAGAIN) return result;
  try {
    if (!socket->flushing.exchange(true)) add_socket_work(std::make_shared<Flushing>(socket));
    return 0;
  } catch (const std::exception&) {
    socket->flushing = false;
    return -ENOMEM;
  }
}

}  // namespace weft::internal
