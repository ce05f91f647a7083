#include <algorithm>
#include <utility>
#include <vector>

#include "runtime/flow/ends.h"
#include "runtime/nats/connection.h"
#include "runtime/nats/cursor.h"

namespace weft {
namespace internal {
namespace {

class StreamReader final : public Reader {
 public:
  StreamReader(std::shared_ptr<NatsLink> link, const nats::ReadOptions& options)
      : link_(std::move(link)),
        options_(options),
        cursor_(
            *link_,
            {.stream = options.stream, .subject = options.subject, .stop = options.stop_token}) {
    stop_token = options.stop_token;
  }

  Task<> resume(Resumed from) override {
    if (from.position) Loader (*from.position)(cursor_.place, end_);
    if (options_.follow) end_ = StreamCursor::kNoEnd;
    co_await start();
  }

  Task<Portion> read(Request request) override {
    try {
      if (!started_) co_await start();
      if (options_.stop_token.stop_requested()) state = State::kStopped;
      if (state != State::kOpen) co_return Portion();
      if (next_ == fetched_.size()) {
        fetched_ = co_await cursor_.read(end_);
        next_ = 0;
      }
    } catch (const Stopped&) {
      state = State::kStopped;
    }
    Portion portion = give(std::min(request.values, fetched_.size() - next_));
    if (next_ == fetched_.size() && cursor_.place.next > end_) state = State::kEnded;
    has_caught_up |= started_ && state == State::kOpen && next_ == fetched_.size() &&
                     cursor_.place.next > last_at_start_;
    co_return portion;
  }

  std::string position() const override {
    return to_bytes(next_ < fetched_.size() ? given_ : cursor_.place, end_);
  }

 private:
  Portion give(std::size_t count) {
    if (count == 0) return {};
    const nats::Message& last = fetched_[next_ + count - 1];
    given_ = {last.sequence + 1, last.sequence, last.time.time_since_epoch().count()};
    auto batch = std::make_unique<BatchOf<nats::Message>>();
    batch->fill(count, kAnyBytes, [this](std::size_t /*index*/) {
      nats::Message& message = fetched_[next_++];
      message.headers = users_headers(std::move(message.headers));
      return std::move(message);
    });
    return {std::move(batch), count};
  }

  Task<> start() {
    if (cursor_.place.next <= end_) co_await cursor_.check();
    if (end_ == StreamCursor::kNoEnd && !options_.follow) end_ = co_await cursor_.last();
    if (is_awaited && end_ == StreamCursor::kNoEnd) last_at_start_ = co_await cursor_.last();
    if (cursor_.place.next > end_) state = State::kEnded;
    started_ = true;
  }

  const std::shared_ptr<NatsLink> link_;
  const nats::ReadOptions options_;
  StreamCursor cursor_;
  std::uint64_t end_ = StreamCursor::kNoEnd;
  std::uint64_t last_at_start_ = StreamCursor::kNoEnd;
  bool started_ = false;
  std::vector<nats::Message> fetched_;
  std::size_t next_ = 0;
  StreamCursor::Place given_;  // After the one before that.
};

}  // namespace
}  // namespace internal

Flow<nats::Message> nats::read_stream(Connection connection, ReadOptions options) {
  using namespace internal;
  check_name("stream", options.stream);
  if (!options.subject.empty()) check_subject(options.subject);
  const std::string address =
      options.stream + (options.subject.empty() ? "" : " " + options.subject);
  return FlowAccess::make<Message>(source_node(
      "read " + address,
      {.make_reader = [link = NatsAccess::of(connection),
                       options] { return std::make_shared<StreamReader>(link, options); },
       .address = address,
       .terms = options.follow ? "follow" : "to the end"}));
}

}  // namespace weft
