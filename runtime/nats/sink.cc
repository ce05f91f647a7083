// The sinks. A batch is published without waiting, and its causes are acknowledged when the server
// has stored it all. If anything went wrong, it is published again one message at a time, which
// gives the true error; the ids keep that from storing anything twice.
#include <algorithm>
#include <atomic>
#include <random>
#include <vector>

#include "runtime/nats/connection.h"
#include "weft/io/offload.h"

namespace weft {
namespace internal {
namespace {

using nats::Publication;

constexpr std::size_t kLargestBatch = 256;

// Of the whole process, since the client may call back after a sink has gone. Another sink's
// failure only costs this one a second try.
std::atomic<std::uint64_t> refusals{0};

template <typename T>
Task<std::vector<T>> read_batch(const In<T>& in) {
  std::vector<T> batch;
  batch.push_back(co_await in.read());
  while (batch.size() < kLargestBatch) {
    std::optional<T> more = in.try_read();
    if (!more) break;
    batch.push_back(*std::move(more));
  }
  co_return batch;
}

// One that is lost only has its message delivered again, so a failure is no error.
void send_ack(const nats::Delivery& delivery) {
  natsMsg_Ack(NatsAccess::of(delivery).message.get(), nullptr);
}

class Publisher {
 public:
  Publisher(const NatsConnection& connection, std::string stream)
      : connection_(connection), stream_(std::move(stream)) {
    std::random_device random;
    for (int part = 0; part < 4; ++part) id_prefix_ += std::to_string(random()) + "-";
  }

  absl::Status open() {
    absl::StatusOr<Context> context =
        connection_.new_context([](jsCtx*, jsPubAckErr*, void*) { ++refusals; });
    if (!context.ok()) return context.status();
    context_ = *std::move(context);
    return NatsConnection::find_stream(context_.get(), stream_);
  }

  void load(std::vector<Publication> batch) {
    batch_ = std::move(batch);
    stored_ = 0;
    tried_ = false;
    // These go into the protocol as they are.
    const auto has_control = [](const std::string& text) {
      return std::ranges::any_of(text, [](unsigned char c) { return c < ' ' || c == 0x7f; });
    };
    for (Publication& each : batch_) {
      if (each.id.empty()) each.id = id_prefix_ + std::to_string(++ids_made_);
      if (each.subject.empty() || each.subject.find(' ') != std::string::npos ||
          has_control(each.subject) || has_control(each.id)) {
        throw std::invalid_argument(
            "nats: a subject cannot be empty or have a space, and neither it nor an id a control "
            "character");
      }
    }
  }

  absl::Status publish() {
    if (!std::exchange(tried_, true) && publish_at_once()) stored_ = batch_.size();
    for (; stored_ < batch_.size(); ++stored_) {
      if (absl::Status status = publish_one(batch_[stored_]); !status.ok()) return status;
    }
    for (const Publication& each : batch_) {
      if (each.cause) send_ack(each.cause);
    }
    batch_.clear();
    return absl::OkStatus();
  }

 private:
  jsPubOptions options_for(const Publication& publication) const {
    jsPubOptions options;
    jsPubOptions_Init(&options);
    options.MsgId = publication.id.c_str();
    options.ExpectStream = stream_.c_str();
    return options;
  }

  bool fits(const Publication& publication) const {
    return publication.data.size() <=
           static_cast<std::size_t>(natsConnection_GetMaxPayload(connection_.client()));
  }

  bool publish_at_once() {
    const std::uint64_t refused_before = refusals.load();
    const bool sent = std::ranges::all_of(batch_, [this](const Publication& each) {
      jsPubOptions options = options_for(each);
      return fits(each) && js_PublishAsync(context_.get(), each.subject.c_str(), each.data.data(),
                                           static_cast<int>(each.data.size()), &options) == NATS_OK;
    });
    jsPubOptions waiting;
    jsPubOptions_Init(&waiting);
    waiting.MaxWait = milliseconds(connection_.timeout);
    if (js_PublishAsyncComplete(context_.get(), &waiting) == NATS_OK) {
      return sent && refusals.load() == refused_before;
    }
    natsMsgList unanswered{};
    js_PublishAsyncGetPendingList(&unanswered, context_.get());
    natsMsgList_Destroy(&unanswered);
    return false;
  }

  absl::Status publish_one(const Publication& publication) {
    const std::string action = "publish " + std::to_string(publication.data.size()) +
                               " bytes to \"" + publication.subject + "\"";
    if (!fits(publication)) {
      return absl::ResourceExhaustedError(
          "nats: cannot " + action + ": the server's maximum payload is " +
          std::to_string(natsConnection_GetMaxPayload(connection_.client())));
    }
    jsPubOptions options = options_for(publication);
    jsErrCode code = {};
    const natsStatus status =
        js_Publish(nullptr, context_.get(), publication.subject.c_str(), publication.data.data(),
                   static_cast<int>(publication.data.size()), &options, &code);
    if (status != NATS_NO_RESPONDERS) unheard_ = 0;
    if (status == NATS_OK) return absl::OkStatus();
    absl::Status failure = nats_error(status, action, code);
    if (status != NATS_NO_RESPONDERS) return failure;
    // A server that is starting has no responders either, but then it cannot find the stream.
    constexpr int kMostUnheard = 5;
    if (absl::Status found = NatsConnection::find_stream(context_.get(), stream_); !found.ok()) {
      return found;
    }
    if (++unheard_ < kMostUnheard) return failure;
    return absl::NotFoundError("nats: cannot " + action + ": stream \"" + stream_ +
                               "\" does not take that subject");
  }

  const NatsConnection& connection_;
  const std::string stream_;
  Context context_;
  std::string id_prefix_;
  std::uint64_t ids_made_ = 0;
  std::vector<Publication> batch_;
  std::size_t stored_ = 0;
  bool tried_ = false;
  int unheard_ = 0;
};

Task<> publish_all(std::shared_ptr<NatsConnection> connection, nats::SinkOptions options,
                   In<Publication> in) {
  Publisher publisher(*connection, std::move(options.stream));
  co_await keep_trying(*connection, [&] { return publisher.open(); }, "nats find stream");
  for (;;) {
    publisher.load(co_await read_batch(in));
    co_await keep_trying(*connection, [&] { return publisher.publish(); }, "nats publish");
  }
}

Task<> acknowledge_all(In<nats::Delivery> in) {
  for (;;) {
    const std::vector<nats::Delivery> batch = co_await read_batch(in);
    co_await offload([&] { std::ranges::for_each(batch, send_ack); }, "nats acknowledge");
  }
}

}  // namespace
}  // namespace internal

Sink<nats::Publication> nats::sink(Connection connection, SinkOptions options) {
  return internal::make_chip<In<Publication>>(
      {"nats::sink", "R+", internal::kLargestBatch}, internal::publish_all,
      internal::NatsAccess::of(connection), std::move(options));
}

Sink<nats::Delivery> nats::acknowledge() {
  return internal::make_chip<In<Delivery>>({"nats::acknowledge", "R+", internal::kLargestBatch},
                                           internal::acknowledge_all);
}

}  // namespace weft
