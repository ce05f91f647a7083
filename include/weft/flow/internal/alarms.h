// The times at which keys need attention, earliest first.
#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "weft/flow/internal/keys.h"

namespace weft::internal {

template <typename Key>
class Alarms {
 public:
  struct Alarm {
    Nanos time;
    std::uint64_t hash;
    Key key;
  };

  // If it is `ordered`, those of one time come in the order of their keys.
  explicit Alarms(bool ordered) : later_{ordered} {}

  // `kEndOfTime` if there are none.
  Nanos next() const noexcept { return heap_.empty() ? kEndOfTime : heap_.front().time; }
  bool due(Nanos watermark) const noexcept { return !heap_.empty() && next() <= watermark; }

  std::size_t size() const noexcept { return heap_.size(); }
  void clear() noexcept { heap_.clear(); }

  void set(Nanos time, Key key) {
    const std::uint64_t hash = later_.ordered ? stable_hash(key) : 0;
    heap_.push_back({time, hash, std::move(key)});
    std::push_heap(heap_.begin(), heap_.end(), later_);
  }

  Alarm take() {
    std::pop_heap(heap_.begin(), heap_.end(), later_);
    Alarm first = std::move(heap_.back());
    heap_.pop_back();
    return first;
  }

  void measure(StateSize& size) const {
    size.bytes += heap_.capacity() * sizeof(Alarm);
    if constexpr (kMayHaveHeap<Key>) {
      size.work += heap_.size();
      for (const Alarm& alarm : heap_) measure_heap(alarm.key, size);
    }
  }

 private:
  struct Later {
    bool operator()(const Alarm& a, const Alarm& b) const {
      if (a.time != b.time || !ordered) return a.time > b.time;
      return a.hash != b.hash ? a.hash > b.hash : key_before(b.key, a.key);
    }

    bool ordered;
  };

  Later later_;
  std::vector<Alarm> heap_;
};

}  // namespace weft::internal
