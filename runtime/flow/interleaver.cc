#include "runtime/flow/interleaver.h"

#include <algorithm>
#include <utility>

namespace weft::internal {
namespace {

std::size_t bytes_while_queued(const Batch& batch) {
  constexpr std::size_t kOverhead = 256;
  return kOverhead + batch.bytes() + batch.size() * sizeof(Position);
}

// Positions that are close mostly differ first in their indices, and that test needs no branch.
inline bool is_before(const Position& a, const Position& b) {
  if (a.mark != b.mark) return a.mark < b.mark;
  if (a.input != b.input) return a.input < b.input;
  if (a.index != b.index) [[likely]] {
    return a.index < b.index;
  }
  return a.part < b.part;
}

constexpr auto kIsLater = [](const auto& a, const auto& b) { return is_before(*b.at, *a.at); };

template <typename T>
void gather_column(std::vector<T> Batch::* column, Batches from, std::span<const Pick> picks,
                   Batch& to) {
  if ((from.front()->*column).empty()) return;
  (to.*column).reserve(picks.size());
  for (const Pick pick : picks) (to.*column).push_back((from[pick.batch]->*column)[pick.row]);
}

}  // namespace

void Interleaver::add(std::size_t queue, BatchPtr batch) {
  bytes_ += bytes_while_queued(*batch);
  queues_[queue].push_back({std::move(batch)});
}

// Values of one position have to stay in one queue, to keep their order. They may come in several
// batches, with another input's between, so those may not follow them there.
void Interleaver::add(BatchPtr batch) {
  const auto end_of = [this](std::size_t queue) {
    return queues_[queue].empty() ? nullptr : &queues_[queue].back().batch->positions.back();
  };
  const Position& first = batch->positions.front();
  std::size_t best = queues_.size();
  const Position* best_end = nullptr;
  for (std::size_t queue = 0; queue < queues_.size(); ++queue) {
    const Position* const end = end_of(queue);
    if (end != nullptr && (first < *end || first.input != end->input)) continue;
    if (best_end != nullptr && (end == nullptr || *end < *best_end)) continue;
    best = queue;
    best_end = end;
  }
  if (best == queues_.size()) queues_.emplace_back();
  add(best, std::move(batch));
}

bool Interleaver::has_any(const Position& limit) const {
  return std::ranges::any_of(queues_, [&](const std::list<Rest>& queue) {
    return !queue.empty() && queue.front().batch->positions[queue.front().row] <= limit;
  });
}

void Interleaver::open(std::size_t queue, const Position& limit) {
  if (queues_[queue].empty()) return;
  const Rest& rest = queues_[queue].front();
  const std::span<const Position> left = std::span(rest.batch->positions).subspan(rest.row);
  const auto count = std::ranges::upper_bound(left, limit) - left.begin();
  if (count == 0) return;
  cursors_.push_back({left.data(), left.data() + count,
                      Pick{static_cast<std::uint32_t>(sources_.size()), rest.row}, queue});
  std::ranges::push_heap(cursors_, kIsLater);
  sources_.push_back(rest.batch.get());
}

void Interleaver::close(const Cursor& cursor) {
  Rest& rest = queues_[cursor.queue].front();
  rest.row = cursor.pick.row;
  if (rest.row < rest.batch->size()) return;
  bytes_ -= bytes_while_queued(*rest.batch);
  spent_.push_back(std::move(rest.batch));
  queues_[cursor.queue].pop_front();
}

// It leaves the last cursor out of the heap. That is the one that has stopped, if any has.
void Interleaver::pick_until_one_stops(std::size_t most) {
  const auto pick = [this](Cursor& from) {
    picks_.push_back(from.pick);
    ++from.pick.row;
    return ++from.at != from.stop;
  };
  if (cursors_.size() <= 2) {
    Cursor* const pair = cursors_.data();
    const std::size_t other = cursors_.size() - 1;
    std::size_t next = 0;
    do {
      next = is_before(*pair[other].at, *pair[0].at) ? 1 : 0;
    } while (pick(pair[next]) && picks_.size() < most);
    return std::swap(pair[next], pair[other]);
  }
  for (;; std::ranges::push_heap(cursors_, kIsLater)) {
    std::ranges::pop_heap(cursors_, kIsLater);
    if (!pick(cursors_.back()) || picks_.size() == most) return;
  }
}

BatchPtr Interleaver::take(const Position& limit, std::size_t most) {
  sources_.clear();
  picks_.clear();
  for (std::size_t queue = 0; queue < queues_.size(); ++queue) open(queue, limit);
  if (cursors_.empty()) return nullptr;
  if (const std::size_t size = sources_.front()->size();
      cursors_.size() == 1 && size <= most &&
      std::cmp_equal(cursors_.front().stop - cursors_.front().at, size) &&
      queues_[cursors_.front().queue].size() == 1) {
    last_ = sources_.front()->positions.back();
    cursors_.front().pick.row = static_cast<std::uint32_t>(size);
    close(cursors_.front());
    cursors_.clear();
    return std::move(std::exchange(spent_, {}).front());
  }
  while (!cursors_.empty() && picks_.size() < most) {
    pick_until_one_stops(most);
    const Cursor last = cursors_.back();
    cursors_.pop_back();
    close(last);
    if (last.at == last.stop) open(last.queue, limit);
  }
  for (const Cursor& cursor : cursors_) close(cursor);
  cursors_.clear();
  return gather();
}

BatchPtr Interleaver::gather() {
  last_ = sources_[picks_.back().batch]->positions[picks_.back().row];
  BatchPtr merged = sources_.front()->make_empty();
  merged->gather(sources_, picks_);
  if (columns_ != Columns::kNone) gather_column(&Batch::times, sources_, picks_, *merged);
  if (columns_ == Columns::kTimesAndPositions) {
    gather_column(&Batch::positions, sources_, picks_, *merged);
  }
  spent_.clear();
  return merged;
}

}  // namespace weft::internal
