// A user's readers, without their types.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "weft/flow/connector/reader.h"

namespace weft::internal {

template <typename T>
std::unique_ptr<T> checked_connector(std::unique_ptr<T> made) {
  if (made == nullptr) throw_usage_error("weft: the function that makes a connector gave null");
  return made;
}

struct Fetched {
  BatchPtr batch;  // It may be empty.
  flow::ReadResult result;
};

// `read(out)` gives the task that adds the values.
template <typename T, typename Read>
Task<Fetched> fetch_into_batch(Read read) {
  auto batch = std::make_unique<BatchOf<T>>();
  flow::Output<T> out(*batch);
  const flow::ReadResult result = co_await read(out);
  out.finish();
  co_return Fetched{std::move(batch), result};
}

class AnyReader {
 public:
  virtual ~AnyReader() = default;

  virtual Task<flow::Supply> open(flow::Start start) = 0;
  virtual Task<Fetched> read(flow::Request request) = 0;
  virtual Task<Fetched> drain(flow::Request request) = 0;
  virtual std::string position() const = 0;
  virtual Task<> saved(std::string position) = 0;
  virtual Task<> close() = 0;
};

template <typename T>
class ReaderOf final : public AnyReader {
 public:
  explicit ReaderOf(std::unique_ptr<flow::SourceReader<T>> own)
      : own_(checked_connector(std::move(own))) {}

  Task<flow::Supply> open(flow::Start start) override { return own_->open(std::move(start)); }
  Task<Fetched> read(flow::Request request) override {
    return fetch_into_batch<T>([this, request](auto& out) { return own_->read(request, out); });
  }
  Task<Fetched> drain(flow::Request request) override {
    return fetch_into_batch<T>([this, request](auto& out) { return own_->drain(request, out); });
  }
  std::string position() const override { return own_->position(); }
  Task<> saved(std::string position) override { return own_->saved(std::move(position)); }
  Task<> close() override { return own_->close(); }

 private:
  const std::unique_ptr<flow::SourceReader<T>> own_;
};

class AnyPartitions {
 public:
  virtual ~AnyPartitions() = default;

  virtual Task<> open(flow::Start start) = 0;
  virtual Task<flow::PartitionList> list() = 0;
  virtual Task<Fetched> read(flow::Partition& partition, flow::Request request) = 0;
  virtual std::string position() const = 0;
  virtual Task<> saved(std::vector<flow::Partition> partitions) = 0;
  virtual Task<> close() = 0;
};

template <typename T>
class PartitionsOf final : public AnyPartitions {
 public:
  explicit PartitionsOf(std::unique_ptr<flow::PartitionedReader<T>> own)
      : own_(checked_connector(std::move(own))) {}

  Task<> open(flow::Start start) override { return own_->open(std::move(start)); }
  Task<flow::PartitionList> list() override { return own_->list(); }
  Task<Fetched> read(flow::Partition& partition, flow::Request request) override {
    return fetch_into_batch<T>(
        [this, &partition, request](auto& out) { return own_->read(partition, request, out); });
  }
  std::string position() const override { return own_->position(); }
  Task<> saved(std::vector<flow::Partition> partitions) override {
    return own_->saved(std::move(partitions));
  }
  Task<> close() override { return own_->close(); }

 private:
  const std::unique_ptr<flow::PartitionedReader<T>> own_;
};

template <typename Block, typename T, typename F>
class DecodeStage final : public Stage {
 public:
  explicit DecodeStage(F function) : function_(std::move(function)) {}

  Batch* run(Batches in, Front& /*front*/) override {
    if (in.empty()) return nullptr;
    out_.times.clear();
    out_.positions.clear();
    out_.groups.clear();
    flow::Output<T> out(out_);
    for (Cell<Block>& block : BatchOf<Block>::of(*in.front()).cells) function_(block.value, out);
    out.finish();
    return &out_;
  }

 private:
  F function_;
  BatchOf<T> out_;
};

Inputs connector_node(flow::SourceOptions options,
                      std::function<std::unique_ptr<AnyReader>()> make);
Inputs partitions_node(flow::SourceOptions options,
                       std::function<std::unique_ptr<AnyPartitions>()> make);
// The same sources, whose values go through the stages that `make` makes.
Inputs with_decoder(const Inputs& sources, const MakeStage& make);

}  // namespace weft::internal
