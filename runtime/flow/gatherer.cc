#include "runtime/flow/gatherer.h"

#include <algorithm>
#include <utility>

#include "weft/core/spawn.h"

namespace weft::internal {
namespace {

Task<> drop_messages(In<Message> inlet) {
  while (co_await inlet.next()) {
  }
}

}  // namespace

Gatherer::Gatherer(Inlets inlets, const Options& options)
    : inlets_(std::move(inlets)),
      by_lane_(options.by_lane || inlets_.size() == 1),
      timed_(options.timed) {
  if (!by_lane_ && options.sorted) interleaver_.emplace(inlets_.size(), *options.sorted);
}

bool Gatherer::accept(Message&& message) {
  round_.bytes += message.bytes;
  round_.barrier = message.barrier;
  round_.idle = message.idle;
  round_.caught_up |= message.caught_up;
  if (message.receipt.out) round_.receipt = std::move(message.receipt);
  if (message.batch != nullptr && interleaver_) {
    interleaver_->add(next_, std::move(message.batch));
  } else if (message.batch != nullptr) {
    round_.batches.push_back(std::move(message.batch));
  }
  return by_lane_ ? accept_by_lane(message.front) : accept_by_front(message.front);
}

bool Gatherer::accept_by_lane(const Front& front) {
  if (front.watermark >= round_.watermark) round_.settled_index = front.settled_index;
  round_.watermark = std::max(round_.watermark, front.watermark);
  round_.news = front.news;
  whole_ = !front.more && ++next_ == inlets_.size();
  if (whole_) next_ = 0;
  return whole_ || front.more;
}

bool Gatherer::accept_by_front(const Front& front) {
  (next_ < fronts_.size() ? fronts_[next_] : fronts_.emplace_back()) = front;
  if (fronts_.size() < inlets_.size()) {
    ++next_;
    return false;
  }
  const auto behind = std::ranges::min_element(fronts_, [](const Front& a, const Front& b) {
    return a.more && (!b.more || a.bound < b.bound);
  });
  const Nanos least = std::ranges::min_element(fronts_, {}, &Front::watermark)->watermark;
  round_.watermark = std::max(round_.watermark, least);
  whole_ = !behind->more;
  next_ = whole_ ? 0 : behind - fronts_.begin();
  limit_ = whole_ ? Interleaver::kNoLimit : behind->bound;
  if (whole_) fronts_.clear();
  return true;
}

void Gatherer::take(Round& round) {
  round.batches.clear();
  round.batches.swap(round_.batches);
  if (interleaver_) {
    // What the sender that is behind has sent may have been told apart from its bound since.
    if (const auto& sent = interleaver_->queues()[next_]; !sent.empty()) {
      limit_ = std::max(limit_, sent.back().batch->positions.back());
    }
    if (BatchPtr merged = interleaver_->take(limit_)) round.batches.push_back(std::move(merged));
  }
  round.watermark = timed_ || round_.watermark == kEndOfTime ? round_.watermark : kNoTime;
  round.bytes = std::exchange(round_.bytes, 0);
  round.barrier = whole_ ? round_.barrier : Barrier::kNone;
  round.idle = round_.idle;
  round.news = std::move(round_.news);
  round.settled_index = round_.settled_index;
  round.caught_up = caught_up_ |= whole_ && round_.caught_up;
  if (whole_) round.receipt = std::move(round_.receipt);
}

bool Gatherer::poll() {
  while (std::optional<Message> message = wanted().try_read()) {
    if (accept(*std::move(message))) return true;
  }
  return false;
}

Task<> Gatherer::fill() {
  for (bool ready = false; !ready;) ready = accept(co_await wanted().read());
}

void Gatherer::drop_the_rest() {
  for (In<Message>& inlet : inlets_) spawn(drop_messages(std::move(inlet)));
}

}  // namespace weft::internal
