#include "runtime/flow/drain.h"

#include <chrono>
#include <utility>

#include "runtime/core/scheduler/worker.h"
#include "weft/io/time.h"

namespace weft::internal {
namespace {

[[gnu::noinline]] bool is_alone_in_scope() {
  const Roster& members = this_slice().running()->group().rosters().front();
  const Hold hold(members.lock);
  return members.size() == 1;
}

Task<> outlast_helpers(const Checkpointer& checkpointer, const Meter& meter) {
  constexpr std::chrono::milliseconds kPause{1};
  for (std::int64_t waits = 1; !is_alone_in_scope(); ++waits) {
    co_await sleep_for(kPause);
    if (waits == kSlowSink / kPause) checkpointer.warn(still_waiting_for(meter));
  }
}

}  // namespace

Task<> Drain::take(Batches in, const Front& front, const Round& round, Meter& meter) {
  for (Batch* batch : in) {
    if (!wanted) break;
    meter.values_in += static_cast<std::int64_t>(batch->size());
    if (out.channel != nullptr) {
      wanted = co_await codec->write(out, *batch, demand->sinks > 1);
    } else if (writer != nullptr) {
      wanted = co_await writer->write(*batch);
    } else {
      codec->push(*links.back(), *batch);
    }
    if (!wanted && ++demand->sinks_ended == demand->sinks) {
      checkpointer != nullptr ? checkpointer->abandon()
                              : void(demand->course->unwanted.request_stop());
    }
  }
  if ((!wanted || (!front.more && round.is_last())) && !std::exchange(served, true))
    ++demand->sinks_served;
  if (!front.more) meter.watermark = front.watermark;
  const bool cuts = !front.more && (round.is_last() || round.barrier != Barrier::kNone);
  if (cuts && counts_fibres()) co_await outlast_helpers(*checkpointer, meter);
  if (writer == nullptr) co_return;
  co_await writer->flush();
  const flow::Next next = round.watermark == kEndOfTime ? flow::Next::kNothing
                          : round.is_last()             ? flow::Next::kLaterRun
                                                        : flow::Next::kMore;
  if (cuts) co_await writer->cut(next);
  if (writer->wants_checkpoint()) checkpointer->hurry();
}

}  // namespace weft::internal
