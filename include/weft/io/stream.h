// Byte streams: sockets, pipes, terminals and files, read and written without holding up a worker.
//
//   absl::StatusOr<std::string> chunk = co_await stream.read_chunk();
//   absl::Status status = co_await stream.write("reply\n");
#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <stop_token>
#include <string>
#include <string_view>
#include <utility>

#include "absl/status/statusor.h"
#include "weft/core/task.h"

namespace weft {
namespace internal {
class Descriptor;
struct StreamAccess;
}  // namespace internal

namespace io {

// A shared handle: the descriptor is closed when the last copy, and the last operation, has gone.
// Fibres of any pool may use it, a reader and a writer at once. Writes made at once may interleave.
//
// Errors of the system are statuses, such as Unavailable for a reset connection or a broken pipe.
// No write raises SIGPIPE. Using an empty stream throws UsageError.
class Stream {
 public:
  static constexpr std::size_t kLargestChunk = std::size_t{64} * 1024;

  Stream() = default;

  // Takes over `fd`, even on failure, and sets O_NONBLOCK on it if it needs that.
  static absl::StatusOr<Stream> adopt(int fd);

  // Uses `fd` without closing it or changing its flags, which other processes may share.
  static absl::StatusOr<Stream> borrow(int fd);

  // Reads at least one byte, and gives how many; or 0 at the end of the stream.
  Task<absl::StatusOr<std::size_t>> read(std::span<char> buffer) const;

  // Reads up to `kLargestChunk` bytes; none at the end of the stream. It holds no buffer while it
  // waits. Once `stop` is requested it gives Cancelled, having read nothing.
  Task<absl::StatusOr<std::string>> read_chunk(std::stop_token stop = {}) const;

  // Writes all of `bytes`, which must stay alive meanwhile.
  Task<absl::Status> write(std::string_view bytes) const;

  // Half-closes a socket: the peer reads the end of the stream, and can still reply.
  absl::Status close_write() const;

  // For `setsockopt` and the like.
  int fd() const;

  // A path, a peer's address or the like, as the errors give it.
  const std::string& name() const;

  explicit operator bool() const noexcept { return descriptor_ != nullptr; }

 private:
  friend internal::StreamAccess;

  std::shared_ptr<internal::Descriptor> descriptor_;
};

absl::StatusOr<Stream> standard_input();
absl::StatusOr<Stream> standard_output();

struct Pipe {
  Stream reader;
  Stream writer;
};

absl::StatusOr<Pipe> make_pipe();

enum class FileMode { kRead, kTruncate, kAppend };

// The last two modes create the file if they must. Whatever would wait for a disk is offloaded.
Task<absl::StatusOr<Stream>> open_file(std::string path, FileMode mode = FileMode::kRead);

}  // namespace io
}  // namespace weft
