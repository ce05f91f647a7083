// Timers that are saved, and can be cancelled. A key has at most one for each time.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <utility>
#include <variant>

#include "weft/flow/internal/alarms.h"
#include "weft/flow/internal/describe.h"
#include "weft/flow/internal/table.h"

namespace weft::internal {

// Each keeps a `Note` until it fires.
template <typename Key, typename Note = std::monostate>
class Timers {
 public:
  using Alarm = typename Alarms<Key>::Alarm;

  explicit Timers(const StageSetup& setup) : table(setup.saving), alarms_(setup.ordered) {}

  static TableType type(std::string name) {
    return table_type<KeyAndTime<Key>, Note>(std::move(name));
  }

  // The note, which may be changed. It is `first` unless the timer was set already.
  Note& set(const Key& key, Nanos time, Note first = {}) {
    bool fresh = false;
    const auto place =
        table.change(KeyAndTime<Key>{key, time}, [&] { return fresh = true, first; });
    if (fresh) alarms_.set(time, key);
    return place->second;
  }

  // Its alarm is left stale, until those are most of all.
  void cancel(const Key& key, Nanos time) {
    constexpr std::size_t kFew = 1024;
    if (const auto place = table.find({key, time})) table.erase(place);
    if (alarms_.size() >= 2 * table.capacity() + kFew) restore();
  }

  // These three may be of one that has been cancelled.
  Nanos next() const noexcept { return alarms_.next(); }
  bool due(Nanos time) const noexcept { return alarms_.due(time); }
  Alarm take() { return alarms_.take(); }

  // For an alarm that has been taken. It gives nothing if that is stale.
  [[gnu::always_inline]] std::optional<Note> claim(const Alarm& alarm) {
    const auto place = table.find({alarm.key, alarm.time});
    if (!place) return std::nullopt;
    std::optional<Note> note = place->second;
    table.erase(place);
    return note;
  }

  // Once the table has been filled.
  void restore() {
    alarms_.clear();
    table.for_each_map([this](const auto& map) {
      for (const auto& [timer, note] : map) alarms_.set(timer.time, timer.key);
    });
  }

  void measure(StateSize& size) const {
    table.measure(size);
    alarms_.measure(size);
  }

  Table<KeyAndTime<Key>, Note> table;

 private:
  Alarms<Key> alarms_;
};

}  // namespace weft::internal
