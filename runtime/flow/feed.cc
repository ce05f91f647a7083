#include "runtime/flow/feed.h"

#include <chrono>
#include <numeric>
#include <utility>
#include <vector>

#include "runtime/core/base/failure.h"
#include "runtime/flow/sender.h"
#include "weft/core/internal/text.h"
#include "weft/core/select.h"
#include "weft/core/stopped.h"
#include "weft/io/time.h"

namespace weft::internal {
namespace {

class ChannelReader final : public Reader {
 public:
  ChannelReader(Endpoint<kRead> in, const SourceCodec& codec) : in_(std::move(in)), codec_(codec) {}

  Task<Portion> read(Request request) override {
    BatchPtr batch = co_await codec_.read(in_, request.values, request.bytes, note_values);
    if (batch == nullptr) state = State::kEnded;
    const std::size_t values = batch != nullptr ? batch->size() : 0;
    co_return Portion{std::move(batch), values};
  }

 private:
  const Endpoint<kRead> in_;
  const SourceCodec& codec_;
};

// Each lane gets a slice of a round, so that the values stay in order.
Task<> deal_round(Feed& feed, Reader::Portion portion, Barrier barrier) {
  const std::size_t lanes = feed.outlets.size();
  Batch* const batch = portion.batch.get();
  std::vector<std::uint32_t> rows(batch != nullptr ? batch->size() : 0);
  std::iota(rows.begin(), rows.end(), 0);
  for (std::size_t lane = 0; lane < lanes; ++lane) {
    const std::size_t first = rows.size() * lane / lanes;
    const std::size_t count = rows.size() * (lane + 1) / lanes - first;
    Message message{.barrier = barrier, .caught_up = feed.reader->has_caught_up};
    if (lane == 0 && batch != nullptr)
      message.receipt = {feed.pace.note_sent(portion.values),
                         feed.holdback->note_work(feed.number)};
    if (count > 0 && count == rows.size()) {
      message.batch = std::move(portion.batch);
    } else if (count > 0) {
      message.batch = batch->make_empty();
      message.batch->append(*batch, Rows(rows).subspan(first, count));
    }
    co_await send(feed.outlets[lane], std::move(message), *feed.meter);
  }
}

// Gives false if it had to wait, and a barrier may have become due meanwhile.
Task<bool> may_read(Feed& feed) {
  const std::stop_token& stop = feed.reader->stop_token;
  const bool has_room = feed.pace.has_room();
  if (has_room && (stop.stop_requested() || feed.holdback->may_go(feed.number))) co_return true;
  const auto start = std::chrono::steady_clock::now();
  const std::shared_ptr<void> waiting = feed.holdback->note_work(feed.number);
  if (has_room) {
    co_await select(feed.wakes.read(), stopped(stop));
  } else {
    co_await feed.pace.wait();
  }

  feed.meter->held_back_nanos += (std::chrono::steady_clock::now() - start).count();
  co_return false;
}

}  // namespace

std::shared_ptr<Reader> channel_reader(Endpoint<kRead> in, const SourceCodec& codec) {
  return std::make_shared<ChannelReader>(std::move(in), codec);
}

Task<> run_feed(Feed feed) {
  Reader& reader = *feed.reader;
  Seat* const seat = feed.seat;
  std::shared_ptr<void> backlog =
      reader.has_backlog ? feed.holdback->note_work(feed.number) : nullptr;
  reader.note_values = [&] { backlog = feed.holdback->note_work(feed.number); };
  while (reader.state == Reader::State::kOpen) {
    const Barrier barrier = seat != nullptr ? seat->due() : Barrier::kNone;
    if (barrier != Barrier::kNone) {
      seat->save({{feed.slot, reader.position()}});
      co_await deal_round(feed, {}, barrier);
      if (barrier == Barrier::kSaveAndStop) co_return;
    }
    if (!co_await may_read(feed)) continue;
    const bool is_awaited = reader.is_awaited && !reader.has_caught_up;
    Reader::Portion portion;
    try {
      portion = co_await reader.read(feed.pace.next_round());
    } catch (...) {
      feed.meter->rethrow();
    }
    if (portion.batch != nullptr || (is_awaited && reader.has_caught_up)) {
      co_await deal_round(feed, std::move(portion), Barrier::kNone);
    }
    if (reader.has_backlog != (backlog != nullptr))
      backlog = reader.has_backlog ? feed.holdback->note_work(feed.number) : nullptr;
    // It may be the table of a join that has ended.
    if (seat == nullptr && feed.demand->sinks_served == feed.demand->sinks) {
      reader.leave();
      break;
    }
    if (seat == nullptr) continue;
    if (std::exchange(reader.wants_checkpoint, false)) seat->job.hurry();
    if (reader.state != Reader::State::kStopped) continue;
    reader.state = Reader::State::kOpen;
    seat->job.suspend();
    co_await sleep_for(std::chrono::milliseconds(1));
  }
  if (seat != nullptr) seat->end({{feed.slot, reader.position()}});
  if (reader.state == Reader::State::kStopped && reader.has_backlog && feed.feeds_join) {
    warn("weft: operator " + quoted(feed.meter->name) +
         " was stopped before it had given all that it had, so a join may say that values have no "
         "partner or row which do. With checkpoints, a stop leaves those to the next run");
  }
  const bool is_unloaded =
      reader.state == Reader::State::kStopped && reader.is_awaited && !reader.has_caught_up;
  feed.holdback->end(feed.number, is_unloaded ? std::optional(feed.meter->name) : std::nullopt);
  for (const Out<Message>& outlet : feed.outlets) {
    Message end{.front = {.watermark = kEndOfTime}};
    co_await outlet.write(std::move(end));
  }
}

}  // namespace weft::internal
