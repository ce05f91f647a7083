#include "runtime/flow/stages.h"

#include <utility>
#include <vector>

#include "weft/flow/values.h"

namespace weft::internal {
namespace {

// It calls `touch(batch, front)` for each piece, with null for one that has no values.
template <typename Touch>
StagePtr touching(Touch touch) {
  class Toucher final : public Stage {
   public:
    explicit Toucher(Touch given) : touch_(std::move(given)) {}

    Batch* run(Batches in, Front& front) override {
      Batch* const batch = in.empty() ? nullptr : in.front();
      touch_(batch, front);
      return batch;
    }

   private:
    Touch touch_;
  };
  return std::make_unique<Toucher>(std::move(touch));
}

template <typename T>
void copy_rows(const std::vector<T>& from, std::size_t first, std::size_t count,
               std::vector<T>& to) {
  if (from.empty()) return;
  const std::span<const T> rows = std::span(from).subspan(first, count);
  to.assign(rows.begin(), rows.end());
}

}  // namespace

StagePtr make_passer() {
  return touching([](Batch* /*batch*/, Front& /*front*/) {});
}

StagePtr make_numberer(const StageSetup& setup) {
  constexpr int kRowBits = 20;  // No source deals more than that to a lane in a round.
  const std::uint64_t start = std::uint64_t{setup.lane} << kRowBits;
  return touching(
      [first = std::uint64_t{start}, next = start, stride = std::uint64_t{setup.lanes} << kRowBits](
          Batch* batch, const Front& front) mutable {
        if (batch != nullptr) {
          batch->positions.resize(batch->size());
          const Nanos mark = batch->times.empty() ? kNoTime : batch->times.front();
          for (Position& position : batch->positions) position = {mark, 1, next++};
        }
        if (!front.more) next = first += stride;
      });
}

StagePtr make_stamper(Meter& meter) {
  return touching([&meter](Batch* batch, const Front& front) {
    if (batch == nullptr) return;
    batch->times.assign(batch->size(), front.watermark);
    batch->positions.clear();
    meter.job.note_time(front.watermark);
  });
}

StagePtr make_counter(Meter* into, Meter* merge) {
  return touching([into, merge](const Batch* batch, const Front& /*front*/) {
    if (batch == nullptr) return;
    const auto count = static_cast<std::int64_t>(batch->size());
    if (into != nullptr) into->values_in += count;
    if (merge == nullptr) return;
    merge->values_in += count;
    merge->values_out += count;
  });
}

StagePtr make_key_watcher(const KeyedOperator& op,
                          std::function<void(std::span<const std::uint64_t>)> on_keys) {
  return touching(
      [hash = op.hash_keys, on_keys = std::move(on_keys), hashes = std::vector<std::uint64_t>()](
          const Batch* batch, const Front& /*front*/) mutable {
        if (batch == nullptr) return;
        hashes.clear();
        hash(*batch, hashes);
        on_keys(hashes);
      });
}

Batch* Bookmark::pass(Batch& in, Batch& out, Front& front) {
  const std::size_t count = out.size();
  if (count == in.size()) {
    out.times.swap(in.times);
    out.positions.swap(in.positions);
  } else {
    copy_rows(in.times, row, count, out.times);
    copy_rows(in.positions, row, count, out.positions);
  }
  row += count;
  pause_or_finish(in, out, front);
  return &out;
}

void Bookmark::pause_or_finish(Batch& in, const Batch& out, Front& front) {
  if (row < in.size())
    return front.pause_at(out.positions.empty() ? Position() : out.positions.back());
  row = 0;
  in.clear();
}

}  // namespace weft::internal
