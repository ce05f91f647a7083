// Making a flow from a reader of your own.
#pragma once

#include <memory>
#include <utility>

#include "weft/flow/connector/reader.h"
#include "weft/flow/internal/any_reader.h"

namespace weft::flow {

// A flow of what a `SourceReader<T>` gives. For each run, `make()` returns a `std::unique_ptr` to a
// new one. It throws `std::invalid_argument` for bad options.
template <typename T, typename Make>
Flow<T> read_from(SourceOptions options, Make make) {
  return internal::FlowAccess::make<T>(internal::connector_node(
      std::move(options), [make = std::move(make)]() -> std::unique_ptr<internal::AnyReader> {
        return std::make_unique<internal::ReaderOf<T>>(make());
      }));
}

// The same for a `PartitionedReader<T>`. A `timed` gives each partition its own watermark, and its
// `idle_after` is for each. A partition that appears later starts at the watermark of the rest.
template <typename T, typename Make>
Flow<T> read_partitions(SourceOptions options, Make make) {
  return internal::FlowAccess::make<T>(internal::partitions_node(
      std::move(options), [make = std::move(make)]() -> std::unique_ptr<internal::AnyPartitions> {
        return std::make_unique<internal::PartitionsOf<T>>(make());
      }));
}

// Directly follows either of those, so that a reader can give blocks of bytes and leave the parsing
// to all the workers. `f(block, out)` adds the values of a block to an `Output<T>&`.
template <typename T, typename F>
auto decode(F f) {
  return internal::StepOf([f = std::move(f)]<typename Block>(Flow<Block> blocks) {
    using namespace internal;
    return FlowAccess::make<T>(
        with_decoder(FlowAccess::inputs(blocks), [f](const StageSetup& /*setup*/) -> StagePtr {
          return std::make_unique<DecodeStage<Block, T, F>>(f);
        }));
  });
}

}  // namespace weft::flow
