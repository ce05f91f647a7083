#include "runtime/flow/sorter.h"

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

namespace weft::internal {
namespace {

class Sorter final : public Stage {
 public:
  explicit Sorter(bool holds) : holds_(holds) {}

  Batch* run(Batches in, Nanos& watermark) override {
    for (Batch* batch : in) {
      if (held_ == nullptr) {
        held_ = batch->make_empty();
        out_ = batch->make_empty();
      }
      rows_.resize(batch->size());
      std::iota(rows_.begin(), rows_.end(), 0);
      held_->append(*batch, rows_);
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

 private:
  const bool holds_;
  Nanos released_until_ = kNoTime;
  BatchPtr held_;
  BatchPtr out_;
  std::vector<std::uint32_t> rows_;
  std::vector<std::uint32_t> kept_;
};

}  // namespace

StagePtr make_sorter(bool holds) { return std::make_unique<Sorter>(holds); }

}  // namespace weft::internal
