#include "runtime/flow/sender.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <utility>

namespace weft::internal {

Sender::Sender(Outlets outlets, std::size_t lane, const Options& options)
    : outlets_(std::move(outlets)), lane_(lane), options_(options) {
  if (outlets_.size() == 1) options_.route = Route::kToFirstLane;
}

Task<> Sender::take(Batches in, const Front& front, const Round& round, Meter& meter) {
  Batch* const batch = in.empty() ? nullptr : in.front();
  const std::size_t count = batch != nullptr ? batch->size() : 0;
  std::size_t bytes = 0;
  if (batch != nullptr) {
    if (!options_.positions) batch->positions.clear();
    if (options_.breaks_ties) ties_.break_in(*batch);
    if (options_.route == Route::kByKey) sort_into_lanes(*batch);
    bytes = batch->bytes() + batch->positions.size() * sizeof(Position);
  }
  const std::size_t only = options_.route == Route::kToOwnLane ? lane_ : 0;
  for (std::size_t i = 0; i < outlets_.size(); ++i) {
    // Its own lane comes last, so that is the one that this worker goes on with.
    const std::size_t lane = (lane_ + 1 + i) % outlets_.size();
    Message message{nullptr, front, bytes, round.barrier, round.idle, round.caught_up};
    if (lane == 0 && !front.more) message.receipt = round.receipt;
    std::size_t share = lane == only ? count : 0;
    if (count > 0 && options_.route == Route::kByKey) share = rows_[lane].size();
    if (count > 0 && options_.route == Route::kToAll) {
      message.batch = batch->copy();
    } else if (share > 0 && share == count) {
      message.batch = batch->take();
    } else if (share > 0) {
      message.batch = batch->make_empty();
      message.batch->append(*batch, rows_[lane]);
    }
    co_await send(outlets_[lane], std::move(message), meter);
  }
}

void Sender::sort_into_lanes(const Batch& batch) {
  const std::size_t lanes = outlets_.size();
  const std::size_t count = batch.groups.size();
  std::array<std::uint8_t, 256> lane_of{};
  for (std::size_t group = 0; group < lane_of.size(); ++group) lane_of[group] = group % lanes;
  const std::uint8_t* const groups = batch.groups.data();
  // With a few lanes each has room for all the rows, which saves counting them first.
  constexpr std::size_t kMostUncounted = 4;
  std::array<std::size_t, 256> room{};
  if (lanes <= kMostUncounted) {
    std::fill_n(room.begin(), lanes, count);
  } else {
    for (std::size_t row = 0; row < count; ++row) ++room[lane_of[groups[row]]];
  }
  const std::size_t space = lanes <= kMostUncounted ? lanes * count : count;
  if (row_space_.size() < space) row_space_.resize(space);
  std::array<std::uint32_t*, 256> next{row_space_.data()};
  for (std::size_t lane = 1; lane < lanes; ++lane) next[lane] = next[lane - 1] + room[lane - 1];
  for (std::uint32_t row = 0; row < count; ++row) *next[lane_of[groups[row]]]++ = row;
  rows_.clear();
  const std::uint32_t* first = row_space_.data();
  for (std::size_t lane = 0; lane < lanes; first += room[lane++])
    rows_.emplace_back(first, next[lane]);
}

Task<> send(const Out<Message>& out, Message message, Meter& meter) {
  // NOLINTBEGIN(bugprone-use-after-move): a value that is refused stays where it is.
  if (out.try_write(std::move(message))) co_return;
  const auto start = std::chrono::steady_clock::now();
  co_await out.write(std::move(message));
  // NOLINTEND(bugprone-use-after-move)
  meter.held_back_nanos += (std::chrono::steady_clock::now() - start).count();
}

}  // namespace weft::internal
