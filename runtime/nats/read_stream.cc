#include <algorithm>
#include <utility>
#include <vector>

#include "runtime/nats/connection.h"
#include "runtime/nats/cursor.h"
#include "weft/flow/connector/source.h"

namespace weft::nats {
namespace internal {
namespace {

class StreamReader final : public flow::SourceReader<Message> {
 public:
  StreamReader(std::shared_ptr<NatsLink> link, const nats::ReadOptions& options)
      : link_(std::move(link)),
        options_(options),
        cursor_(
            *link_,
            {.stream = options.stream, .subject = options.subject, .stop = options.stop_token}) {}

  // Without checkpoints it starts at its first read, where a stop is no failure.
  Task<flow::Supply> open(flow::Start from) override {
    if (from.position) flow::unpack(*from.position, cursor_.place, end_);
    if (options_.follow) end_ = StreamCursor::kNoEnd;
    if (from.from != flow::Start::From::kNoCheckpoints) co_await start();
    co_return has_ended() ? flow::Supply::kEnded : flow::Supply::kUnknown;
  }

  Task<flow::ReadResult> read(flow::Request request, flow::Output<Message>& out) override {
    try {
      if (!started_) co_await start();
      if (next_ == fetched_.size() && !has_ended()) {
        fetched_ = co_await cursor_.read(end_);
        next_ = 0;
      }
    } catch (const Stopped&) {
      co_return flow::Supply::kUnknown;
    }
    for (; out.size() < request.values && next_ < fetched_.size(); ++next_) {
      Message& it = fetched_[next_];
      given_ = {it.sequence + 1, it.sequence, it.time.time_since_epoch().count()};
      it.headers = users_headers(std::move(it.headers));
      out.add(std::move(it));
    }
    if (has_ended()) co_return flow::Supply::kEnded;
    if (next_ < fetched_.size()) co_return flow::Supply::kMore;
    const bool has_caught_up = cursor_.place.next > last_at_start_;
    if (has_caught_up) last_at_start_ = StreamCursor::kNoEnd;
    co_return has_caught_up ? flow::Supply::kCaughtUp : flow::Supply::kUnknown;
  }

  std::string position() const override {
    return flow::pack(next_ < fetched_.size() ? given_ : cursor_.place, end_);
  }

 private:
  bool has_ended() const { return next_ == fetched_.size() && cursor_.place.next > end_; }

  Task<> start() {
    if (cursor_.place.next == 0)
      co_await cursor_.start_at(options_.from_sequence, options_.from_time);
    if (cursor_.place.next <= end_) co_await cursor_.check();
    if (end_ == StreamCursor::kNoEnd) last_at_start_ = co_await cursor_.last();
    if (end_ == StreamCursor::kNoEnd && !options_.follow) end_ = last_at_start_;
    started_ = true;
  }

  const std::shared_ptr<NatsLink> link_;
  const nats::ReadOptions options_;
  StreamCursor cursor_;
  std::uint64_t end_ = StreamCursor::kNoEnd;
  std::uint64_t last_at_start_ = StreamCursor::kNoEnd;  // Until it has said that it has that.
  bool started_ = false;
  std::vector<nats::Message> fetched_;
  std::size_t next_ = 0;
  StreamCursor::Place given_;  // After the one before that.
};

}  // namespace
}  // namespace internal

Flow<nats::Message> read_stream(Connection connection, ReadOptions options) {
  using namespace internal;
  check_name("stream", options.stream);
  if (!options.subject.empty()) check_subject(options.subject);
  const std::string address =
      options.stream + (options.subject.empty() ? "" : " " + options.subject);
  if (options.from_sequence > 0 && options.from_time) {
    throw std::invalid_argument("nats: a reader starts from a sequence or a time, but not both");
  }
  return flow::read_from<Message>({.kind = "weft/stream",
                                   .address = address,
                                   .terms = options.follow ? "follow" : "to the end",
                                   .stop_token = options.stop_token},
                                  [link = NatsAccess::of(connection), options] {
                                    return std::make_unique<StreamReader>(link, options);
                                  });
}

}  // namespace weft::nats
