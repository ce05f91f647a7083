// Cutting a stream into messages: by size, by a delimiter, or by a length that comes first.
//
//   weft::io::Reader reader(stream);
//   absl::StatusOr<std::string> head = co_await reader.read_until("\r\n\r\n", 8192);
//   absl::StatusOr<std::string> body = co_await reader.read_exactly(length);
#pragma once

#include <bit>
#include <cstddef>
#include <string>
#include <string_view>
#include <utility>

#include "weft/io/stream.h"

namespace weft::io {

// A frame is its length in bytes, as an unsigned number, and then those bytes.
struct FrameFormat {
  int prefix_bytes = 4;  // From 1 to 8; anything else throws `std::invalid_argument`.
  std::endian order = std::endian::big;  // Of the length's bytes.
};

// A stream with a buffer, for one fibre at a time. It must outlive its operations. They give:
//
//   OutOfRange          the stream ended cleanly, between messages
//   DataLoss            it ended in the middle of one
//   ResourceExhausted   the message is over `limit` bytes, which is known before it is all read
//   DeadlineExceeded    the whole message did not come within `time`
//
// One that fails or is cancelled takes nothing: what has come stays in the buffer.
class Reader {
 public:
  explicit Reader(Stream stream) : stream_(std::move(stream)) {}

  // Memory is taken only as bytes come, so `count` is its own limit.
  Task<absl::StatusOr<std::string>> read_exactly(
      std::size_t count, Duration time = Duration::infinite()) WEFT_LIFETIME_BOUND;

  // The bytes before the next `delimiter`, which it takes too. Throws `std::invalid_argument` if
  // that is empty.
  Task<absl::StatusOr<std::string>> read_until(std::string delimiter, std::size_t limit,
                                               Duration time = Duration::infinite())
      WEFT_LIFETIME_BOUND;

  // The next frame, without its length.
  Task<absl::StatusOr<std::string>> read_frame(std::size_t limit, FrameFormat format = {},
                                               Duration time = Duration::infinite())
      WEFT_LIFETIME_BOUND;

  // What is in the buffer, or else the next chunk. As `Stream::read_chunk`, it is empty at the end.
  Task<absl::StatusOr<std::string>> read_chunk(Duration time = Duration::infinite())
      WEFT_LIFETIME_BOUND;

  // What has come and not been taken. It is valid until the next operation.
  std::string_view buffered() const noexcept WEFT_LIFETIME_BOUND {
    return std::string_view(buffer_).substr(taken_);
  }

  // The stream that it reads from.
  const Stream& stream() const noexcept { return stream_; }

 private:
  Task<absl::Status> fill(std::size_t wanted, TimePoint deadline);
  std::string take(std::size_t before, std::size_t count, std::size_t after);

  Stream stream_;
  std::string buffer_;
  std::size_t taken_ = 0;
};

// Writes `bytes`, which must stay alive meanwhile, as one frame. Gives InvalidArgument, and writes
// nothing, if their length does not fit the prefix. Fibres that share a stream need a `Mutex`.
// After a timeout or cancellation that left half a frame, later writes give DataLoss. The task
// keeps a temporary `std::string` itself.
Task<absl::Status> write_frame(Stream stream, std::string_view bytes WEFT_LIFETIME_BOUND,
                               FrameFormat format = {}, Duration time = Duration::infinite());
template <internal::TemporaryString Text>
Task<absl::Status> write_frame(Stream stream, Text&& bytes, FrameFormat format = {},
                               Duration time = Duration::infinite()) {
  return internal::write_owned(std::forward<Text>(bytes),
                               [stream = std::move(stream), format, time](std::string_view all) {
                                 return write_frame(stream, all, format, time);
                               });
}

}  // namespace weft::io
