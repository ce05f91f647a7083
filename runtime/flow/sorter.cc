#include "runtime/flow/sorter.h"

#include <algorithm>
#include <array>
#include <numeric>
#include <utility>
#include <vector>

#include "weft/flow/internal/archive.h"

namespace weft::internal {
namespace {

class Sorter final : public Stage {
 public:
  Sorter(bool holds, const Operator& op)
      : holds_(holds), values_(op.held), router_(holds ? op.make_router() : nullptr) {}

  Batch* run(Batches in, Nanos& watermark) override {
    for (Batch* batch : in) {
      rows_.resize(batch->size());
      std::iota(rows_.begin(), rows_.end(), 0);
      hold(*batch, rows_);
    }
    if (held_ == nullptr || (holds_ && std::exchange(released_until_, watermark) == watermark))
      return nullptr;

    const std::vector<Position>& positions = held_->positions;
    rows_.clear();
    kept_.clear();
    for (std::uint32_t row = 0; row < positions.size(); ++row) {
      (!holds_ || positions[row].mark < watermark ? rows_ : kept_).push_back(row);
    }
    // The results of one value share its position, and are in order already.
    std::ranges::sort(rows_, {}, [&](std::uint32_t row) { return std::pair(positions[row], row); });
    out_->clear();
    out_->append(*held_, rows_);
    held_->keep(kept_);
    return out_.get();
  }

  StateSize measure() const override { return held_ != nullptr ? held_->measure() : StateSize(); }

  void save(Saver& saver) const override {
    if (held_ == nullptr || held_->size() == 0) return;
    values_->save(saver, *held_);
    for (std::size_t row = 0; row < held_->size(); ++row) {
      const Position& position = held_->positions[row];
      saver(held_->times[row], position.mark, position.input, position.index);
    }
  }

  void load(Loader& loader, Peers peers) override {
    const BatchPtr batch = values_->load(loader);
    for (std::size_t row = 0; row < batch->size(); ++row) {
      Position& position = batch->positions.emplace_back();
      loader(batch->times.emplace_back(), position.mark, position.input, position.index);
    }
    Nanos unused = kNoTime;
    router_->run(std::array{batch.get()}, unused);
    std::vector<std::vector<std::uint32_t>> rows(peers.size());
    for (std::uint32_t row = 0; row < batch->size(); ++row) {
      rows[batch->groups[row] % peers.size()].push_back(row);
    }
    for (std::size_t lane = 0; lane < peers.size(); ++lane) {
      static_cast<Sorter*>(peers[lane])->hold(*batch, rows[lane]);
    }
  }

 private:
  void hold(Batch& batch, Rows rows) {
    if (held_ == nullptr) {
      held_ = batch.make_empty();
      out_ = batch.make_empty();
    }
    held_->append(batch, rows);
  }

  const bool holds_;
  const HeldValues* const values_;
  const StagePtr router_;
  Nanos released_until_ = kNoTime;
  BatchPtr held_;
  BatchPtr out_;
  std::vector<std::uint32_t> rows_;
  std::vector<std::uint32_t> kept_;
};

}  // namespace

StagePtr make_sorter(bool holds, const Operator& op) { return std::make_unique<Sorter>(holds, op); }

}  // namespace weft::internal
