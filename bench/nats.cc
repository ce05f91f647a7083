// Relaying messages from one JetStream stream to another, against a plain nats.c loop. Each fetches
// 256 at a time, publishes a result with an id for each, and acknowledges once the results are
// stored.
#include "weft/nats/nats.h"

#include <nats/nats.h>

#include <span>
#include <string>

#include "bench/harness.h"
#include "tests/nats/server.h"
#include "weft/weft.h"

namespace bench {
namespace {

namespace chips = weft::chips;
namespace nats = weft::nats;

constexpr int kMessages = 50'000;
constexpr int kBatch = 256;

void check(natsStatus status) {
  if (status != NATS_OK) require(absl::UnknownError(natsStatus_GetText(status)));
}

weft::Source<nats::Delivery> messages(const nats::Connection& connection, const char* stream) {
  return nats::source(connection, {.stream = stream, .consumer = "reader", .batch = kBatch}) |
         chips::take(kMessages);
}

void with_weft(const std::string& url) {
  const nats::Connection connection = nats::Connection::connect({.url = url}).value();
  const auto result_of = [](const nats::Delivery& job) {
    return nats::Publication{"results", std::string(job.data()), job.id(), job};
  };
  require(weft::run(messages(connection, "jobs") | chips::function(result_of) |
                    nats::sink(connection, {"results"})));
}

void with_client(const std::string& url) {
  natsConnection* connection = nullptr;
  jsCtx* context = nullptr;
  natsSubscription* subscription = nullptr;
  check(natsConnection_ConnectTo(&connection, url.c_str()));
  check(natsConnection_JetStream(&context, connection, nullptr));
  check(js_PullSubscribe(&subscription, context, "jobs", "reader", nullptr, nullptr, nullptr));
  for (int done = 0; done < kMessages;) {
    natsMsgList list{};
    check(natsSubscription_Fetch(&list, subscription, kBatch, 5000, nullptr));
    for (natsMsg* job : std::span(list.Msgs, list.Count)) {
      jsMsgMetaData* metadata = nullptr;
      check(natsMsg_GetMetaData(&metadata, job));
      const std::string id = std::to_string(metadata->Sequence.Stream);
      jsMsgMetaData_Destroy(metadata);
      jsPubOptions options;
      jsPubOptions_Init(&options);
      options.MsgId = id.c_str();
      check(js_PublishAsync(context, "results", natsMsg_GetData(job), natsMsg_GetDataLength(job),
                            &options));
    }
    check(js_PublishAsyncComplete(context, nullptr));
    for (natsMsg* job : std::span(list.Msgs, list.Count)) check(natsMsg_Ack(job, nullptr));
    done += list.Count;
    natsMsgList_Destroy(&list);
  }
  natsSubscription_Destroy(subscription);
  jsCtx_Destroy(context);
  natsConnection_Destroy(connection);
}

// On a fresh server. The checksum is the sum of the stored results.
Sample relay(void (*work)(const std::string& url)) {
  const weft::test::NatsServer server;
  const nats::Connection connection = nats::Connection::connect({.url = server.url()}).value();
  for (const char* stream : {"jobs", "results"}) {
    require(connection.ensure_stream(stream, {stream}));
  }
  const auto job = [](int n) {
    return nats::Publication{"jobs", std::to_string(n) + std::string(100, ' ')};
  };
  require(weft::run(chips::source_from_list(std::views::iota(0, kMessages)) | chips::function(job) |
                    nats::sink(connection, {"jobs"})));
  Sample sample = timed([&] {
    work(server.url());
    return 0;
  });
  require(weft::run(messages(connection, "results") |
                    chips::procedure([&](const nats::Delivery& result) {
                      sample.checksum += std::stoi(std::string(result.data()));
                    })));
  return sample;
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  using namespace bench;
  return run_all(
      argc, argv,
      {{"relay",
        "microseconds a message",
        1e3 * kMessages,
        constant(std::uint64_t{kMessages} * (kMessages - 1) / 2),
        {{"weft", [] { return relay(with_weft); }}, {"nats.c", [] { return relay(with_client); }}},
        {{"nats.c", "weft", 0.8}}}});
}
