// Session windows. No value that is on time can touch a session that has been written: its time is
// at least the watermark, which had reached that session's end.
#pragma once

#include <algorithm>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "weft/flow/internal/alarms.h"
#include "weft/flow/internal/panes.h"

namespace weft::internal {

template <typename A>
class SessionStage final : public Stage {
 public:
  SessionStage(A aggregation, Nanos gap, const StageSetup& setup)
      : how_(std::move(aggregation)), gap_(gap), positions_(setup.writes_positions) {}

  Batch* run(Batches in, Nanos& watermark) override {
    for (Batch* batch : in) {
      auto& values = BatchOf<typename A::Value>::of(*batch);
      for (std::size_t row = 0; row < values.size(); ++row) add(values[row], values.times[row]);
    }
    out_.clear();
    while (alarms_.due(watermark)) attend(alarms_.take());
    return &out_;
  }

  StateSize measure() const override {
    StateSize size{.bytes = alarms_.heap_bytes(), .work = keys_.size()};
    size.bytes += keys_.capacity() * sizeof(*keys_.begin());
    for (const auto& [key, entry] : keys_) {
      measure_heap(key, size);
      size.bytes += (entry.open.capacity() - 1) * sizeof(Session);
      size.work += entry.open.size();
      for (const Session& session : entry.open) measure_heap(session.state, size);
    }
    return size;
  }

  void save(Saver& saver) const override {
    if constexpr (A::kSavable) {
      saver(std::uint64_t{keys_.size()});
      for (const auto& [key, entry] : keys_) {
        saver(key, std::uint64_t{entry.open.size()});
        for (const Session& session : entry.open) saver(session.start, session.end, session.state);
      }
    }
  }

  void load(Loader& loader, Peers peers) override {
    if constexpr (A::kSavable) {
      for (auto keys = loader.next<std::uint64_t>(); keys > 0; --keys) {
        const auto key = loader.next<Key>();
        auto& owner = owner_of<SessionStage>(key, peers);
        Entry& entry = owner.keys_[key];
        entry.open.resize(loader.next<std::uint64_t>());
        for (Session& session : entry.open) loader(session.start, session.end, session.state);
        owner.alarms_.set(entry.alarm = entry.open.at(0).end, key);
      }
    }
  }

 private:
  using Key = typename A::Key;

  struct Session {
    Nanos start;
    Nanos end;
    typename A::State state;
  };
  struct Entry {
    absl::InlinedVector<Session, 1> open;  // In order, and apart.
    Nanos alarm = kEndOfTime;              // No later than the first one's end. Any other is stale.
  };

  void add(const typename A::Value& value, Nanos time) {
    decltype(auto) key = key_of(how_.key_function, value);
    Entry& entry = keys_[key];
    auto& open = entry.open;
    auto session = std::partition_point(open.begin(), open.end(),
                                        [&](const Session& it) { return it.end <= time; });
    if (session == open.end() || time + gap_ <= session->start) {
      session = open.insert(session, {time, time + gap_, how_.start()});
    }
    session->start = std::min(session->start, time);
    session->end = std::max(session->end, time + gap_);
    how_.aggregator.add(session->state, value);
    if (const auto next = session + 1; next != open.end() && next->start < session->end) {
      how_.aggregator.merge(session->state, next->state);
      session->end = next->end;
      open.erase(next);
    }
    if (open.front().end < entry.alarm) alarms_.set(entry.alarm = open.front().end, key);
  }

  void attend(typename Alarms<Key>::Alarm alarm) {
    const auto found = keys_.find(alarm.key);
    if (found == keys_.end() || found->second.alarm != alarm.time) return;
    Entry& entry = found->second;
    if (Session& first = entry.open.front(); first.end == alarm.time) {
      how_.write(out_, positions_, alarm.key, first.start, first.end, std::move(first.state));
      entry.open.erase(entry.open.begin());
    }
    if (entry.open.empty()) return keys_.erase(found);
    alarms_.set(entry.alarm = entry.open.front().end, std::move(alarm.key));
  }

  A how_;
  const Nanos gap_;
  const bool positions_;
  Table<Key, Entry> keys_;
  Alarms<Key> alarms_;
  BatchOf<typename A::Result> out_;
};

}  // namespace weft::internal
