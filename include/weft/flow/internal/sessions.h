// Session windows. No value that is on time can touch a session that has been written: its time is
// at least the watermark, which had reached that session's end.
#pragma once

#include <algorithm>
#include <optional>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "weft/flow/internal/alarms.h"
#include "weft/flow/internal/panes.h"
#include "weft/flow/internal/timeline.h"

namespace weft::internal {

template <typename A>
class SessionStage final : public Stage {
 public:
  SessionStage(A aggregation, Nanos gap, const StageSetup& setup)
      : how_(std::move(aggregation)), gap_(gap), alarms_(setup.ordered), out_(setup) {}

  Batch* run(Batches in, Front& front) override {
    for (Batch* batch : out_.begin() ? in : Batches()) {
      auto& values = BatchOf<typename A::Value>::of(*batch);
      for (std::size_t row = 0; row < values.size(); ++row) add(values[row], values.times[row]);
    }
    front.watermark = in_whole_units<typename A::Time>(front.watermark);
    while (alarms_.due(front.watermark)) {
      if (out_.is_full()) return out_.pause(front);
      attend(alarms_.take());
    }
    return out_.finish(front);
  }

  StateSize measure() const override {
    StateSize size{.bytes = keys_.capacity() * sizeof(*keys_.begin()), .work = keys_.size()};
    alarms_.measure(size);
    for (const auto& [key, entry] : keys_) {
      measure_heap(key, size);
      entry.open.measure(size);
    }
    return size;
  }

  void save(Saver& saver) const override {
    if constexpr (A::kSavable) {
      saver(std::uint64_t{keys_.size()});
      for (const auto& [key, entry] : keys_) saver(key, entry.open);
    }
  }

  void load(Loader& loader, Peers peers) override {
    if constexpr (A::kSavable) {
      for (auto keys = loader.next<std::uint64_t>(); keys > 0; --keys) {
        const auto key = loader.next<Key>();
        auto& owner = owner_of<SessionStage>(key, peers);
        Entry& entry = owner.keys_[key];
        loader(entry.open);
        if (entry.open.empty()) throw std::out_of_range("a key has no session");
        owner.alarms_.set(entry.alarm = entry.open.front().first, key);
      }
    }
  }

 private:
  using Key = typename A::Key;
  using Session = std::pair<Nanos, typename A::State>;  // Its end, and what it has.

  struct Entry {
    // By their starts. They are apart.
    Timeline<Session, absl::InlinedVector<std::pair<Nanos, Session>, 1>> open;
    Nanos alarm = kEndOfTime;  // No later than the first one's end. Any other is stale.
  };

  void add(const typename A::Value& value, Nanos time) {
    decltype(auto) key = key_of(how_.key_function, value);
    Entry& entry = keys_[key];
    Session* session = entry.open.last_if_by(time);
    if (session != nullptr && time < session->first) [[likely]] {
      session->first = std::max(session->first, time + gap_);
      return how_.aggregator.add(session->second, value);
    }
    std::optional<Session> next = entry.open.take_between(time, time + gap_);
    session = entry.open.latest(time);
    if (session == nullptr || session->first <= time) {
      session = &entry.open.insert(
          time, next ? *std::exchange(next, std::nullopt) : Session(time, how_.start()));
    }
    session->first = std::max(session->first, time + gap_);
    how_.aggregator.add(session->second, value);
    if (next) {
      // Merging copies the later one, which may be far the larger.
      if constexpr (A::kExact && requires { next->second.size(); }) {
        if (next->second.size() > session->second.size()) std::swap(next->second, session->second);
      }
      how_.aggregator.merge(session->second, next->second);
      session->first = next->first;
    }
    if (session->first < entry.alarm) alarms_.set(entry.alarm = session->first, key);
  }

  void attend(typename Alarms<Key>::Alarm alarm) {
    const auto found = keys_.find(alarm.key);
    if (found == keys_.end() || found->second.alarm != alarm.time) return;
    Entry& entry = found->second;
    if (auto& [end, state] = entry.open.front(); end == alarm.time) {
      using Times = TimeCodec<typename A::Time>;
      const Nanos last = last_moment<typename A::Time>(end);
      out_.add(how_.result(alarm.key, Times::edge(entry.open.first_time()), Times::edge(end),
                           std::move(state)),
               last, {last, 0, alarm.hash});
      entry.open.pop_front();
    }
    if (entry.open.empty()) return keys_.erase(found);
    alarms_.set(entry.alarm = entry.open.front().first, std::move(alarm.key));
  }

  A how_;
  const Nanos gap_;
  Table<Key, Entry> keys_;
  Alarms<Key> alarms_;
  Results<typename A::Result> out_;
};

}  // namespace weft::internal
