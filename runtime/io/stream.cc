#include "weft/io/stream.h"

#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <vector>

#include "runtime/core/scheduler/park.h"
#include "runtime/io/calls.h"
#include "runtime/io/quiet_offload.h"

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

// An idle connection holds this frame, so it is kept small.
template <typename Into>
Task<absl::StatusOr<typename Into::Result>> read_some(DescriptorPtr descriptor, Into into,
                                                      std::stop_token stop, Duration limit) {
  const TimePoint deadline = limit.is_infinite() ? TimePoint::max() : limit.after(now());
  for (;;) {
    co_await Checkpoint(kSystemCallTicks);
    if (stop.stop_requested()) co_return absl::CancelledError("weft: the read was asked to stop");
    const std::uint32_t seen = descriptor->edges(kRead);
    if (deadline != TimePoint::max()) descriptor->forget_drained();
    long count = into.now(*descriptor, seen);
    if (count == -EAGAIN && is_offloaded(*descriptor)) count = co_await into.later(*descriptor);
    // The writer may have been cancelled together with this fibre.
    if (count == 0) co_await Checkpoint(0);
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

template <typename From>
Task<absl::Status> write_all(DescriptorPtr descriptor, From from, Duration limit,
                             std::size_t* written) {
  const TimePoint deadline = limit.is_infinite() ? TimePoint::max() : limit.after(now());
  if (written != nullptr) *written = 0;
  if (descriptor->cipher != nullptr) descriptor->spoilt = true;
  for (bool flushed = descriptor->cipher == nullptr; !from.empty() || !flushed;) {
    co_await Checkpoint(from.empty() ? 0 : kSystemCallTicks);
    const std::uint32_t seen = descriptor->edges(kWrite);
    long count = 0;
    if (from.empty()) {
      count = descriptor->cipher->flush();
      flushed = count == 0;
    } else if (is_offloaded(*descriptor)) {
      count = co_await write_offloaded(*descriptor, from.parts());
    } else {
      count = write_now(*descriptor, from.parts());
    }
    if (count >= 0) {
      from.drop(static_cast<std::size_t>(count));
      if (written != nullptr) *written += static_cast<std::size_t>(count);
    } else if (count == -EAGAIN) {
      absl::Status ready = co_await descriptor->wait(kWrite, seen, {}, deadline);
      if (!ready.ok()) co_return ready;
    } else if (count != -EINTR) {
      co_return descriptor->error(static_cast<int>(-count), "write");
    }
  }
  if (descriptor->cipher != nullptr) descriptor->spoilt = false;
  co_return absl::OkStatus();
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

// It waits a moment for the peer's own end, since the peer may instead refuse what it was sent.
Task<absl::Status> close_cipher(DescriptorPtr descriptor) {
  constexpr std::chrono::seconds kForThePeer{1};
  const auto flush = [&] {
    return write_all(descriptor, FromView{}, Duration::infinite(), nullptr);
  };
  absl::Status status = co_await flush();
  status.Update(descriptor->take_socket_error());
  const long ended = descriptor->cipher->end();
  if (ended < 0) status.Update(descriptor->error(static_cast<int>(-ended), "close"));
  if (!status.ok()) co_return status;
  status = co_await flush();
  shutdown(descriptor->fd(), SHUT_WR);
  for (const TimePoint deadline = now() + kForThePeer; now() < deadline;) {
    const absl::StatusOr<std::string> unwanted =
        co_await read_some(descriptor, IntoChunk(), {}, deadline - now());
    // A peer that has ended may have gone before the closing message could reach it.
    if (unwanted.ok() && unwanted->empty()) co_return absl::OkStatus();
    if (unwanted.ok()) continue;
    const absl::Status& why = unwanted.status();
    if (!absl::IsDeadlineExceeded(why) && !absl::IsDataLoss(why)) status.Update(why);
    break;
  }
  co_return status;
}

Task<absl::Status> close_stream(DescriptorPtr descriptor) {
  absl::Status status;
  if (descriptor->closed()) co_return status;
  if (descriptor->cipher != nullptr) {
    status = co_await close_cipher(descriptor);
  } else if (descriptor->is_socket()) {
    status = descriptor->take_socket_error();
  }
  if (descriptor->kind() == Descriptor::Kind::kFile) {
    status.Update(co_await offload_quietly([&descriptor] { return descriptor->close_now(); },
                                           "close " + descriptor->name()));
  } else {
    status.Update(descriptor->close_now());
  }
  co_return status;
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
  return internal::close_stream(StreamAccess::descriptor(*this));
}

absl::Status Stream::close_write() const {
  internal::Descriptor& descriptor = *StreamAccess::descriptor(*this);
  if (descriptor.cipher != nullptr) return internal::end_cipher(descriptor, this);
  if (shutdown(fd(), SHUT_WR) == 0) return absl::OkStatus();
  return descriptor.error(errno, "half-close");
}

void Stream::note_drop() const noexcept {
  if (descriptor_->cipher != nullptr && internal::is_failing()) descriptor_->spoilt = true;
}

int Stream::fd() const { return StreamAccess::descriptor(*this)->fd(); }

const std::string& Stream::name() const { return StreamAccess::descriptor(*this)->name(); }

}  // namespace io
}  // namespace weft
