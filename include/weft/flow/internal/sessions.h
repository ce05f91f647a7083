// Session windows. No value that is on time can touch a session that has been written: its time is
// at least the watermark, which had reached that session's end.
#pragma once

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "weft/flow/internal/alarms.h"
#include "weft/flow/internal/panes.h"
#include "weft/flow/internal/timeline.h"

namespace weft::internal {

template <typename A>
class SessionStage final : public Stage {
 public:
  SessionStage(A aggregation, Nanos gap, const StageSetup& setup)
      : how_(std::move(aggregation)),
        gap_(gap),
        keys_(setup.saving),
        alarms_(setup.ordered),
        out_(setup) {}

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
    StateSize size{.work = keys_.size()};
    keys_.measure(size);
    alarms_.measure(size);
    return size;
  }

  static std::vector<TableType> tables() { return {table_type<Key, Entry>("sessions")}; }

  void visit_tables(const TableVisitor& visit) override { visit({}, keys_); }
  AnyTable* table_to_fill(TableId /*id*/) override { return &keys_; }

  void restore(Nanos /*watermark*/, std::string_view /*position*/) override {
    keys_.for_each_map([this](auto& map) {
      for (auto& [key, entry] : map) {
        if (entry.open.empty()) Loader::refuse("a key has no session");
        alarms_.set(entry.alarm = entry.open.front().first, key);
      }
    });
  }

  Nanos load_format_1(Loader& loader, Peers peers) override {
    if constexpr (A::kSavable) {
      for (std::size_t keys = loader.count(); keys > 0; --keys) {
        const auto key = loader.next<Key>();
        loader(owner_of<SessionStage>(key, peers).entry_of(key));
      }
    }
    return kNoTime;
  }

  void answer(const Query& query) override {
    const Key& key = query.key_as<Key>();
    auto& results = query.answer_as<std::vector<typename A::Result>>();
    const auto found = keys_.find(key);
    if (!found) return;
    found->second.open.for_each(kNoTime, kEndOfTime, [&](Nanos start, const Session& it) {
      results.push_back(how_.result(key, Times::edge(start), Times::edge(it.first), it.second));
    });
  }

 private:
  using Key = typename A::Key;
  using Times = TimeCodec<typename A::Time>;
  using Session = std::pair<Nanos, typename A::State>;  // Its end, and what it has.

  struct Entry {
    static constexpr auto fields() { return flow::fields("sessions", &Entry::open); }

    // By their starts. They are apart.
    Timeline<Session, absl::InlinedVector<std::pair<Nanos, Session>, 1>> open;
    Nanos alarm = kEndOfTime;  // No later than the first one's end. Any other is stale.
  };

  [[gnu::always_inline]] Entry& entry_of(const Key& key) {
    return keys_.change(key, [] { return Entry(); })->second;
  }

  void add(const typename A::Value& value, Nanos time) {
    decltype(auto) key = key_of(how_.key_function, value);
    Entry& entry = entry_of(key);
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
    if (!found || found->second.alarm != alarm.time) return;
    Entry& entry = found->second;
    if (auto& [end, state] = entry.open.front(); end == alarm.time) {
      keys_.change(found);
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
