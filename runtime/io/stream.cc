#include "weft/io/stream.h"

#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <type_traits>
#include <vector>

#include "runtime/core/scheduler/park.h"
#include "runtime/io/calls.h"
#include "runtime/io/parting.h"
#include "runtime/io/quiet_offload.h"
#include "weft/io/time.h"

namespace weft {
namespace internal {
namespace {

long read_now(Descriptor& descriptor, std::span<char> buffer, std::uint32_t seen) {
  return descriptor.cipher != nullptr ? descriptor.cipher->read(buffer, seen)
                                      : read_plainly(descriptor, buffer, seen);
}

// Where `read_some` puts the bytes. `now` and `later` give a count, which `result` is given next.
struct IntoBuffer {
  using Result = std::size_t;

  long now(Descriptor& descriptor, std::uint32_t seen) const {
    return read_now(descriptor, buffer, seen);
  }
  Task<long> later(Descriptor& descriptor) const { return read_offloaded(descriptor, buffer); }
  static Result result(long count) { return static_cast<Result>(count); }

  std::span<char> buffer;
};

// Reads through a buffer of the thread's, so that the chunk is allocated only at its true size.
struct IntoChunk {
  using Result = std::string;

  long now(Descriptor& descriptor, std::uint32_t seen) {
    own.reset();
    return read_now(descriptor, thread_buffer(), seen);
  }
  Task<long> later(Descriptor& descriptor) {
    own = std::make_unique<std::string>(io::Stream::kLargestChunk, '\0');
    return read_offloaded(descriptor, *own);
  }
  Result result(long count) const {
    return {own != nullptr ? own->data() : thread_buffer().data(), static_cast<std::size_t>(count)};
  }

  std::unique_ptr<std::string> own;  // For another thread to read into.
};

// For `close` itself.
struct IntoBin : IntoChunk {};

// The process is ending, and an error would only be taken for the peer's doing.
Task<> wait_for_exit() { return sleep_for(Duration::infinite()); }

// An idle connection holds this frame, so it is kept small.
template <typename Into>
Task<absl::StatusOr<typename Into::Result>> read_some(DescriptorPtr descriptor, Into into,
                                                      std::stop_token stop, Duration limit) {
  const TimePoint deadline = limit.is_infinite() ? TimePoint::max() : limit.after(now());
  for (;;) {
    co_await YieldPoint(kSystemCallTicks);
    if (stop.stop_requested()) co_return absl::CancelledError("weft: the read was asked to stop");
    const std::uint32_t seen = descriptor->edges(kRead);
    if (deadline != TimePoint::max()) descriptor->forget_drained();
    long count = into.now(*descriptor, seen);
    if (count == -EAGAIN && is_offloaded(*descriptor)) count = co_await into.later(*descriptor);
    if (descriptor->leaving != Descriptor::Leaving::kNo && !std::is_same_v<Into, IntoBin>) {
      if (descriptor->leaving == Descriptor::Leaving::kByExit) co_await wait_for_exit();
      co_return descriptor->closed_error("read");
    }
    // The writer may have been cancelled together with this fibre.
    if (count == 0) co_await YieldPoint(0);
    if (count >= 0) co_return into.result(count);
    if (count == -EINTR) continue;
    if (count != -EAGAIN) co_return descriptor->error(static_cast<int>(-count), "read");
    if (stop.stop_possible() || deadline != TimePoint::max()) {
      absl::Status ready = co_await descriptor->wait(kRead, seen, stop, deadline);
      if (!ready.ok()) co_return ready;
    } else {
      absl::Status ready = co_await Descriptor::Edge(*descriptor, kRead, seen);
      if (!ready.ok()) co_return ready;
    }
  }
}

// Where `write_all` takes the bytes from. No part is empty.
struct FromView {
  bool empty() const { return part.iov_len == 0; }
  std::span<iovec> parts() { return {&part, 1}; }
  void drop(std::size_t count) {
    part = {static_cast<char*>(part.iov_base) + count, part.iov_len - count};
  }

  iovec part;
};

struct FromViews {
  bool empty() const { return first == all.size(); }
  std::span<iovec> parts() {
    return std::span(all).subspan(first, std::min<std::size_t>(all.size() - first, IOV_MAX));
  }
  void drop(std::size_t count) {
    for (; !empty() && count >= all[first].iov_len; ++first) count -= all[first].iov_len;
    if (count == 0) return;
    all[first] = {static_cast<char*>(all[first].iov_base) + count, all[first].iov_len - count};
  }

  std::vector<iovec> all;
  std::size_t first = 0;
};

// Small parts go into one record.
long write_now(Descriptor& descriptor, std::span<const iovec> parts) {
  constexpr std::size_t kRecord = std::size_t{16} * 1024;
  if (descriptor.cipher == nullptr) return write_plainly(descriptor, parts);
  const auto view = [](iovec part) {
    return std::string_view(static_cast<const char*>(part.iov_base), part.iov_len);
  };
  if (parts.size() == 1 || parts.front().iov_len >= kRecord) {
    return descriptor.cipher->write(view(parts.front()));
  }
  std::string joined;
  for (const iovec& part : parts) joined += view(part).substr(0, kRecord - joined.size());
  return descriptor.cipher->write(joined);
}

// What a write has taken so far. If it goes unfinished, the rest of the message is missing.
class Progress {
 public:
  Progress(const DescriptorPtr& descriptor, std::size_t* written)
      : descriptor_(descriptor), written_(written) {
    descriptor_->note_written();
    ++descriptor_->unfinished_writes;
    if (descriptor_->cipher != nullptr) descriptor_->spoilt = true;
  }
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress() {
    if (!partial_ || written_ != nullptr) --descriptor_->unfinished_writes;
    if (!partial_) return;
    if (written_ == nullptr && tears_) descriptor_->torn = true;
    if (descriptor_->cipher != nullptr) flush_soon(descriptor_);
  }

  void add(std::size_t count) {
    partial_ = partial_ || count > 0;
    if (written_ != nullptr) *written_ += count;
  }

  // It has met an error of the system, which a later write will give too, or may have outlived.
  void excuse() { tears_ = false; }

  // What a cipher has taken is as good as in the socket's buffer.
  long finish() {
    partial_ = false;
    if (descriptor_->cipher == nullptr) return 0;
    const long flushed = flush_soon(descriptor_);
    descriptor_->spoilt = flushed != 0;
    return flushed;
  }

 private:
  const DescriptorPtr& descriptor_;
  std::size_t* const written_;
  bool partial_ = false;
  bool tears_ = true;
};

absl::Status write_error(const Descriptor& descriptor, long result) {
  return descriptor.leaving == Descriptor::Leaving::kByClose
             ? descriptor.closed_error("write")
             : descriptor.error(static_cast<int>(-result), "write");
}

template <typename From>
Task<absl::Status> write_all(DescriptorPtr descriptor, From from, Duration limit,
                             std::size_t* written) {
  const TimePoint deadline = limit.is_infinite() ? TimePoint::max() : limit.after(now());
  if (descriptor->torn && !descriptor->closed()) {
    co_return absl::DataLossError(
        "cannot write " + descriptor->name() +
        ": an earlier write was cut off half way, so these bytes would join its first part. To go "
        "on after a timeout, use write_for and its count of what was written");
  }
  Progress progress(descriptor, written);
  while (!from.empty()) {
    co_await YieldPoint(kSystemCallTicks);
    const std::uint32_t seen = descriptor->edges(kWrite);
    long count = 0;
    if (is_offloaded(*descriptor)) {
      count = co_await write_offloaded(*descriptor, from.parts());
    } else {
      count = write_now(*descriptor, from.parts());
    }
    if (descriptor->leaving == Descriptor::Leaving::kByExit) co_await wait_for_exit();
    if (count >= 0) {
      from.drop(static_cast<std::size_t>(count));
      progress.add(static_cast<std::size_t>(count));
    } else if (count == -EAGAIN) {
      absl::Status ready = co_await descriptor->wait(kWrite, seen, {}, deadline);
      if (!ready.ok()) co_return ready;
    } else if (count != -EINTR) {
      progress.excuse();
      co_return write_error(*descriptor, count);
    }
  }
  const long flushed = progress.finish();
  co_return flushed == 0 ? absl::OkStatus() : write_error(*descriptor, flushed);
}

Task<absl::Status> sync_file(DescriptorPtr descriptor) {
  const long result =
      co_await offload_quietly([&descriptor] { return result_or_errno(fsync(descriptor->fd())); },
                               "sync " + descriptor->name());
  // A pipe, socket or terminal has nothing to sync.
  const bool done =
      result == 0 || (result == -EINVAL && descriptor->kind() != Descriptor::Kind::kFile);
  co_return done ? absl::OkStatus() : descriptor->error(static_cast<int>(-result), "sync");
}

absl::Status no_clean_end(const Descriptor& descriptor) {
  return absl::DataLossError("cannot end " + descriptor.name() +
                             " cleanly: a write has not finished");
}

// It waits a moment for the peer's own end, since the peer may instead refuse what it was sent.
Task<absl::Status> close_cipher(DescriptorPtr descriptor) {
  if (descriptor->unfinished_writes > 0) co_return no_clean_end(*descriptor);
  // A virtual clock would stand still meanwhile.
  const std::chrono::seconds for_the_peer{current_worker()->set().has_virtual_time() ? 0 : 1};
  absl::Status status = descriptor->take_socket_error();
  long result = descriptor->cipher->flush();
  if (result == 0 || result == -EAGAIN) result = descriptor->cipher->end();
  if (result < 0) status.Update(descriptor->error(static_cast<int>(-result), "close"));
  if (!status.ok()) co_return status;
  // A peer that has ended may have gone before the closing message could reach it.
  flush_soon(descriptor);
  for (const TimePoint deadline = now() + for_the_peer; now() < deadline;) {
    const absl::StatusOr<std::string> unwanted =
        co_await read_some(descriptor, IntoBin(), {}, deadline - now());
    if (unwanted.ok() && !unwanted->empty()) continue;
    const absl::Status& why = unwanted.status();
    if (!absl::IsDeadlineExceeded(why) && !absl::IsDataLoss(why)) status.Update(why);
    break;
  }
  co_return status;
}

// The stream is closed for its users at once. A close that comes while this one waits, or after it
// was cancelled, waits for the same verdict.
Task<absl::Status> close_socket(DescriptorPtr socket) {
  absl::Status status;
  socket->leaving = Descriptor::Leaving::kByClose;
  if (!socket->closed() && socket->cipher != nullptr) {
    status = co_await close_cipher(socket);
    // Another close has got there first.
    if (absl::IsFailedPrecondition(status) && socket->closed()) status = absl::OkStatus();
  } else if (!socket->closed()) {
    status = socket->take_socket_error();
  }
  const std::shared_ptr<Parting> parting = socket->part(/*awaited=*/true);
  if (!socket->closed()) status.Update(socket->close_now());
  status = socket->close_status(status);
  if (parting != nullptr && status.ok()) status = co_await parting->arrival();
  co_return status;
}

Task<absl::Status> close_stream(DescriptorPtr descriptor) {
  absl::Status status;
  if (descriptor->closed()) co_return descriptor->close_status(status);
  if (descriptor->kind() == Descriptor::Kind::kFile) {
    status.Update(co_await offload_quietly([&descriptor] { return descriptor->close_now(); },
                                           "close " + descriptor->name()));
  } else {
    status.Update(descriptor->close_now());
  }
  co_return descriptor->close_status(status);
}

}  // namespace
}  // namespace internal

namespace io {

using internal::StreamAccess;

Task<absl::StatusOr<std::size_t>> Stream::read(std::span<char> buffer) const {
  return read_for(buffer, Duration::infinite());
}

Task<absl::StatusOr<std::size_t>> Stream::read_for(std::span<char> buffer, Duration limit) const {
  if (buffer.empty()) throw UsageError("weft: Stream::read was given a buffer with no room");
  return internal::read_some(StreamAccess::descriptor(*this), internal::IntoBuffer{buffer}, {},
                             limit);
}

Task<absl::StatusOr<std::string>> Stream::read_chunk(std::stop_token stop) const {
  return read_chunk_for(Duration::infinite(), std::move(stop));
}

Task<absl::StatusOr<std::string>> Stream::read_chunk_for(Duration limit,
                                                         std::stop_token stop) const {
  return internal::read_some(StreamAccess::descriptor(*this), internal::IntoChunk(),
                             std::move(stop), limit);
}

Task<absl::Status> Stream::write(std::string_view bytes) const {
  return write_for(bytes, Duration::infinite());
}

Task<absl::Status> Stream::write_for(std::string_view bytes, Duration limit,
                                     std::size_t* written) const {
  if (written != nullptr) *written = 0;
  return internal::write_all(StreamAccess::descriptor(*this),
                             internal::FromView{internal::part_of(bytes)}, limit, written);
}

Task<absl::Status> Stream::write_parts(std::span<const std::string_view> parts,
                                       Duration limit) const {
  internal::FromViews from;
  from.all.reserve(parts.size());
  for (const std::string_view part : parts) {
    if (!part.empty()) from.all.push_back(internal::part_of(part));
  }
  return internal::write_all(StreamAccess::descriptor(*this), std::move(from), limit, nullptr);
}

Task<absl::Status> Stream::sync() const {
  return internal::sync_file(StreamAccess::descriptor(*this));
}

Task<absl::Status> Stream::close() const {
  const internal::DescriptorPtr& descriptor = StreamAccess::descriptor(*this);
  return descriptor->is_socket() ? internal::close_socket(descriptor)
                                 : internal::close_stream(descriptor);
}

absl::Status Stream::close_write() const {
  const internal::DescriptorPtr& descriptor = StreamAccess::descriptor(*this);
  if (descriptor->cipher != nullptr && descriptor->unfinished_writes > 0) {
    shutdown(fd(), SHUT_WR);  // With no closing message, so the peer learns that it was cut short.
    return internal::no_clean_end(*descriptor);
  }
  long result = descriptor->cipher != nullptr ? descriptor->cipher->end()
                                              : internal::result_or_errno(shutdown(fd(), SHUT_WR));
  if (result == 0 && descriptor->cipher != nullptr) result = internal::flush_soon(descriptor);
  return result == 0 ? absl::OkStatus()
                     : descriptor->error(static_cast<int>(-result), "half-close");
}

void Stream::note_drop() const noexcept {
  if (descriptor_->cipher != nullptr && internal::is_failing()) descriptor_->spoilt = true;
}

int Stream::fd() const { return StreamAccess::descriptor(*this)->fd(); }

const std::string& Stream::name() const { return StreamAccess::descriptor(*this)->name(); }

}  // namespace io
}  // namespace weft
