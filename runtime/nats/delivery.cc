#include "runtime/nats/delivery.h"

#include <charconv>
#include <new>
#include <stdexcept>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "runtime/nats/connection.h"

namespace weft::nats {
namespace internal {

// "$JS.ACK.STREAM.CONSUMER.ATTEMPT.SEQUENCE.CONSUMER_SEQUENCE.TIME.PENDING". A longer form has a
// domain and an account before the stream.
Metadata::Metadata(std::string_view reply) {
  absl::InlinedVector<std::string_view, 12> parts;
  for (std::size_t start = 0; start <= reply.size(); start += parts.back().size() + 1) {
    parts.push_back(reply.substr(start, reply.find('.', start) - start));
  }
  if (!reply.starts_with("$JS.ACK.") || (parts.size() != 9 && parts.size() < 11)) {
    throw std::runtime_error("nats: a message did not come from JetStream");
  }
  const std::size_t first = parts.size() == 9 ? 2 : 4;
  stream = parts[first];
  const auto read = [&](std::size_t index, auto& number) {
    std::from_chars(parts[first + index].begin(), parts[first + index].end(), number);
  };
  read(2, attempt);
  read(3, sequence);
  read(4, consumer_sequence);
  read(5, time);
}

// While its source runs, giving it back at once would only have it dropped again, without end.
NatsDelivery::~NatsDelivery() {
  message.returns_itself = origin->ended;
  if (!answered_) origin->dropped = metadata.sequence;
}

void NatsDelivery::answer(std::string text) {
  const std::lock_guard hold(mutex_);
  answered_ = true;
  message.answer(std::move(text));
}

void NatsDelivery::add_claim() {
  const std::lock_guard hold(mutex_);
  ++claims_;
}

void NatsDelivery::remove_claim(bool dealt_with) {
  const std::lock_guard hold(mutex_);
  dealt_with_ |= dealt_with;
  if (--claims_ > 0 || !dealt_with_) return;
  answered_ = true;
  message.answer("+ACK");
}

}  // namespace internal

using internal::NatsAccess;

std::string_view Delivery::subject() const { return NatsAccess::of(*this).message.subject(); }
std::string_view Delivery::data() const { return NatsAccess::of(*this).message.data(); }
const Headers& Delivery::headers() const { return NatsAccess::of(*this).headers; }
std::uint64_t Delivery::sequence() const { return NatsAccess::of(*this).metadata.sequence; }
std::uint64_t Delivery::attempt() const { return NatsAccess::of(*this).metadata.attempt; }

std::string Delivery::id() const {
  const internal::Metadata& it = NatsAccess::of(*this).metadata;
  return std::string(it.stream) + '.' + std::to_string(it.sequence) + '.' + std::to_string(it.time);
}

void Delivery::nak(Duration delay) const {
  if (delay.is_infinite()) throw std::invalid_argument("nats: for a delay without end, use term");
  const std::int64_t nanos = delay.nanoseconds().count();
  NatsAccess::of(*this).answer(nanos == 0 ? "-NAK"
                                          : R"(-NAK {"delay":)" + std::to_string(nanos) + '}');
}

void Delivery::term() const { NatsAccess::of(*this).answer("+TERM"); }

Cause::Cause(Delivery delivery) : Delivery(std::move(delivery)) {
  if (*this) claim_ = std::make_shared<internal::NatsClaim>(NatsAccess::of(*this));
}

Cause& Cause::operator=(Cause other) noexcept {
  try {
    if (claim_.use_count() == 1) claim_->release(/*met=*/false);
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): it is delivered again.
  }
  claim_ = std::move(other.claim_);
  Delivery::operator=(std::move(other));
  return *this;
}

}  // namespace weft::nats
