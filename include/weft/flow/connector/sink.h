// Making a sink from a writer of your own.
#pragma once

#include <memory>
#include <utility>

#include "weft/flow/connector/writer.h"
#include "weft/flow/internal/any_writer.h"

namespace weft::flow {

// A sink that gives its values to a `SinkWriter<T>`. For each run, `make()` returns a
// `std::unique_ptr` to a new one. In a checkpointed job it must follow the flow itself, and not
// other chips. It throws `std::invalid_argument` for bad options.
//
// Where there are no checkpoints it prepares and commits about once a second, and at the end. Or
// else `plain` runs in its place, if that is given.
template <typename T, typename Make>
Sink<T> write_to(SinkOptions options, Make make, Sink<T> plain = {}) {
  using namespace internal;
  return ChipAccess::wrap<Sink<T>>(connector_sink(
      std::move(options),
      [make = std::move(make)] { return std::make_unique<WriterOf<T>>(make()); },
      ChipAccess::recipe(std::move(plain)), kSourceCodec<T>, PinTraits<In<T>>::kType));
}

// The same for an `AtomicWriter<T>`. `T` must be a type that a checkpoint can hold.
//
// The job fails with FailedPrecondition if the output has lost what it was given. If it has more
// than the checkpoint knows of, as after a damaged one, that many values are held back;
// and if those are not the very ones that it has, the job fails with DataLoss.
template <typename T, typename Make>
Sink<T> write_atomically(SinkOptions options, Make make) {
  using namespace internal;
  static_assert(is_savable<T>(),
                "The values of flow::write_atomically wait in checkpoints, so a type of your own "
                "needs a default constructor and a member `static constexpr auto fields()`.");
  options.overlaps = true;
  const auto make_writer = [make = std::move(make), address = options.address] {
    return atomic_writer(std::make_unique<AtomicWriterOf<T>>(make()), kHeldValues<T>, address);
  };
  return ChipAccess::wrap<Sink<T>>(connector_sink(std::move(options), make_writer, nullptr,
                                                  kSourceCodec<T>, PinTraits<In<T>>::kType));
}

}  // namespace weft::flow
