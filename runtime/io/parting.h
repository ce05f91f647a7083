// Seeing that what was written to a socket arrives, though the socket is being closed.
//
// If a TCP socket is closed with input unread, or more comes later, the kernel resets the
// connection and destroys whatever the peer has not yet acknowledged. Even a peer that has it all
// may give up at the reset without reading it. So such a socket is only half-closed, and a thread
// keeps it, throwing its input away, until it is safe to close.
#pragma once

#include <cstddef>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "runtime/io/descriptor.h"
#include "runtime/io/socket_thread.h"
#include "weft/core/oneshot.h"

namespace weft::internal {

class Parting final : public SocketWork {
 public:
  // Null if `socket` can simply be closed. Otherwise it keeps a duplicate, and takes what the
  // cipher has not yet sent. If it is `awaited`, it goes on for as long as the peer takes more.
  static std::shared_ptr<Parting> begin(Descriptor& socket, bool awaited);

  Parting(int fd, Descriptor& socket, bool is_tcp, bool awaited);
  ~Parting() override;

  // OK once the peer's system has acknowledged everything.
  Future<> arrival();

 private:
  bool look() override;
  int send_rest();
  int discard_input();
  void settle(const absl::Status& status);
  absl::Status lost(absl::StatusCode code, const std::string& why) const;
  void give_up(absl::StatusCode code, const char* why);
  void look_only_once();  // With no descriptor of its own, it cannot stay.
  bool let_go() noexcept;

  // These are for whichever thread is looking.
  int fd_;
  const bool owns_fd_;
  const std::string name_;
  const bool is_tcp_;
  const bool awaited_;
  const TimePoint begun_ = TimePoint::clock::now();
  std::string unsent_;
  std::size_t trailer_ = 0;  // The last bytes, which only say that the stream has ended.
  std::size_t missing_ = ~std::size_t{0};
  TimePoint progressed_ = begun_;
  bool half_closed_ = false;
  bool peer_ended_ = false;
  bool peer_talks_ = false;

  // Guards the rest.
  std::mutex mutex_;
  std::optional<absl::Status> verdict_;
  std::vector<weft::Promise<>> waiting_;
};

// A socket that is still open when the process exits, as when a fibre calls `exit`, is parted then.
void part_at_exit(Descriptor& socket);
void do_not_part_at_exit(Descriptor& socket) noexcept;

// Sends what the cipher of `socket` has taken: now, or else on that thread as room comes. It gives
// what `Cipher::flush` does, but never -EAGAIN.
long flush_soon(const DescriptorPtr& socket) noexcept;

}  // namespace weft::internal
