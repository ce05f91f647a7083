// A user's writers, without their types.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <utility>

#include "weft/flow/connector/writer.h"
#include "weft/flow/internal/any_reader.h"

namespace weft::internal {

class AnyWriter {
 public:
  virtual ~AnyWriter() = default;

  virtual Task<> open(flow::Start start) = 0;
  virtual Task<> recover() = 0;
  virtual Task<> write(Batch& batch) = 0;
  virtual Task<> flush() = 0;
  virtual Task<> prepare(flow::Next next) = 0;
  virtual Task<> sync() = 0;
  virtual Task<> commit() = 0;
  virtual std::string position() const = 0;
  virtual bool owes_values() const = 0;
  virtual bool is_ahead() const = 0;
  virtual bool is_full() const = 0;
};

template <typename T>
class WriterOf final : public AnyWriter {
 public:
  explicit WriterOf(std::unique_ptr<flow::SinkWriter<T>> own)
      : own_(checked_connector(std::move(own))) {}

  Task<> open(flow::Start start) override { return own_->open(std::move(start)); }
  Task<> recover() override { return own_->recover(); }
  Task<> write(Batch& batch) override {
    return own_->write(flow::Values<T>(std::span(BatchOf<T>::of(batch).cells), &Cell<T>::value));
  }
  Task<> flush() override { return own_->flush(); }
  Task<> prepare(flow::Next next) override { return own_->prepare(next); }
  Task<> sync() override { return own_->sync(); }
  Task<> commit() override { return own_->commit(); }
  std::string position() const override { return own_->position(); }
  bool owes_values() const override { return own_->owes_values(); }
  bool is_ahead() const override { return own_->is_ahead(); }
  bool is_full() const override { return own_->is_full(); }

 private:
  const std::unique_ptr<flow::SinkWriter<T>> own_;
};

class AnyAtomicWriter {
 public:
  virtual ~AnyAtomicWriter() = default;

  virtual Task<std::string> read_mark(std::string identity) = 0;
  // It may take the values.
  virtual Task<bool> deliver(std::string identity, std::string old_mark, std::string new_mark,
                             Batch& values) = 0;
};

template <typename T>
class AtomicWriterOf final : public AnyAtomicWriter {
 public:
  explicit AtomicWriterOf(std::unique_ptr<flow::AtomicWriter<T>> own)
      : own_(checked_connector(std::move(own))) {}

  Task<std::string> read_mark(std::string identity) override {
    return own_->read_mark(std::move(identity));
  }
  Task<bool> deliver(std::string identity, std::string old_mark, std::string new_mark,
                     Batch& values) override {
    flow::Delivery<T> delivery = {
        std::move(identity), std::move(old_mark), std::move(new_mark), {}};
    delivery.values.reserve(values.size());
    for (Cell<T>& it : BatchOf<T>::of(values).cells) delivery.values.push_back(std::move(it.value));
    co_return co_await own_->deliver(delivery);
  }

 private:
  const std::unique_ptr<flow::AtomicWriter<T>> own_;
};

using MakeWriter = std::function<std::unique_ptr<AnyWriter>()>;

// `plain` may be null. `codec` reads the chip's input, which is of that type.
RecipePtr connector_sink(flow::SinkOptions options, MakeWriter make, RecipePtr plain,
                         const SourceCodec& codec, const PinType& input);

// `address` is for messages.
std::unique_ptr<AnyWriter> atomic_writer(std::unique_ptr<AnyAtomicWriter> output,
                                         const HeldValues& values, std::string address);

}  // namespace weft::internal
