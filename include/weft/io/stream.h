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
#include "weft/core/clock.h"
#include "weft/core/task.h"
#include "weft/io/internal/owned_text.h"
#include "weft/io/internal/ready.h"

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
//
// A read that is cancelled has taken nothing. So has a write, unless the other side had room for
// only a part. To repeat that write would repeat the part, so every later one gives DataLoss. To be
// able to go on, use `write_for` with `written`.
//
// When the last copy of a socket goes, a thread keeps it until what was written has arrived, and
// the process waits for that at its exit: see `close`. That does not apply to a socket that is
// borrowed, or has SO_LINGER set, so use either for one that another process is to go on with.
class Stream {
 public:
  // The most bytes that a read with no buffer of the caller's gives at once.
  static constexpr std::size_t kLargestChunk = std::size_t{64} * 1024;

  Stream() = default;
  Stream(const Stream&) = default;
  Stream(Stream&&) noexcept = default;
  Stream& operator=(const Stream&) = default;
  Stream& operator=(Stream&&) noexcept = default;
  ~Stream() {
    if (descriptor_ != nullptr) note_drop();
  }

  // Takes over `fd`, even on failure, and sets O_NONBLOCK on it if it needs that.
  static absl::StatusOr<Stream> adopt(int fd);

  // Uses `fd` without closing it or changing its flags, which other processes may share.
  static absl::StatusOr<Stream> borrow(int fd);

  // Reads at least one byte, and gives how many; or 0 at the end of the stream.
  Task<absl::StatusOr<std::size_t>> read(std::span<char> buffer WEFT_LIFETIME_BOUND) const;

  // Reads up to `kLargestChunk` bytes; none at the end of the stream. It holds no buffer while it
  // waits. Once `stop` is requested it gives Cancelled, having read nothing.
  Task<absl::StatusOr<std::string>> read_chunk(std::stop_token stop = {}) const;

  // Writes all of `bytes`, which must stay alive meanwhile. The task keeps a temporary
  // `std::string` itself.
  Task<absl::Status> write(std::string_view bytes WEFT_LIFETIME_BOUND) const;
  template <internal::TemporaryString Text>
  Task<absl::Status> write(Text&& bytes) const {
    return write_for(std::forward<Text>(bytes), Duration::infinite());
  }

  // The same three, which give DeadlineExceeded if they must wait for longer than `limit`. A read
  // has then taken nothing, and a write has taken the count that it leaves in `written`, as it does
  // if it is cancelled. Either way the stream can go on, unless a write took only a part and had no
  // `written` to say so. A wait for a disk is not cut short.
  Task<absl::StatusOr<std::size_t>> read_for(std::span<char> buffer WEFT_LIFETIME_BOUND,
                                             Duration limit) const;
  Task<absl::StatusOr<std::string>> read_chunk_for(Duration limit, std::stop_token stop = {}) const;
  Task<absl::Status> write_for(std::string_view bytes WEFT_LIFETIME_BOUND, Duration limit,
                               std::size_t* written = nullptr) const;
  template <internal::TemporaryString Text>
  Task<absl::Status> write_for(Text&& bytes, Duration limit, std::size_t* written = nullptr) const {
    if (written != nullptr) *written = 0;
    return internal::write_owned(
        std::forward<Text>(bytes),
        [*this, limit, written](std::string_view all) { return write_for(all, limit, written); });
  }

  // Writes each of `parts` in turn, in as few system calls as it can. The bytes must stay alive.
  // One that runs out of time half way is as one that is cancelled.
  Task<absl::Status> write_parts(std::span<const std::string_view> parts,
                                 Duration limit = Duration::infinite()) const;

  // To `co_await`, or as arms of `select`: they are ready when a read or a write would not wait.
  // That includes the end of the stream, and an error. They take nothing.
  internal::ReadyOperation readable() const;
  internal::ReadyOperation writable() const;

  // Returns when what was written to a file is on its disk.
  Task<absl::Status> sync() const;

  // Closes it now, for every copy, and gives any error that the system had kept for this moment,
  // such as a file's delayed write or a connection's reset. Other operations, waiting or later,
  // give FailedPrecondition. Closing it again gives the same status.
  //
  // For TCP, it gives OK only once the peer's system has acknowledged all that was written, and
  // throws unread input away meanwhile. It gives Unavailable if the peer takes nothing for 30
  // seconds. If it is cancelled the sending goes on, and another `close` waits for it.
  Task<absl::Status> close() const;

  // Half-closes a socket: the peer reads the end of the stream, and can still reply.
  absl::Status close_write() const;

  // For `setsockopt` and the like.
  int fd() const;

  // A path, a peer's address or the like, as the errors give it.
  const std::string& name() const;

  explicit operator bool() const noexcept { return descriptor_ != nullptr; }

 private:
  friend internal::StreamAccess;

  void note_drop() const noexcept;

  std::shared_ptr<internal::Descriptor> descriptor_;
};

// The process's own streams.
absl::StatusOr<Stream> standard_input();
absl::StatusOr<Stream> standard_output();

// The two ends of a pipe.
struct Pipe {
  Stream reader;  // Gives what was written to `writer`.
  Stream writer;  // Closing it ends the reader's stream.
};

// A new pipe of the operating system.
absl::StatusOr<Pipe> make_pipe();

// How `open_file` opens.
enum class FileMode { kRead, kTruncate, kAppend };

// The last two modes create the file if they must. Whatever would wait for a disk is offloaded. A
// FIFO waits for its other side, and that wait can be cancelled. It refuses to empty a file that
// `flow::write_lines` is writing.
Task<absl::StatusOr<Stream>> open_file(std::string path, FileMode mode = FileMode::kRead);

}  // namespace io
}  // namespace weft
