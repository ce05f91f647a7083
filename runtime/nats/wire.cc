#include "runtime/nats/wire.h"

#include <algorithm>
#include <charconv>
#include <cstdlib>
#include <iterator>
#include <new>
#include <span>
#include <utility>

namespace weft::nats::internal {
namespace {

// The client's arrays of strings, which it keeps, while the array is ours.
struct Strings {
  Strings() = default;
  Strings(const Strings&) = delete;
  Strings& operator=(const Strings&) = delete;
  ~Strings() { std::free(static_cast<void*>(items)); }

  std::span<const char*> all() const { return {items, static_cast<std::size_t>(count)}; }

  const char** items = nullptr;
  int count = 0;
};

}  // namespace

std::size_t Outgoing::size() const {
  std::size_t total = data.size() + (headers.empty() ? 0 : sizeof("NATS/1.0\r\n\r\n") - 1);
  for (const auto& [name, value] : headers) total += name.size() + value.size() + 4;
  return total;
}

nats::Headers users_headers(nats::Headers headers) {
  std::erase_if(headers, [](const auto& header) {
    return header.first.starts_with("Nats-") || header.first == "Weft-Result";
  });
  return headers;
}

void Wire::push(std::vector<Command> commands) {
  const std::lock_guard hold(mutex_);
  std::ranges::move(commands, std::back_inserter(queue_));
  work_.notify_one();
}

void Wire::push(Command command) {
  const std::lock_guard hold(mutex_);
  if (closing_) return;
  queue_.push_back(std::move(command));
  if (queue_.size() == 1) work_.notify_one();
}

void Wire::answer(std::string_view to, std::string text) {
  push({.kind = Command::Kind::kAnswer, .message = {std::string(to), std::move(text)}});
}

Wire::HeldPlace Wire::hold(std::string_view answer_to, std::chrono::nanoseconds period) {
  const TimePoint due = RealClock::now() + period;
  const std::lock_guard hold(mutex_);
  return held_.insert(held_.end(), {answer_to, period, due});
}

void Wire::let_go(HeldPlace place) noexcept {
  const std::lock_guard hold(mutex_);
  held_.erase(place);
}

absl::Status Wire::silence(std::string_view subject) const {
  const std::lock_guard hold(mutex_);
  if (denial_.find('"' + std::string(subject) + '"') != std::string::npos ||
      denial_.find("Subscription") != std::string::npos) {
    return absl::PermissionDeniedError(denial_);
  }
  return absl::UnavailableError(is_up(epoch()) ? "the server did not answer" : outage_);
}

Incoming::Incoming(ClientMessage message, const Letterbox& box) : message_(std::move(message)) {
  if (box.keep_alive.count() == 0 || !is_delivery()) return;
  place_ = box.wire->hold(reply(), box.keep_alive);
  wire_ = box.wire;
}

Incoming::~Incoming() {
  if (returns_itself) give_back();
  if (wire_ != nullptr) wire_->let_go(place_);
}

std::string_view Incoming::data() const {
  return {natsMsg_GetData(message_.get()),
          static_cast<std::size_t>(natsMsg_GetDataLength(message_.get()))};
}

std::string_view Incoming::reply() const {
  const char* const subject = natsMsg_GetReply(message_.get());
  return subject != nullptr ? subject : "";
}

nats::Headers Incoming::headers() const {
  nats::Headers headers;
  Strings names;
  if (natsMsgHeader_Keys(message_.get(), &names.items, &names.count) != NATS_OK) return headers;
  for (const char* name : names.all()) {
    Strings values;
    if (natsMsgHeader_Values(message_.get(), name, &values.items, &values.count) != NATS_OK)
      continue;
    for (const char* value : values.all()) headers.emplace(name, value != nullptr ? value : "");
  }
  return headers;
}

std::string Incoming::status() const {
  const char* code = nullptr;
  const char* text = nullptr;
  if (!data().empty() || natsMsgHeader_Get(message_.get(), "Status", &code) != NATS_OK) return {};
  const bool described = natsMsgHeader_Get(message_.get(), "Description", &text) == NATS_OK;
  return described ? std::string(code) + ' ' + text : code;
}

std::uint64_t Incoming::token() const {
  const std::string_view last = subject().substr(subject().rfind('.') + 1);
  std::uint64_t token = 0;
  std::from_chars(last.begin(), last.end(), token);
  return token;
}

void Incoming::answer(std::string text) {
  const std::shared_ptr<Wire> wire = std::exchange(wire_, nullptr);
  if (wire == nullptr) return;
  wire->let_go(place_);
  wire->answer(reply(), std::move(text));
}

void Incoming::give_back() noexcept {
  try {
    answer("-NAK");
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): it comes back later.
  }
}

}  // namespace weft::nats::internal
