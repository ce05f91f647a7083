// Session windows. A value that is not behind the watermark cannot touch a session that has been
// written, since that had reached the session's end. For stragglers, a session is remembered for
// two gaps after its grace. One that is further behind is late unless an open session covers it, so
// none can make a session that overlaps one which is closed.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <utility>
#include <variant>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "weft/flow/internal/timeline.h"
#include "weft/flow/internal/window_stage.h"

namespace weft::internal {

template <typename A>
class SessionStage final : public WindowStageOf<A> {
  using Base = WindowStageOf<A>;
  using Base::closed_, Base::early_, Base::forgotten_, Base::out_, Base::reached_;

 public:
  SessionStage(A aggregation, Nanos gap, const Triggers& triggers, const StageSetup& setup)
      : Base(triggers, 2 * gap, setup),
        how_(std::move(aggregation)),
        gap_(gap),
        keys_(setup.saving),
        reopened_(setup.saving),
        alarms_(setup.ordered) {}

  StateSize measure() const override {
    StateSize size{.work = keys_.size()};
    keys_.measure(size);
    reopened_.measure(size);
    alarms_.measure(size);
    early_.measure(size);
    return size;
  }

  static std::vector<TableType> tables() {
    return {table_type<Key, Entry>("sessions"), Base::Early::type("early"),
            table_type<Key, std::monostate>("reopened")};
  }

  void visit_tables(const TableVisitor& visit) override {
    for (std::uint32_t type = 0; type < 3; ++type) visit({type}, *table_to_fill({type}));
  }
  AnyTable* table_to_fill(TableId id) override {
    if (id.type == 0) return &keys_;
    return id.type == 1 ? static_cast<AnyTable*>(&early_.table) : &reopened_;
  }

  void restore(Nanos watermark, std::string_view position) override {
    this->restore_times(watermark, position);
    keys_.for_each_map([this](auto& map) {
      for (auto& [key, entry] : map) {
        if (entry.sessions.empty()) Loader::refuse("a key has no session");
        alarms_.set(entry.alarm = entry.sessions.front().first, key);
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
    found->second.sessions.for_each(kNoTime, kEndOfTime, [&](Nanos start, const Session& it) {
      if (it.first <= reached_ || it.first < found->second.alarm) return;
      results.push_back(how_.result(key, Times::edge(start), Times::edge(it.first), it.second));
    });
  }

 private:
  using Key = typename A::Key;
  using Times = TimeCodec<typename A::Time>;
  using Session = std::pair<Nanos, typename A::State>;  // Its end, and what it has.

  struct Entry {
    static constexpr auto fields() { return flow::fields("sessions", &Entry::sessions); }

    // By their starts. They are apart.
    Timeline<Session, absl::InlinedVector<std::pair<Nanos, Session>, 1>> sessions;
    // No later than one is to be written or forgotten. Any other is stale.
    Nanos alarm = kEndOfTime;
  };

  [[gnu::always_inline]] Entry& entry_of(const Key& key) {
    return keys_.change(key, [] { return Entry(); })->second;
  }

  void add_all(Batch& batch) override {
    auto& values = BatchOf<typename A::Value>::of(batch);
    for (std::size_t row = 0; row < values.size(); ++row) {
      join(key_of(how_.key_function, values[row]), values[row], values.times[row]);
    }
  }

  bool add(const typename A::Value& value, Nanos time, const Position& position) override {
    decltype(auto) key = key_of(how_.key_function, value);
    if (time < reached_) return add_straggler(key, value, time, position);
    join(key, value, time);
    if (this->triggers_.early == 0) return true;
    this->note_change(key, time, keys_.find(key)->second.sessions.around(time).first.first);
    return true;
  }

  bool add_straggler(const Key& key, const typename A::Value& value, Nanos time,
                     const Position& position) {
    const Session* touched = nullptr;  // The first.
    bool is_covered = false;
    if (const auto found = keys_.find(key)) {
      const auto [latest, next] = found->second.sessions.around(time);
      is_covered = latest.second != nullptr && time < latest.second->first;
      touched = is_covered ? latest.second : next.first < time + gap_ ? next.second : nullptr;
    }
    const Nanos end = touched != nullptr ? touched->first : time + gap_;
    if (end <= closed_.at(reached_) || (!is_covered && time < forgotten_.at(reached_)))
      return false;
    const bool was_written = touched != nullptr && end <= reached_;
    join(key, value, time);
    Entry& entry = keys_.find(key)->second;
    const auto [start, session] = entry.sessions.around(time).first;
    wake_by(session->first, key, entry);
    if (session->first <= reached_) {
      write(key, start, session->first, session->second, flow::ResultKind::kUpdated, position);
    } else {
      if (was_written) reopened_.change(key, [] { return std::monostate(); });
      this->note_change(key, time, start);
    }
    return true;
  }

  [[gnu::always_inline]] void join(const Key& key, const typename A::Value& value, Nanos time) {
    Entry& entry = entry_of(key);
    Session* const session = entry.sessions.last_if_by(time);
    if (session != nullptr && time < session->first) [[likely]] {
      session->first = std::max(session->first, time + gap_);
      return how_.aggregator.add(session->second, value);
    }
    join_or_start(key, entry, value, time);
  }

  void join_or_start(const Key& key, Entry& entry, const typename A::Value& value, Nanos time) {
    std::optional<Session> next = entry.sessions.take_between(time, time + gap_);
    Session* session = entry.sessions.latest(time);
    if (session == nullptr || session->first <= time) {
      session = &entry.sessions.insert(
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
    wake_by(session->first, key, entry);
  }

  void wake_by(Nanos time, const Key& key, Entry& entry) {
    if (time < entry.alarm) alarms_.set(entry.alarm = time, key);
  }

  void write_early(const Key& key, const typename Base::Changes& changes,
                   const Position& position) override {
    const auto found = keys_.find(key);
    if (!found) return;
    Nanos after = reached_;
    for (const Nanos time : changes) {
      const auto [start, session] = found->second.sessions.around(time).first;
      if (session == nullptr || session->first <= after) continue;
      write(key, start, after = session->first, session->second, flow::ResultKind::kEarly,
            position);
    }
  }

  [[gnu::always_inline]] void write(const Key& key, Nanos start, Nanos end, typename A::State state,
                                    flow::ResultKind kind, const Position& position) {
    out_.add(how_.result(key, Times::edge(start), Times::edge(end), std::move(state), kind),
             last_moment<typename A::Time>(end), position);
  }

  bool write_ended(Nanos watermark) override {
    while (alarms_.due(watermark)) {
      if (out_.is_full()) return false;
      attend(alarms_.take());
    }
    return true;
  }

  void attend(typename Alarms<Key>::Alarm alarm) {
    const auto found = keys_.find(alarm.key);
    if (!found || found->second.alarm != alarm.time) return;
    auto& sessions = found->second.sessions;
    const Nanos now = std::max(alarm.time, reached_);
    const auto [latest, next] = sessions.around(now - 1);
    Nanos next_end = next.second != nullptr ? next.second->first : kEndOfTime;
    if (Session* const session = latest.second; session != nullptr && session->first > now) {
      next_end = session->first;
    } else if (session != nullptr && session->first == now && now > reached_) {
      keys_.change(found);
      Position position = this->position_for(now);
      position.index = alarm.hash;
      write(alarm.key, latest.first, now,
            closed_.keep > 0 ? session->second : std::exchange(session->second, how_.start()),
            kind_at_end(alarm.key), position);
    }
    for (; !sessions.empty() && sessions.front().first <= forgotten_.at(now);
         sessions.pop_front()) {
      keys_.change(found);
    }
    if (sessions.empty()) return keys_.erase(found);
    found->second.alarm = std::min(next_end, plus(sessions.front().first, forgotten_.keep));
    alarms_.set(found->second.alarm, std::move(alarm.key));
  }

  flow::ResultKind kind_at_end(const Key& key) {
    if (reopened_.size() == 0) return flow::ResultKind::kOnTime;
    const auto found = reopened_.find(key);
    if (!found) return flow::ResultKind::kOnTime;
    reopened_.erase(found);
    return flow::ResultKind::kUpdated;
  }

  A how_;
  const Nanos gap_;
  Table<Key, Entry> keys_;
  Table<Key, std::monostate> reopened_;  // Their next sessions have had results as they ended.
  Alarms<Key> alarms_;
};

}  // namespace weft::internal
