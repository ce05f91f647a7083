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
Task<BatchPtr> read_batch(const Endpoint<kRead>& endpoint, std::size_t most, std::size_t most_bytes,
                          std::function<void()> on_first) {
  In<T> in;
  EndpointAccess::of(in) = endpoint;
  std::optional<T> first = co_await in.next();
  if (!first) {
    check_end(in);
    co_return nullptr;
  }
  on_first();
  auto batch = std::make_unique<BatchOf<T>>();
  std::size_t bytes = bytes_in_flight(*first);
  batch->add(*std::move(first));
  const auto has_room = [&] { return batch->size() < most && bytes < most_bytes; };
  for (std::size_t before = 0; batch->size() > before && has_room();) {
    before = batch->size();
    co_await yield();  // The source may only have been waiting for its turn.
    while (has_room()) {
      std::optional<T> value = in.try_read();
      if (!value) break;
      bytes += bytes_in_flight(*value);
      batch->add(*std::move(value));
    }
  }
  batch->row_bytes = bytes / batch->size();
  co_return std::move(batch);
}

template <typename T>
Task<bool> write_rows(const Endpoint<kWrite>& endpoint, Batch& batch, bool survives) {
  Out<T> out;
  EndpointAccess::of(out) = endpoint;
  for (Cell<T>& cell : BatchOf<T>::of(batch).cells) {
    if (!survives) {
      co_await out.write(std::move(cell.value));
    } else if (!co_await out.offer(std::move(cell.value))) {
      co_return false;
    }
  }
  co_return true;
}

template <typename T>
void push_rows(Link& sink, Batch& batch) {
  auto& receiver = static_cast<Receiver<T>&>(sink);
  for (Cell<T>& cell : BatchOf<T>::of(batch).cells) receiver.push(std::move(cell.value));
}

template <typename T>
inline constexpr SourceCodec kSourceCodec = {value_ops<T>(), read_batch<T>};
template <typename T>
inline constexpr SinkCodec kSinkCodec = {value_ops<T>(), write_rows<T>, push_rows<T>};

}  // namespace weft::internal
