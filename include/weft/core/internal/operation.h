// One read or write: the record that waits on a channel, and the typed awaiters around it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "weft/core/errors.h"
#include "weft/core/internal/endpoint.h"
#include "weft/core/internal/frame.h"

namespace weft::internal {

struct Ending;
struct Fibre;

enum class Outcome : std::uint8_t {
  kMoved,      // The value went across.
  kEnded,      // No peer can ever come.
  kPeerThrew,  // The peer was moving the value, and that threw.
  kNoMemory,   // A reader made room for a waiting writer's word, but could get no block for it.
};

enum class WaiterKind : std::uint8_t {
  kFibre,
  kSentenced,  // The same, but the collector has to be told if it is taken.
  kProbe,      // A fibre that has no value yet, and waits for a reader to ask for one.
  kArm,
  kThread,
};

// Whether the end that woke a waiter left it the reason.
enum class Stranding : std::uint8_t { kNone, kCopied, kLost };

// The value itself if it fits, and otherwise where it is (a writer's `T`) or where it should go (a
// reader's `std::optional<T>`).
union Payload {
  std::uint64_t word;
  void* pointer;
};

// The runtime sets the links and the fibre when it parks.
struct Waiter {
  Waiter(ChannelState* on, Side waiting_side, bool survives_end) noexcept
      : channel(on), side(waiting_side), soft(survives_end) {}

  union {
    Waiter* next;
    Ending* ending;  // Once it is `kCopied`. Null for a clean end.
  };
  Waiter* previous;
  Fibre* fibre;
  ChannelState* channel;
  Payload payload;
  // The rest are four bytes, so that one store sets them.
  Side side : 4;
  bool soft : 4;  // `next` and `offer`: the fibre survives the end of the stream.
  WaiterKind kind = WaiterKind::kFibre;
  Outcome outcome = Outcome::kMoved;
  Stranding stranding = Stranding::kNone;
};

// Match or park. They return true if the fibre must suspend, and from then on the caller must not
// touch its frame: another thread may be running it.
bool suspend_read(Waiter& waiter, const ValueOps* ops);
bool suspend_write(Waiter& waiter, const ValueOps* ops);

bool suspend_read_word(Waiter& waiter);
bool suspend_write_word(Waiter& waiter);  // Not for an `offer`.
// The same for a `kProbe`. It goes on at once if a write would not have to wait.
bool suspend_until_asked(Waiter& waiter);

// These return whether the value went across.
bool try_transfer(Waiter& waiter, const ValueOps* ops);
bool blocking_transfer(Waiter& waiter, const ValueOps* ops);

// These move up to `count` words of `size` bytes through the buffer, under one lock, and give how
// many. They move none if that would concern anyone who waits.
std::size_t read_words(ChannelState& channel, void* to, std::size_t size, std::size_t count);
std::size_t write_words(ChannelState& channel, const void* from, std::size_t size,
                        std::size_t count);

[[noreturn]] void throw_failed_move(Outcome outcome);

inline bool moved(Outcome outcome) {
  if (outcome == Outcome::kMoved) [[likely]] {
    return true;
  }
  if (outcome != Outcome::kEnded) throw_failed_move(outcome);
  return false;
}

template <typename T>
void destroy_value(void* value) noexcept {
  try {
    static_cast<T*>(value)->~T();
  } catch (...) {
    destructor_threw();
  }
}

template <typename T>
inline constexpr bool kMovesPlainly =
    std::is_trivially_copyable_v<T> || std::is_same_v<T, std::string>;
template <typename T>
inline constexpr bool kMovesPlainly<std::vector<T>> = true;

template <typename T>
inline constexpr ValueOps kValueOps = {
    sizeof(T),
    alignof(T),
    [](void* raw, void* source) { ::new (raw) T(std::move(*static_cast<T*>(source))); },
    [](void* optional, void* source) {
      static_cast<std::optional<T>*>(optional)->emplace(std::move(*static_cast<T*>(source)));
    },
    destroy_value<T>,
    kMovesPlainly<T> && sizeof(T) <= 256 && alignof(T) <= 16};

template <typename T>
constexpr const ValueOps* value_ops() {
  if constexpr (kIsWord<T>) {
    return nullptr;
  } else {
    return &kValueOps<T>;
  }
}

// Where a reader receives its value.
template <typename T, bool = kIsWord<T>>
class Inbox {
 public:
  Payload payload() noexcept { return {.pointer = &value_}; }
  T&& take(Payload /*payload*/) noexcept { return std::move(*value_); }
  void clear() noexcept { value_.reset(); }

 private:
  std::optional<T> value_;
};

template <typename T>
class Inbox<T, true> {
 public:
  static Payload payload() noexcept { return {}; }
  static void clear() noexcept {}
  static T take(Payload payload) noexcept { return from_word<T>(payload.word); }
};

// A writer's payload. Unless it is a word, `value` stays where it is until a reader takes it.
template <typename T>
Payload payload_of(T& value) noexcept {
  if constexpr (kIsWord<T>) {
    return {.word = to_word(value)};
  } else {
    return {.pointer = std::addressof(value)};
  }
}

template <typename T, bool kSoft>
class [[nodiscard("co_await it, or pass it to weft::select")]] WEFT_WARN_UNUSED ReadOperation
    : public Awaitable {
 public:
  using Value = T;
  using Result = std::conditional_t<kSoft, std::optional<T>, T>;

  explicit ReadOperation(ChannelState* channel) noexcept : waiter_(channel, kRead, kSoft) {}

  bool await_suspend(Suspended /*frame*/) {
    return kIsWord<T> ? suspend_read_word(prepare()) : suspend_read(prepare(), value_ops<T>());
  }
  Result await_resume() { return result(waiter_); }

  Waiter& prepare() noexcept {
    // It may have been awaited before.
    if constexpr (kSoft || !kIsWord<T>) waiter_.outcome = Outcome::kMoved;
    if constexpr (!kIsWord<T>) waiter_.payload = inbox_.payload();
    return waiter_;
  }

  Result result(const Waiter& finished) {
    if constexpr (kSoft) {
      if (!moved(finished.outcome)) return std::nullopt;
      return Result(std::in_place, inbox_.take(finished.payload));
    } else {
      if constexpr (!kIsWord<T>) moved(finished.outcome);
      return inbox_.take(finished.payload);
    }
  }

 private:
  Waiter waiter_;
  [[no_unique_address]] Inbox<T> inbox_;
};

// Writes the caller's own object, or with `kCopy` a copy of it.
template <typename T, bool kSoft, bool kCopy>
class [[nodiscard("co_await it, or pass it to weft::select")]] WEFT_WARN_UNUSED WriteOperation
    : public Awaitable {
  static constexpr bool kStoresCopy = kCopy && !kIsWord<T>;
  struct NoCopy {
    explicit NoCopy(const T& /*value*/) noexcept {}
  };

 public:
  using Value = T;
  using Result = std::conditional_t<kSoft, bool, std::monostate>;

  WriteOperation(ChannelState* channel, std::conditional_t<kCopy, const T&, T&> value)
      : waiter_(channel, kWrite, kSoft), copy_(value) {
    if constexpr (!kStoresCopy) waiter_.payload = payload_of(const_cast<T&>(value));
  }

  bool await_suspend(Suspended /*frame*/) {
    return kIsWord<T> && !kSoft ? suspend_write_word(prepare())
                                : suspend_write(prepare(), value_ops<T>());
  }
  auto await_resume() {
    if constexpr (kSoft) {
      return result(waiter_);
    } else {
      result(waiter_);
    }
  }

  Waiter& prepare() {
    if (spent_) {
      throw_usage_error(
          "weft: a write was awaited again after its value had gone. Make a new one each time");
    }
    if constexpr (kSoft || !kIsWord<T>) waiter_.outcome = Outcome::kMoved;
    if constexpr (kStoresCopy) waiter_.payload = payload_of(copy_);
    return waiter_;
  }

  Result result(const Waiter& finished) {
    if constexpr (!kIsWord<T>) spent_ = finished.outcome != Outcome::kEnded;
    if constexpr (kSoft) {
      return moved(finished.outcome);
    } else {
      if constexpr (!kIsWord<T>) {
        moved(finished.outcome);
      } else if (finished.outcome == Outcome::kNoMemory) [[unlikely]] {
        waiter_.outcome = Outcome::kMoved;  // It may be awaited again.
        throw_failed_move(Outcome::kNoMemory);
      }
      return {};
    }
  }

 private:
  Waiter waiter_;
  [[no_unique_address]] std::conditional_t<kStoresCopy, T, NoCopy> copy_;
  [[no_unique_address]] std::conditional_t<kIsWord<T>, std::false_type, bool> spent_ = {};
};

}  // namespace weft::internal
