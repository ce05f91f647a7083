#include "runtime/flow/feeds.h"

#include <algorithm>
#include <chrono>
#include <numeric>
#include <utility>
#include <vector>

#include "runtime/core/scheduler/park.h"
#include "weft/io/time.h"

namespace weft::internal {
namespace {

// Each lane gets a slice of a round, so that the values stay in order.
Task<> deal_round(const Layout::Source& source, Batch* batch, Barrier barrier) {
  const std::size_t lanes = source.outlets.size();
  std::vector<std::uint32_t> rows(batch != nullptr ? batch->size() : 0);
  std::iota(rows.begin(), rows.end(), 0);
  for (std::size_t lane = 0; lane < lanes; ++lane) {
    const std::size_t first = rows.size() * lane / lanes;
    const std::size_t count = rows.size() * (lane + 1) / lanes - first;
    Message message{.batch = nullptr, .barrier = barrier};
    if (count > 0 && count == rows.size()) {
      message.batch = batch->take();
    } else if (count > 0) {
      message.batch = batch->make_empty();
      message.batch->append(*batch, Rows(rows).subspan(first, count));
    }
    co_await send(source.outlets[lane], std::move(message), *source.meter);
  }
}

// Lanes that generate have the position, and end when they will.
Task<> set_pace(const Layout::Source& source) {
  source.seat->end({});
  for (Barrier barrier = Barrier::kNone; barrier != Barrier::kSaveAndStop;) {
    barrier = source.seat->due();
    for (const Out<Message>& outlet : source.outlets) {
      // One that has ended must not keep the rest from their last round.
      Message round{.batch = nullptr, .barrier = barrier};
      if (!co_await outlet.offer(std::move(round)) && &outlet == &source.outlets.back()) co_return;
    }
  }
}

// Gives false if the job is suspended.
Task<bool> deal_from_reader(const Layout::Source& source) {
  Reader& reader = *source.reader;
  Seat* const seat = source.seat;
  while (reader.state == Reader::State::kOpen) {
    const Barrier barrier = seat != nullptr ? seat->due() : Barrier::kNone;
    if (barrier != Barrier::kNone) {
      seat->save({{source.slot, reader.position()}});
      co_await deal_round(source, nullptr, barrier);
      if (barrier == Barrier::kSaveAndStop) co_return false;
    }
    BatchPtr batch;
    try {
      batch = co_await reader.read(source.outlets.size());
    } catch (...) {
      source.meter->rethrow();
    }
    if (batch != nullptr) co_await deal_round(source, batch.get(), Barrier::kNone);
    if (seat == nullptr) continue;
    if (std::exchange(reader.wants_checkpoint, false)) seat->job.hurry();
    if (reader.state != Reader::State::kStopped) continue;
    reader.state = Reader::State::kOpen;
    seat->job.suspend();
    co_await sleep_for(std::chrono::milliseconds(1));
  }
  if (seat != nullptr) seat->end({{source.slot, reader.position()}});
  co_return true;
}

// What is left of one lane's batch.
struct Rest {
  Nanos time() const { return batch->times[row]; }

  BatchPtr batch;
  std::size_t row = 0;
};

Task<> end_sink_round(const Layout::Sink& sink, Writer* writer, Barrier barrier, bool ended) {
  if (writer != nullptr) {
    try {
      co_await writer->end_round();
      if (ended || barrier != Barrier::kNone) {
        co_await writer->cut(ended || barrier == Barrier::kSaveAndStop);
      }
    } catch (...) {
      sink.meter->rethrow();
    }
    if (writer->wants_checkpoint()) sink.seat->job.hurry();
  }
  if (ended) {
    sink.seat->end({});
  } else if (barrier != Barrier::kNone) {
    sink.seat->save({});
  }
}

}  // namespace

Task<> deal(Layout::Source source, Endpoint<kRead> in) {
  if (in.channel != nullptr) {
    const std::size_t most = source.per_lane * source.outlets.size();
    while (const BatchPtr batch = co_await source.codec->read(in, most)) {
      co_await deal_round(source, batch.get(), Barrier::kNone);
    }
  } else if (source.reader == nullptr) {
    co_return co_await set_pace(source);
  } else if (!co_await deal_from_reader(source)) {
    co_return;
  }
  for (const Out<Message>& outlet : source.outlets) co_await outlet.write({nullptr, kEndOfTime});
}

Task<> gather(Layout::Sink sink, Writer* writer, Endpoint<kWrite> out, Demand* demand) {
  std::vector<Rest> rests;
  bool wanted = true;
  Barrier barrier = Barrier::kNone;
  for (Nanos watermark = kNoTime; watermark != kEndOfTime && barrier != Barrier::kSaveAndStop;
       co_await YieldPoint(Quantum::kSteps / 4)) {
    for (const In<Message>& inlet : sink.inlets) {
      Message message = co_await inlet.read();
      watermark = std::max(watermark, message.watermark);
      barrier = message.barrier;
      if (message.batch != nullptr && message.batch->size() > 0) {
        rests.push_back({std::move(message.batch)});
      }
    }
    while (wanted && !rests.empty()) {
      const auto next =
          sink.by_time ? std::ranges::min_element(rests, {}, &Rest::time) : rests.begin();
      Batch& batch = *next->batch;
      const std::size_t from = next->row;
      next->row = sink.by_time && rests.size() > 1
                      ? std::ranges::upper_bound(batch.times, next->time()) - batch.times.begin()
                      : batch.size();
      sink.meter->values_in += static_cast<std::int64_t>(next->row - from);
      if (out.channel != nullptr) {
        wanted = co_await sink.codec->write(out, batch, from, next->row, demand->sinks > 1);
      } else {
        try {
          if (writer != nullptr) {
            wanted = co_await writer->write(batch, from, next->row);
          } else {
            sink.codec->push(*sink.links.back(), batch, from, next->row);
          }
        } catch (...) {
          sink.meter->rethrow();
        }
      }
      if (!wanted && ++demand->sinks_ended == demand->sinks) {
        sink.seat != nullptr ? sink.seat->job.abandon()
                             : void(demand->course->unwanted.request_stop());
      }
      if (next->row == batch.size()) rests.erase(next);
    }
    rests.clear();
    sink.meter->watermark = watermark;
    if (sink.seat != nullptr)
      co_await end_sink_round(sink, writer, barrier, watermark == kEndOfTime);
  }
}

}  // namespace weft::internal
