// Reading a stream in order from any place, each message once.
//
// It uses a consumer of its own, which needs no acknowledgements and which the server removes when
// it is left. After a gap in that consumer's numbers, or any trouble, it makes another.
#pragma once

#include <cstdint>
#include <limits>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include "runtime/nats/puller.h"
#include "weft/nats/flows.h"

namespace weft::nats::internal {

class StreamCursor {
 public:
  static constexpr std::uint64_t kNoEnd = std::numeric_limits<std::uint64_t>::max();

  struct Options {
    std::string stream;
    std::string subject = {};
    bool headers_only = false;
    bool may_skip = false;  // Messages that the stream has dropped.
    std::stop_token stop = {};
  };

  struct Place {
    template <typename A>
    void serialize(A& archive) {
      archive(next, last_sequence, last_time);
    }

    std::uint64_t next = 0;  // Zero for the first that the stream has.
    // Of the last message read, by which a stream that was replaced is told.
    std::uint64_t last_sequence = 0;
    std::int64_t last_time = 0;
  };

  StreamCursor(const NatsLink& link, Options options) : link_(link), options_(std::move(options)) {}
  StreamCursor(const StreamCursor&) = delete;
  StreamCursor& operator=(const StreamCursor&) = delete;
  ~StreamCursor();

  // Sets `place` to that sequence, unless it is zero, or to the first message since that time.
  Task<> start_at(std::uint64_t sequence, std::optional<absl::Time> time);

  // Throws unless the stream still has all that follows `place`.
  Task<> check();

  // The sequence of the last message that it would give now, or zero.
  Task<std::uint64_t> last();

  // The next messages, up to sequence `end`. While the server is there, it waits only a moment for
  // them.
  Task<std::vector<nats::Message>> read(std::uint64_t end);

  Place place;

 private:
  Task<> open();
  void close();
  void refuse_loss(const Json& info, std::uint64_t needed) const;
  Task<> catch_up(std::uint64_t end);
  Task<> leave_if_stalled(std::uint64_t end);

  const NatsLink& link_;
  const Options options_;
  Patience patience_{link_, options_.stop};
  std::string consumer_;  // "STREAM.NAME".
  std::optional<Puller> puller_;
  std::uint64_t received_ = 0;
  std::uint64_t stalled_at_ = 0;  // A message that the stream has, and the consumer did not give.
  int stalls_ = 0;
};

}  // namespace weft::nats::internal
