// Small things that connectors need.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <stop_token>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "weft/flow/stream.h"
#include "weft/io/decoder.h"

namespace weft {
namespace internal {

Task<> call_on_disk(std::function<void()> call, std::string name);
RecipePtr connector_recipe(const RecipePtr& chip);

struct DecoderAccess {
  template <typename A>
  static void serialize(A& archive, io::TextDecoder& decoder) {
    archive(decoder.encoding_, decoder.held_);
  }
};

// So that a position can have one.
template <Archive A>
void serialize(A& archive, io::TextDecoder& decoder) {
  DecoderAccess::serialize(archive, decoder);
}

}  // namespace internal

namespace flow {

// Some values as bytes, for a position. They may be of any type that a checkpoint can hold, or be
// an `io::TextDecoder`. The bytes do not say what the types were.
template <typename... T>
std::string pack(const T&... values) {
  return internal::to_bytes(values...);
}

// Sets values of the same types from the start of those bytes, and gives the rest. It throws
// `std::out_of_range` if they are too few.
template <typename... T>
std::string_view unpack(std::string_view bytes, T&... values) {
  internal::Loader loader(bytes);
  loader(values...);
  return loader.rest();
}

// As `weft::offload`, for a call that waits only for a disk. No signal interrupts it or comes of
// it, and a run that has a seed still repeats.
template <typename F>
Task<std::invoke_result_t<F&>> on_disk(F function, std::string name = "") {
  using Result = std::invoke_result_t<F&>;
  if constexpr (std::is_void_v<Result>) {
    co_await internal::call_on_disk(std::ref(function), std::move(name));
  } else {
    std::optional<Result> result;
    co_await internal::call_on_disk([&] { result.emplace(function()); }, std::move(name));
    co_return *std::move(result);
  }
}

// By which a client library's threads wake one fibre. That tests its condition and then waits, and
// they change the condition and then ring. A ring that finds nobody is kept for the next wait.
class Bell {
 public:
  // `what` finishes "the fibre waits for", in a dump. It must outlive the bell.
  explicit Bell(const char* what);
  ~Bell();
  Bell(const Bell&) = delete;
  Bell& operator=(const Bell&) = delete;

  // Any thread may call this.
  void ring() noexcept;

  // Has it also ring when that is requested, in place of any earlier token.
  void ring_on(std::stop_token token);

  // For one fibre at a time. The wait counts as outside work.
  Task<> wait(Duration limit = Duration::infinite());

 private:
  struct State;
  const std::unique_ptr<State> state_;
};

// While it lives, Weft's chips and flows know of an open file, and so do not empty it or mix their
// lines into it. It must not outlive the descriptor. It does nothing for a pipe or a device.
class FileGuard {
 public:
  // What the caller does with the file.
  enum class Use : std::uint8_t {
    kReads,    // To its end.
    kFollows,  // As it grows.
    kAdds,     // At its end, beside others.
    kOwns,     // It may empty it, and must be the only writer in any process.
  };

  // It blocks, and throws `std::invalid_argument` if the file is in use. With its
  // `Start::identity`, an owner may be followed, and may take over from a process that has stalled.
  FileGuard(int fd, std::string path, Use use, const std::string& identity = {});

 private:
  std::shared_ptr<void> claim_;
};

// The same source or sink, for a connector that ordinary pipelines use too. A source is stopped
// once nothing wants its values, even while it waits. A sink's input gets a buffer of 256.
template <typename Pin>
Chip<Pin> as_connector(Chip<Pin> chip) {
  using internal::ChipAccess;
  return ChipAccess::wrap<Chip<Pin>>(
      internal::connector_recipe(ChipAccess::recipe(std::move(chip))));
}

// The same job, in which any worker shows `watch` the hashes of the keys that come to each
// operator. It is for a connector that shares a job between processes, and has to know that no key
// is in two.
Job watch_keys(const Job& job,
               std::function<void(const std::string& name, std::span<const std::uint64_t>)> watch);

}  // namespace flow
}  // namespace weft
