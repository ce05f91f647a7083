#include "runtime/flow/stage_step.h"

#include "weft/flow/internal/archive.h"

namespace weft::internal {

void StageStep::note_input(Batches in, Meter& meter) {
  std::size_t count = 0;
  for (const Batch* batch : in) count += batch->size();
  if (counts_.in && count > 0) meter.values_in += static_cast<std::int64_t>(count);
  unmeasured_ += count;
}

void StageStep::note_output(const Batch* out, const Front& front, Meter& meter) {
  if (counts_.out && out != nullptr) meter.values_out += static_cast<std::int64_t>(out->size());
  if (counts_.watermark && !front.more) meter.watermark = front.watermark;
  const bool ended = front.watermark == kEndOfTime;
  if (slot_ && (++unmeasured_ > interval_ || ended)) measure(ended, meter);
}

// State is measured so seldom that it costs a few steps for each value.
void StageStep::measure(bool ended, Meter& meter) {
  const StateSize size = ended ? StateSize() : stage_->measure();
  const std::size_t before = std::exchange(state_bytes_, size.bytes);
  const std::size_t values = std::exchange(unmeasured_, 0);
  interval_ = size.work * 8;
  if (meter.job.has_limit()) {
    interval_ = size.work / 4;
    meter.growth_for_a_value = size.bytes > before ? (size.bytes - before) / values : 0;
    if (size.unseen != nullptr) meter.warn_of_unseen_heap(*size.unseen);
  }
  if (size.bytes != before) meter.add_state(static_cast<std::int64_t>(size.bytes - before));
}

std::optional<StatePart> StageStep::save() {
  if (!slot_) return std::nullopt;
  Saver saver;
  saver.reserve(saved_bytes_ + saved_bytes_ / 8);
  stage_->save(saver);
  StatePart part{*slot_, std::move(saver).take()};
  saved_bytes_ = part.bytes.size();
  return part.bytes.empty() ? std::nullopt : std::optional(std::move(part));
}

}  // namespace weft::internal
