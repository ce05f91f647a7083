// Where a checkpoint's bytes are written and read. archive.h puts values into them.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <string>
#include <string_view>

#include "weft/core/internal/config.h"

namespace weft::internal {

static_assert(std::endian::native == std::endian::little, "Checkpoints are little-endian.");

// docs/checkpoint-format.md describes both, which every later release must read.
enum class Encoding : std::uint8_t {
  kPlain,   // Of Weft's own types, and of all in format 1.
  kFramed,  // Of state. A value can be passed over by its schema, without its C++ type.
};

class Saver;
class Loader;
class SavingArchive;
class LoadingArchive;

template <typename T>
void save_value(Saver& saver, const T& value);
template <typename T>
void load_value(Loader& loader, T& value);

// What is common to the two. A *frame* is what one outermost `serialize` saves.
template <typename CerealArchive>
struct Framing {
  bool is_framed() const noexcept { return encoding == Encoding::kFramed; }
  bool is_outside_frames() const noexcept { return is_framed() && depth == 0; }
  void add_to_tally(std::uint32_t type) noexcept { tally = 33 * tally + type; }
  std::uint16_t short_tally() const noexcept {
    return static_cast<std::uint16_t>(tally ^ tally >> 16);
  }

  Encoding encoding;
  int depth = 0;            // Of calls to `serialize`.
  std::uint32_t tally = 0;  // A hash of the types of the frame's numbers, in order.
  std::shared_ptr<CerealArchive> archive = nullptr;  // It is made when it is first needed.
  // cereal may have noted a pointer or a version, which the next frame must not rely on.
  bool archive_remembers = false;
};

class Saver : public Framing<SavingArchive> {
 public:
  explicit Saver(Encoding how = Encoding::kPlain) : Framing{how} {}
  Saver(const Saver&) = delete;
  Saver& operator=(const Saver&) = delete;

  template <typename... T>
  void operator()(const T&... values) {
    (save_value(*this, values), ...);
  }

  void put(const void* data, std::size_t size) {
    if (size == 0) return;
    if (size > bytes_.size() - used_) grow(size);
    std::memcpy(bytes_.data() + used_, data, size);
    used_ += size;
  }
  void put(std::string_view bytes) { put(bytes.data(), bytes.size()); }

  // The first gives what the second needs.
  std::size_t open_frame();
  void close_frame(std::size_t start);

  std::size_t size() const noexcept { return used_; }
  std::string take();  // It leaves this one empty.

 private:
  void grow(std::size_t more);

  std::string bytes_;
  std::size_t used_ = 0;
};

// Its members throw `std::out_of_range` for bytes that make no sense.
class Loader : public Framing<LoadingArchive> {
 public:
  explicit Loader(std::string_view bytes, Encoding how = Encoding::kPlain)
      : Framing{how}, rest_(bytes) {}
  Loader(const Loader&) = delete;
  Loader& operator=(const Loader&) = delete;

  template <typename... T>
  void operator()(T&... values) {
    (load_value(*this, values), ...);
  }

  template <typename T>
  T next() {
    T value = T();
    load_value(*this, value);
    return value;
  }

  std::string_view take(std::size_t size) {
    if (size > rest_.size()) refuse("it reads more than was saved");
    const std::string_view taken = rest_.substr(0, size);
    rest_.remove_prefix(size);
    return taken;
  }
  void get(void* data, std::size_t size) {
    if (size > 0) take(size).copy(static_cast<char*>(data), size);
  }

  // How many elements follow.
  std::size_t count();

  struct Frame {
    std::string_view bytes;
    std::uint16_t tally = 0;
  };
  Frame take_frame();
  // The first gives what the second needs. That gives the tally which was saved.
  std::string_view open_frame();
  std::uint16_t close_frame(std::string_view after);

  std::string_view rest() const noexcept { return rest_; }
  std::size_t left() const noexcept { return rest_.size(); }

  [[noreturn]] static void refuse(const char* why);

 private:
  std::string_view rest_;
  std::uint16_t saved_tally_ = 0;
};

template <typename... T>
std::string to_bytes(const T&... values) {
  Saver saver;
  saver(values...);
  return saver.take();
}

}  // namespace weft::internal
