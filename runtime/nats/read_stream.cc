#include <utility>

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
            {.stream = options.stream, .subject = options.subject, .stop = options.stop_token}) {}

  Task<> resume(Resumed from) override {
    if (from.position) Loader (*from.position)(cursor_.place, end_);
    co_await start(!from.position);
  }

  Task<BatchPtr> read(std::size_t /*lanes*/) override {
    auto batch = std::make_unique<BatchOf<nats::Message>>();
    try {
      if (!started_) co_await start(/*is_new=*/true);
      if (options_.stop_token.stop_requested()) state = State::kStopped;
      if (state != State::kOpen) co_return nullptr;
      auto fetched = co_await cursor_.read(end_);
      for (nats::Message& message : fetched) {
        message.headers = users_headers(std::move(message.headers));
        batch->add(std::move(message));
      }
    } catch (const Stopped&) {
      state = State::kStopped;
    }
    if (cursor_.place.next > end_) state = State::kEnded;
    co_return batch->size() > 0 ? std::move(batch) : nullptr;
  }

  std::string position() const override { return to_bytes(cursor_.place, end_); }

 private:
  Task<> start(bool is_new) {
    if (cursor_.place.next <= end_) co_await cursor_.check();
    if (is_new && !options_.follow) end_ = co_await cursor_.last();
    if (cursor_.place.next > end_) state = State::kEnded;
    started_ = true;
  }

  const std::shared_ptr<NatsLink> link_;
  const nats::ReadOptions options_;
  StreamCursor cursor_;
  std::uint64_t end_ = StreamCursor::kNoEnd;
  bool started_ = false;
};

}  // namespace
}  // namespace internal

Flow<nats::Message> nats::read_stream(Connection connection, ReadOptions options) {
  using namespace internal;
  check_name("stream", options.stream);
  if (!options.subject.empty()) check_subject(options.subject);
  return FlowAccess::make<Message>(source_node(
      {.kind = Operator::Kind::kSource,
       .name = "read " + options.stream + (options.subject.empty() ? "" : " " + options.subject),
       .make_reader = [link = NatsAccess::of(connection),
                       options] { return std::make_shared<StreamReader>(link, options); },
       .describe = [follow = options.follow](
                       Shape& shape) { shape.text += follow ? "follow" : "to the end"; }}));
}

}  // namespace weft
