#include "runtime/flow/holder.h"

#include <algorithm>
#include <array>
#include <numeric>
#include <utility>
#include <vector>

#include "weft/flow/internal/archive.h"

namespace weft::internal {
namespace {

class Holder final : public Stage {
 public:
  Holder(std::size_t inputs, const HeldValues& values, StagePtr router,
         Interleaver::Columns columns, std::size_t piece_bytes)
      : values_(values),
        router_(std::move(router)),
        piece_bytes_(piece_bytes),
        held_(inputs, columns) {}

  Batch* run(Batches in, Front& front) override {
    if (loaded_ != nullptr) hold_loaded();
    // They are empty if it was paused.
    for (Batch* batch : in) {
      if (batch->size() > 0) hold(batch->take());
    }
    const Position limit = front.watermark == kEndOfTime ? Interleaver::kNoLimit : front.bound;
    out_ = held_.take(limit, piece_bytes_ / row_bytes_ + 1);
    if (out_ != nullptr && (front.watermark == kEndOfTime || held_.has_any(limit))) {
      front.pause_at(held_.last_taken());
    }
    return out_.get();
  }

  StateSize measure() const override { return {.bytes = held_.bytes(), .unseen = unseen_}; }

  void save(Saver& saver) const override {
    for (const auto& queue : held_.queues()) {
      for (const auto& [batch, first] : queue) {
        values_.save(saver, *batch, first);
        for (std::size_t row = first; row < batch->size(); ++row) {
          const Position& it = batch->positions[row];
          saver(batch->times[row], it.mark, it.input, it.index, it.part);
        }
      }
    }
  }

  void load(Loader& loader, Peers peers) override {
    while (loader.left() > 0) {
      const BatchPtr batch = values_.load(loader);
      for (std::size_t row = 0; row < batch->size(); ++row) {
        Position& it = batch->positions.emplace_back();
        loader(batch->times.emplace_back(), it.mark, it.input, it.index);
        if (loader.format > 1) loader(it.part);
      }
      if (batch->size() > 0) share_out(*batch, peers);
    }
  }

 private:
  std::size_t input_of(const Position& position) const {
    return position.input % held_.queues().size();
  }

  void hold(BatchPtr batch) {
    row_bytes_ = batch->row_bytes;
    if (unseen_ == nullptr) unseen_ = batch->measure(0).unseen;
    const std::size_t input = input_of(batch->positions.front());
    held_.add(input, std::move(batch));
  }

  void share_out(Batch& batch, Peers peers) {
    Front unused;
    if (router_ != nullptr) router_->run(std::array{&batch}, unused);
    std::vector<std::vector<std::uint32_t>> rows(peers.size());
    for (std::uint32_t row = 0; row < batch.size(); ++row) {
      rows[router_ != nullptr ? batch.groups[row] % peers.size() : 0].push_back(row);
    }
    for (std::size_t lane = 0; lane < peers.size(); ++lane) {
      BatchPtr& loaded = static_cast<Holder*>(peers[lane])->loaded_;
      if (loaded == nullptr) loaded = batch.make_empty();
      loaded->append(batch, rows[lane]);
    }
  }

  void hold_loaded() {
    const BatchPtr all = std::move(loaded_);
    std::vector<std::uint32_t> order(all->size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::sort(order, {},
                      [&](std::uint32_t row) { return std::pair(all->positions[row], row); });
    std::vector<std::vector<std::uint32_t>> rows(held_.queues().size());
    for (const std::uint32_t row : order) rows[input_of(all->positions[row])].push_back(row);
    for (const std::vector<std::uint32_t>& of_input : rows) {
      if (of_input.empty()) continue;
      BatchPtr batch = all->make_empty();
      batch->append(*all, of_input);
      hold(std::move(batch));
    }
  }

  const HeldValues& values_;
  const StagePtr router_;
  const std::size_t piece_bytes_;
  Interleaver held_;
  BatchPtr loaded_;
  BatchPtr out_;
  std::size_t row_bytes_ = 1;
  const std::type_info* unseen_ = nullptr;
};

}  // namespace

StagePtr make_holder(std::size_t inputs, const HeldValues& values, StagePtr router,
                     Interleaver::Columns columns, std::size_t piece_bytes) {
  return std::make_unique<Holder>(inputs, values, std::move(router), columns, piece_bytes);
}

}  // namespace weft::internal
