// Chips at the edges of a network: descriptors in and out.
//
// A source reads only when its last value has been taken, so a slow consumer holds the peer back
// through the socket. An error of the system is thrown as a `StatusError`, which fails the
// pipeline. A source that is waiting for input stops as soon as a later stage of its pipeline
// has ended, or it is cancelled.
#pragma once

#include <cstddef>
#include <cstdint>
#include <stop_token>
#include <string>

#include "weft/chips/chip.h"
#include "weft/io/lines.h"
#include "weft/io/socket.h"
#include "weft/io/stream.h"

namespace weft::chips {

// Writes the bytes as they come, up to 64 KiB at a time. It ends with the stream, or at `stop`.
Source<std::string> read_chunks(io::Stream stream, std::stop_token stop = {});

// For `read_lines`.
struct LineOptions {
  // Fail the source, leave the line out, or give only its first `max_length` bytes.
  enum class TooLong { kFail, kSkip, kTruncate };

  // The most bytes in a line, and what happens to a longer one.
  std::size_t max_length = io::LineSplitter::kDefaultLimit;
  TooLong too_long = TooLong::kFail;  // With ResourceExhausted, naming the line.

  // Drops a byte-order mark, and reads UTF-16 that has one as UTF-8.
  bool decode = false;

  // Ends the source, after the whole lines that it has read.
  std::stop_token stop_token = {};
};

// Writes each line without its LF or CRLF. The last needs no ending.
Source<std::string> read_lines(io::Stream stream, LineOptions options = {});

// Writes each string to the stream as it is. This and the next fail with InvalidArgument on a file
// that `flow::write_lines` is writing.
Sink<std::string> write_chunks(io::Stream stream);

// Adds a line feed to each. Lines that are there already, up to 256, go in one system call.
Sink<std::string> write_lines(io::Stream stream);

// For `connections`.
struct ConnectionOptions {
  // While this many of its streams are open, it accepts no more.
  std::int64_t max_open = 10'000;

  // Ends the source, after the connections that are queued already.
  std::stop_token stop_token = {};
};

// Writes each accepted connection. Out of descriptors, it waits and tries again.
Source<io::Stream> connections(io::Listener listener, ConnectionOptions options = {});

}  // namespace weft::chips
