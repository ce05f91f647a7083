// The times at which keys need attention, earliest first.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "weft/flow/internal/keys.h"

namespace weft::internal {

template <typename Key>
class Alarms {
 public:
  struct Alarm {
    Nanos time;
    Key key;
  };

  // `kEndOfTime` if there are none.
  Nanos next() const noexcept { return heap_.empty() ? kEndOfTime : heap_.front().time; }
  bool due(Nanos watermark) const noexcept { return !heap_.empty() && next() <= watermark; }

  void set(Nanos time, Key key) {
    heap_.push_back({time, std::move(key)});
    std::push_heap(heap_.begin(), heap_.end(), Later());
  }

  Alarm take() {
    std::pop_heap(heap_.begin(), heap_.end(), Later());
    Alarm first = std::move(heap_.back());
    heap_.pop_back();
    return first;
  }

  std::size_t heap_bytes() const noexcept { return heap_.capacity() * sizeof(Alarm); }

 private:
  struct Later {
    bool operator()(const Alarm& a, const Alarm& b) const noexcept { return a.time > b.time; }
  };

  std::vector<Alarm> heap_;
};

}  // namespace weft::internal
