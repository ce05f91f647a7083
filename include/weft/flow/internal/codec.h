// Values between batches and channels.
#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <utility>

#include "weft/flow/internal/graph.h"

namespace weft::internal {

// A batch goes when it is full or its source would wait, so a lone value is never held.
template <typename T>
Task<BatchPtr> read_batch(const Endpoint<kRead>& endpoint, std::size_t most) {
  In<T> in;
  EndpointAccess::of(in) = endpoint;
  std::optional<T> first = co_await in.next();
  if (!first) {
    check_end(in);
    co_return nullptr;
  }
  auto batch = std::make_unique<BatchOf<T>>();
  batch->add(*std::move(first));
  for (std::size_t before = 0; batch->size() > before && batch->size() < most;) {
    before = batch->size();
    co_await yield();  // The source may only have been waiting for its turn.
    while (batch->size() < most) {
      std::optional<T> value = in.try_read();
      if (!value) break;
      batch->add(*std::move(value));
    }
  }
  co_return std::move(batch);
}

template <typename T>
Task<bool> write_rows(const Endpoint<kWrite>& endpoint, Batch& batch, std::size_t from,
                      std::size_t to, bool survives) {
  Out<T> out;
  EndpointAccess::of(out) = endpoint;
  for (auto& values = BatchOf<T>::of(batch); from < to; ++from) {
    if (!survives) {
      co_await out.write(std::move(values[from]));
    } else if (!co_await out.offer(std::move(values[from]))) {
      co_return false;
    }
  }
  co_return true;
}

template <typename T>
void push_rows(Link& sink, Batch& batch, std::size_t from, std::size_t to) {
  auto& receiver = static_cast<Receiver<T>&>(sink);
  for (auto& values = BatchOf<T>::of(batch); from < to; ++from)
    receiver.push(std::move(values[from]));
}

template <typename T>
inline constexpr Codec kSourceCodec = {value_ops<T>(), read_batch<T>, nullptr, nullptr};
template <typename T>
inline constexpr Codec kSinkCodec = {value_ops<T>(), nullptr, write_rows<T>, push_rows<T>};

}  // namespace weft::internal
