#include "weft/flow/internal/bytes.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "weft/flow/internal/archive.h"

namespace weft::internal {
namespace {

// A frame's first byte is its length; or this, and then the length.
constexpr std::uint8_t kLongFrame = 255;

template <typename T>
T raw_number(Loader& loader) {
  T number = 0;
  loader.get(&number, sizeof(T));
  return number;
}

}  // namespace

void Saver::grow(std::size_t more) {
  constexpr std::size_t kLeast = 64;
  bytes_.resize(std::max({kLeast, 2 * used_, used_ + more}));
}

std::string Saver::take() {
  bytes_.resize(std::exchange(used_, 0));
  return std::exchange(bytes_, {});
}

std::size_t Saver::open_frame() {
  if (is_outside_frames()) {
    put(&kLongFrame, 1);
    tally = 0;
  }
  ++depth;
  return used_;
}

void Saver::close_frame(std::size_t start) {
  --depth;
  if (!is_outside_frames()) return;
  const std::uint64_t length = used_ - start;
  if (length < kLongFrame) {
    bytes_[start - 1] = static_cast<char>(length);
  } else {
    put(&length, sizeof(length));
    std::memmove(bytes_.data() + start + sizeof(length), bytes_.data() + start, length);
    std::memcpy(bytes_.data() + start, &length, sizeof(length));
  }
  const std::uint16_t sum = short_tally();
  put(&sum, sizeof(sum));
  if (std::exchange(archive_remembers, false)) archive = nullptr;
}

void Loader::refuse(const char* why) { throw std::out_of_range(why); }

std::size_t Loader::count() {
  // Elements may take no bytes. Beyond that, a count is garbage that must not be allocated.
  constexpr std::uint64_t kMostEmpty = std::uint64_t{1} << 20;
  const auto size = next<std::uint64_t>();
  if (size > left() + kMostEmpty) refuse("it reads more than was saved");
  return size;
}

Loader::Frame Loader::take_frame() {
  const auto first = raw_number<std::uint8_t>(*this);
  const std::string_view bytes =
      take(first < kLongFrame ? first : raw_number<std::uint64_t>(*this));
  return {bytes, raw_number<std::uint16_t>(*this)};
}

std::string_view Loader::open_frame() {
  std::string_view after;
  if (is_outside_frames()) {
    const Frame frame = take_frame();
    after = std::exchange(rest_, frame.bytes);
    saved_tally_ = frame.tally;
    tally = 0;
  }
  ++depth;
  return after;
}

std::uint16_t Loader::close_frame(std::string_view after) {
  --depth;
  if (!is_outside_frames()) return 0;
  if (left() > 0) refuse("a `serialize` reads less than was saved");
  rest_ = after;
  if (std::exchange(archive_remembers, false)) archive = nullptr;
  return saved_tally_;
}

void refuse_unsavable() { throw std::logic_error("weft: a value of this type cannot be saved"); }

void refuse_merged_keys() { Loader::refuse("keys that were different are now the same"); }

// Seconds and then nanoseconds, which reach further than either alone.
void save_abseil_duration(Saver& saver, absl::Duration span) {
  absl::Duration rest;
  const std::int64_t seconds = absl::IDivDuration(span, absl::Seconds(1), &rest);
  saver(seconds, absl::ToInt64Nanoseconds(rest));
}

absl::Duration load_abseil_duration(Loader& loader) {
  const absl::Duration seconds = absl::Seconds(loader.next<std::int64_t>());
  return seconds + absl::Nanoseconds(loader.next<std::int64_t>());
}

}  // namespace weft::internal
