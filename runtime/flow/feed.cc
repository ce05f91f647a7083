#include "runtime/flow/feed.h"

#include <chrono>
#include <numeric>
#include <utility>
#include <vector>

#include "runtime/core/base/failure.h"
#include "runtime/core/scheduler/park.h"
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

  Task<Portion> read(flow::Request request) override {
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
    Message message{.front = {.news = portion.news},
                    .barrier = barrier,
                    .caught_up = feed.reader->has_caught_up};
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
  // A sink that is full can take nothing more until a barrier has come.
  const bool is_hurried = feed.seat != nullptr && feed.seat->job.is_hurried();
  if (has_room && (stop.stop_requested() || (!is_hurried && feed.holdback->may_go(feed.number))))
    co_return true;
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

// Gives what `call` gives, and names the operator in any failure.
template <typename T>
Task<T> as_operator(const Meter& meter, Task<T> call) {
  try {
    co_return co_await call;
  } catch (...) {
    meter.rethrow();
  }
}

// Values may not pass a gate, so those are left to the reader's `close`.
Task<> drain_reader(Feed& feed) {
  const Holdback::Watch own = {feed.holdback, {feed.number}};
  while (!own.is_gated() && feed.reader->state != Reader::State::kEnded) {
    Reader::Portion portion =
        co_await as_operator(*feed.meter, feed.reader->drain(feed.pace.next_round()));
    if (portion.batch == nullptr) break;
    co_await deal_round(feed, std::move(portion), Barrier::kNone);
    if (!feed.pace.has_room()) co_await feed.pace.wait();
  }
}

// Gives false if no round is to follow.
Task<bool> take_part(Feed& feed, Seat& seat) {
  if (std::optional<std::string> position = seat.take_saved()) {
    co_await as_operator(*feed.meter, feed.reader->saved(*std::move(position)));
  }
  const Barrier barrier = seat.due();
  if (barrier == Barrier::kNone) co_return true;
  if (barrier == Barrier::kSaveAndStop) co_await drain_reader(feed);
  if (feed.reader->state == Reader::State::kEnded) co_return true;
  StatePart part = {feed.slot, feed.reader->position()};
  Reader::Portion empty = {.news = feed.reader->news_for_barrier()};
  seat.save({std::move(part)});
  co_await deal_round(feed, std::move(empty), barrier);
  co_return barrier != Barrier::kSaveAndStop;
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
  for (bool has_told_of_catching_up = !reader.is_awaited; reader.state == Reader::State::kOpen;) {
    if (seat != nullptr) {
      const bool goes_on = co_await take_part(feed, *seat);
      if (!goes_on) co_return;
      if (reader.state == Reader::State::kEnded) break;
    }
    if (!co_await may_read(feed)) continue;
    Reader::Portion portion =
        co_await as_operator(*feed.meter, reader.read(feed.pace.next_round()));
    const Duration wait = portion.wait;
    const bool tells = reader.has_caught_up && !std::exchange(has_told_of_catching_up, true);
    if (portion.batch != nullptr || portion.news != nullptr || tells) {
      co_await deal_round(feed, std::move(portion), Barrier::kNone);
    }
    if (reader.has_backlog != (backlog != nullptr))
      backlog = reader.has_backlog ? feed.holdback->note_work(feed.number) : nullptr;
    // It may be the table of a join that has ended.
    if (seat == nullptr && feed.demand->sinks_served == feed.demand->sinks) break;
    if (seat != nullptr && std::exchange(reader.wants_checkpoint, false)) seat->job.hurry();
    if (wait.nanoseconds().count() > 0) {
      co_await select(feed.wakes.read(), stopped(reader.stop_token), timeout(wait));
    } else {
      co_await YieldPoint(Quantum::kSteps / 4);  // A read that gives nothing need not have waited.
    }
    if (seat == nullptr || reader.state != Reader::State::kStopped) continue;
    reader.state = Reader::State::kOpen;
    seat->job.suspend();
    co_await sleep_for(std::chrono::milliseconds(1));
  }
  if (seat != nullptr) seat->end({{feed.slot, reader.position()}});
  if (reader.state == Reader::State::kStopped) co_await drain_reader(feed);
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
