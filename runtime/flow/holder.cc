#include "runtime/flow/holder.h"

#include <algorithm>
#include <array>
#include <numeric>
#include <utility>
#include <vector>

#include "runtime/flow/log.h"
#include "runtime/flow/toolbox.h"
#include "weft/flow/internal/describe.h"
#include "weft/flow/internal/stragglers.h"

namespace weft::internal {
namespace {

// Few of its values are still there at the next checkpoint, so its log is written afresh each time.
class Holder final : public Stage, AnyTable {
 public:
  Holder(const HeldValues& values, StagePtr router, Interleaver::Columns columns,
         std::size_t piece_bytes, bool takes_stragglers)
      : values_(values),
        router_(std::move(router)),
        piece_bytes_(piece_bytes),
        takes_stragglers_(takes_stragglers),
        held_(0, columns) {}

  Batch* run(Batches in, Front& front) override {
    // They are empty if it was paused. Those of a side input have no positions, and do not wait.
    if (!in.empty() && in.front()->size() > 0 && in.front()->positions.empty()) {
      out_ = in.front()->take();
      for (Batch* batch : in.subspan(1)) out_->take_all_of(*batch);
      front.pause_at({});
      return out_.get();
    }
    for (Batch* batch : in) {
      if (batch->size() > 0) hold(*batch);
    }
    const Position limit = front.watermark == kEndOfTime ? Interleaver::kNoLimit : front.bound;
    out_ = held_.take(limit, piece_bytes_ / row_bytes_ + 1);
    if (out_ != nullptr && (front.watermark == kEndOfTime || held_.has_any(limit))) {
      front.pause_at(held_.last_taken());
    }
    return out_.get();
  }

  StateSize measure() const override { return {.bytes = held_.bytes(), .unseen = unseen_}; }

  void visit_tables(const TableVisitor& visit) override { visit({}, *this); }
  AnyTable* table_to_fill(TableId /*id*/) override { return this; }

  void restore(Nanos /*watermark*/, std::string_view /*position*/) override {
    const BatchPtr all = std::move(loaded_);
    if (all == nullptr || all->size() == 0) return;
    std::vector<std::uint32_t> order(all->size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::sort(order, {},
                      [&](std::uint32_t row) { return std::pair(all->positions[row], row); });
    const BatchPtr sorted = all->make_empty();
    sorted->append(*all, order);
    hold(*sorted);
  }

  Nanos load_format_1(Loader& loader, Peers peers) override {
    const BatchPtr batch = values_.make_batch();
    std::size_t bytes = 0;
    for (std::size_t left = loader.count(); left > 0; --left) bytes += values_.load(loader, *batch);
    for (std::size_t row = 0; row < batch->size(); ++row) {
      Position& it = batch->positions.emplace_back();
      loader(batch->times.emplace_back(), it.mark, it.input, it.index);
    }
    std::vector<AnyTable*> lanes;
    for (Stage* peer : peers) lanes.push_back(peer->table_to_fill({}));
    share_out(*batch, bytes, lanes);
    return kNoTime;
  }

 private:
  std::size_t size() const noexcept override {
    std::size_t count = loaded_ != nullptr ? loaded_->size() : 0;
    for (const auto& queue : held_.queues()) {
      for (const auto& [batch, first] : queue) count += batch->size() - first;
    }
    return count;
  }

  std::shared_ptr<Log> cut() override {
    Saver saver(Encoding::kFramed);
    std::uint64_t number = 0;
    for (const auto& queue : held_.queues()) {
      for (const auto& [batch, first] : queue) {
        for (std::size_t row = first; row < batch->size(); ++row) {
          const Position& it = batch->positions[row];
          saver(Record::kSet, number++, batch->times[row], it.mark, it.input, it.index, it.part);
          values_.save(saver, *batch, row);
        }
      }
    }
    std::string records = saver.take();
    const std::uint64_t digest = digest_of(records);
    if (std::exchange(digest_, digest) == digest && log_ != nullptr) return log_;
    log_ = std::make_shared<Log>();
    log_->open(*this, 0);
    log_->add(std::move(records));
    log_->close();
    return log_;
  }

  bool load(std::string_view records, Lanes lanes, bool /*adopting*/) override {
    const BatchPtr batch = values_.make_batch();
    std::size_t bytes = 0;
    for (Loader loader(records, Encoding::kFramed); loader.left() > 0;) {
      loader.take(sizeof(Record) + sizeof(std::uint64_t));
      Position& it = batch->positions.emplace_back();
      loader(batch->times.emplace_back(), it.mark, it.input, it.index, it.part);
      if (batch->times.back() < it.mark && !takes_stragglers_) refuse_saved_stragglers();
      bytes += values_.load(loader, *batch);
    }
    share_out(*batch, bytes, lanes);
    return false;
  }

  void hold(Batch& batch) {
    row_bytes_ = batch.row_bytes;
    if (unseen_ == nullptr) unseen_ = batch.measure(0).unseen;
    held_.add(batch.take());
  }

  void share_out(Batch& batch, std::size_t bytes, Lanes lanes) {
    if (batch.size() == 0) return;
    batch.row_bytes = bytes / batch.size();
    Front unused;
    if (router_ != nullptr) router_->run(std::array{&batch}, unused);
    std::vector<std::vector<std::uint32_t>> rows(lanes.size());
    for (std::uint32_t row = 0; row < batch.size(); ++row) {
      rows[router_ != nullptr ? batch.groups[row] % lanes.size() : 0].push_back(row);
    }
    for (std::size_t lane = 0; lane < lanes.size(); ++lane) {
      BatchPtr& loaded = static_cast<Holder*>(lanes[lane])->loaded_;
      if (loaded == nullptr) loaded = batch.make_empty();
      loaded->append(batch, rows[lane]);
    }
  }

  const HeldValues& values_;
  const StagePtr router_;
  const std::size_t piece_bytes_;
  const bool takes_stragglers_;
  Interleaver held_;
  BatchPtr loaded_;
  BatchPtr out_;
  std::shared_ptr<Log> log_;
  std::uint64_t digest_ = 0;  // Of that.
  std::size_t row_bytes_ = 1;
  const std::type_info* unseen_ = nullptr;
};

}  // namespace

StagePtr make_holder(const HeldValues& values, StagePtr router, Interleaver::Columns columns,
                     std::size_t piece_bytes, bool takes_stragglers) {
  return std::make_unique<Holder>(values, std::move(router), columns, piece_bytes,
                                  takes_stragglers);
}

void refuse_saved_stragglers() {
  Loader::refuse(
      "values that are behind their watermark are waiting for it, and the job no longer has the "
      "disorder or grace "
      "that let them in. Put that back, and make the change at a stop when there are none");
}

TableType waiting_table(const HeldValues& values) {
  TableType table{std::string(kWaitingTable)};
  SchemaBuilder builder(table.schema);
  table.key = builder.whole<std::uint64_t>();
  const TypeIndex time = builder.whole<Nanos>();
  const TypeIndex position =
      builder.whole<std::tuple<Nanos, std::uint64_t, std::uint64_t, std::uint64_t>>();
  const TypeIndex value = values.describe(builder);
  table.value = static_cast<TypeIndex>(table.schema.types.size());
  table.schema.types.push_back(
      {.kind = Kind::kRecord,
       .members = {{"time", time}, {"position", position}, {"value", value}},
       .cpp = &typeid(void)});
  return table;
}

}  // namespace weft::internal
