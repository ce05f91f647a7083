// Publishing each result of a checkpointed job exactly once.
//
// 1. Results are kept until the next checkpoint, which holds them, each with its id.
// 2. They are published once that is stored. So whoever has lost the job publishes nothing new.
// 3. A later run reads the headers of what the stream has had since, and publishes only what is
//    missing. Anything still on its way from the earlier run has the same ids, and the server drops
//    one copy.
// 4. If it has had to go back past a damaged checkpoint, it finds results that it has yet to make.
//    It knows those by their checksums, and holds them back when they come.
#include "runtime/nats/results.h"

#include <algorithm>
#include <map>
#include <optional>
#include <set>
#include <utility>

#include "runtime/nats/connection.h"
#include "runtime/nats/cursor.h"
#include "runtime/nats/publisher.h"

namespace weft::nats::internal {
namespace {

constexpr const char* kResultHeader = "Weft-Result";  // "SINK.CHECKSUM".

class ResultWriter final : public flow::SinkWriter<Publication> {
 public:
  ResultWriter(std::shared_ptr<NatsLink> link, const nats::SinkOptions& options)
      : link_(std::move(link)), stream_(options.stream), publisher_(*link_, options) {}

  Task<> open(flow::Start from) override {
    mark_ = from.identity + '.';
    const Json info = co_await publisher_.look_up();
    can_look_back_ = info.at("config").value("retention", "limits") == "limits";
    last_ = info.at("state").value("last_seq", std::uint64_t{0});
    if (from.position) flow::unpack(*from.position, last_, taken_.ahead, taken_.results);
    is_new_ = !from.position;
    const std::optional<Json> reaching = co_await stream_that_reaches(*link_, stream_, last_);
    if (!reaching) {
      throw StatusError(
          absl::FailedPreconditionError("nats: stream " + quoted(stream_) +
                                        " is not the one that the job had written to: it was "
                                        "deleted and made again, or has lost messages"));
    }
    open_.ahead = taken_.ahead;
  }

  Task<> recover() override {
    if (!is_new_ && can_look_back_) co_await look_back();
    co_await commit();
  }

  Task<> write(flow::Values<Publication> results) override {
    for (Publication& result : results) add(result);
    co_return;
  }

  bool is_full() const override { return open_bytes_ > kMostBytes; }

  Task<> prepare(flow::Next /*next*/) override {
    taken_ = {open_.ahead, std::exchange(open_.results, {})};
    open_bytes_ = 0;
    // So that a later run has little to read, even if only others have been publishing.
    constexpr std::chrono::seconds kBetweenLooks{30};
    if (!taken_.results.empty() || RealClock::now() >= looked_at_ + kBetweenLooks) {
      const Json info = co_await publisher_.look_up();
      last_ = std::max(last_, info.at("state").value("last_seq", std::uint64_t{0}));
      looked_at_ = RealClock::now();
    }
    // A result that could never be published must not be stored, or no run could get past it.
    for (Outgoing& result : taken_.results) publisher_.refuse_unfit(result);
  }

  Task<> commit() override {
    std::vector<Publisher::Receipt> receipts;
    co_await publisher_.publish(taken_.results, receipts);
    for (const Publisher::Receipt& receipt : receipts) last_ = std::max(last_, receipt.sequence);
    taken_.results.clear();
  }

  std::string position() const override { return flow::pack(last_, taken_.ahead, taken_.results); }
  bool owes_values() const override { return !taken_.results.empty(); }

 private:
  static constexpr std::size_t kMostBytes = std::size_t{8} << 20;

  struct Period {
    std::map<std::string, std::uint64_t>
        ahead;  // By header: how many are stored, and not yet made.
    std::vector<Outgoing> results;
  };

  void add(nats::Publication& result) {
    std::string mark = mark_ + std::to_string(digest_of(flow::pack(result.subject, result.data,
                                                                   result.id, result.headers)));
    if (const auto stored = open_.ahead.find(mark); stored != open_.ahead.end()) {
      if (--stored->second == 0) open_.ahead.erase(stored);
      return;
    }
    result.headers.erase(kResultHeader);
    Outgoing& message = open_.results.emplace_back(
        as_outgoing(result, result.id.empty() ? run_ + std::to_string(++made_) : result.id));
    message.headers.emplace(kResultHeader, std::move(mark));
    open_bytes_ += message.subject.size() + message.size();
  }

  Task<> look_back() {
    const auto header = [](const nats::Headers& headers, const char* name) {
      const auto found = headers.find(name);
      return found != headers.end() ? found->second : std::string();
    };
    std::set<std::string> missing;
    for (const Outgoing& result : taken_.results) missing.insert(header(result.headers, kIdHeader));
    StreamCursor cursor(*link_, {.stream = stream_, .headers_only = true, .may_skip = true});
    cursor.place.next = last_ + 1;
    const std::uint64_t end = co_await cursor.last();
    while (cursor.place.next <= end) {
      const auto fetched = co_await cursor.read(end);
      for (const nats::Message& stored : fetched) {
        const std::string mark = header(stored.headers, kResultHeader);
        if (!mark.starts_with(mark_)) continue;
        if (missing.erase(header(stored.headers, kIdHeader)) == 0) ++open_.ahead[mark];
      }
    }
    std::erase_if(taken_.results, [&](const Outgoing& it) {
      return !missing.contains(header(it.headers, kIdHeader));
    });
    taken_.ahead = open_.ahead;
    last_ = std::max(last_, end);
  }

  const std::shared_ptr<NatsLink> link_;
  const std::string stream_;
  const std::string run_ = random_name() + '-';
  std::string mark_;
  bool is_new_ = true;
  bool can_look_back_ = true;

  // For writes.
  Period open_;
  std::size_t open_bytes_ = 0;
  std::uint64_t made_ = 0;

  // For commits.
  Publisher publisher_;
  Period taken_;
  std::uint64_t last_ = 0;  // In the stream. Every result of an earlier period is at or before it.
  TimePoint looked_at_ = RealClock::now();
};

}  // namespace

std::unique_ptr<flow::SinkWriter<Publication>> result_writer(std::shared_ptr<NatsLink> link,
                                                             const nats::SinkOptions& options) {
  return std::make_unique<ResultWriter>(std::move(link), options);
}

}  // namespace weft::nats::internal
