// The table in which an operator keeps one lane's state.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <utility>

#include "weft/flow/internal/archive.h"
#include "weft/flow/internal/journal.h"
#include "weft/flow/internal/keys.h"

namespace weft::internal {

// A key of a table that has several entries for each key of the flow.
template <typename Key>
struct KeyAndTime {
  static constexpr auto fields() {
    return flow::fields("key", &KeyAndTime::key, "time", &KeyAndTime::time);
  }

  Key key;
  Nanos time;
};

template <typename Key>
std::uint8_t group_of(const KeyAndTime<Key>& it) {
  return group_of(it.key);
}

// Unless it is saved, it is just a hash map. If it is, and is large, it has many small ones, so
// that making room in one is no long pause.
template <typename Key, typename Value>
class Table final : public Journal {
  using Map = HashMap<Key, Value>;

  struct Shard {
    Map map;
    Marks marks;
  };

 public:
  using value_type = typename Map::value_type;

  // It lasts until an entry is added.
  struct Place {
    explicit operator bool() const noexcept { return shard != nullptr; }
    value_type* operator->() const { return &*at; }

    Shard* shard = nullptr;
    typename Map::iterator at = {};
  };

  explicit Table(const Saving& saving = {})
      : Journal(sizeof(value_type), saving), most_in_one_(saving.slice_bytes / 2) {
    if (is_saved()) one_.marks.room = 0;
  }

  std::size_t size() const noexcept override {
    std::size_t total = 0;
    for (const Shard& shard : shards()) total += shard.map.size();
    return total;
  }
  std::size_t capacity() const noexcept {
    return many_ != nullptr ? capacity_of_many_ : one_.map.capacity();
  }

  // The entry, which is about to be changed. If there is none, its value is `make()`.
  template <typename K, typename Make>
  [[gnu::always_inline, gnu::flatten]] Place change(K&& key, Make make) {
    Shard* shard = &shard_of(key);
    if (shard->marks.room == 0) [[unlikely]] {
      shard = &make_room(key);
    }
    bool needs_mark = has_records_;
    const auto add = [&] {
      needs_mark = true;
      return make();
    };
    const Place place = {shard, Bare{shard->map}.change(std::forward<K>(key), add)};
    if (needs_mark) change(place);
    return place;
  }

  // Before anything that is saved of the entry is changed, call `change(place)`.
  [[gnu::always_inline]] Place find(const Key& key) {
    Shard& shard = shard_of(key);
    const auto found = shard.map.find(key);
    return {found != shard.map.end() ? &shard : nullptr, found};
  }
  [[gnu::always_inline]] void change(const Place& place) {
    Marks& marks = place.shard->marks;
    if (marks.slots != nullptr) note_change(marks, mark_of(place), &*place.at);
  }

  [[gnu::always_inline]] void erase(const Place& place) {
    if (is_saved()) log_erasure(place.shard->marks, *place.at);
    place.shard->map.erase(place.at);
  }

  // Before row `row` is changed, where `key_at` gives the keys of `count` rows. A mark is found by
  // its entry, so it is asked for once that has had time to come.
  template <typename KeyAt>
  [[gnu::always_inline]] void look_ahead(KeyAt& key_at, std::size_t row, std::size_t count) {
    if (row + kPrefetchDistance >= count) return;
    prefetch(key_at(row + kPrefetchDistance));
    if (many_ != nullptr) prefetch_mark(key_at(row + kPrefetchDistance / 2));
  }

  // The same table, for a loop that need not ask each time whether it is saved.
  struct Bare {
    template <typename K, typename Make>
    [[gnu::flatten]] auto change(K&& key, Make make) {
      return map.lazy_emplace(std::as_const(key),
                              [&](const auto& add) { add(std::forward<K>(key), make()); });
    }
    template <typename KeyAt>
    void look_ahead(KeyAt& key_at, std::size_t row, std::size_t count) {
      if (row + kPrefetchDistance < count) map.prefetch(key_at(row + kPrefetchDistance));
    }

    Map& map;
  };

  // Calls `loop` with the table, or if it can with a `Bare`.
  template <typename Loop>
  auto run(Loop loop) {
    Bare bare{one_.map};
    return is_saved() ? loop(*this) : loop(bare);
  }

  // Calls `visit(map)` for each of its hash maps. To change what is saved there, `settle` first.
  template <typename Visit>
  void for_each_map(Visit visit) {
    for (Shard& shard : shards()) visit(shard.map);
  }

  void measure(StateSize& size) const {
    for (const Shard& shard : shards()) {
      measure_heap(shard.map, size);
      if (is_saved()) size.bytes += shard.marks.mask * sizeof(Mark);
    }
  }

  void reserve(std::size_t entries) override {
    if (!is_saved()) return one_.map.reserve(entries);
    if (entries <= size()) return;
    expected_ = entries;
    if (many_ == nullptr) return rebuild(one_, entries);
    for (Shard& shard : shards()) rebuild(shard, entries / kShards);
  }

  bool load(std::string_view records, Lanes lanes, bool adopting) override {
    if constexpr (is_savable<Key>() && is_savable<Value>()) {
      Loader loader(records, Encoding::kFramed);
      const auto ahead = std::make_unique<std::array<Loaded, kPrefetchDistance>>();
      while (loader.left() > 0) {
        std::size_t count = 0;
        for (; count < ahead->size() && loader.left() > 0; ++count) {
          (*ahead)[count].read(loader, lanes);
        }
        for (Loaded& record : std::span(*ahead).first(count)) {
          adopting &= record.owner == this;
          Mark* const mark = record.apply();
          if (adopting) adopt(mark, record.bytes);
        }
      }
    }
    return adopting;
  }

 private:
  static constexpr std::size_t kShards = 64;

  // A record whose slot is on its way to the cache.
  struct Loaded {
    void read(Loader& loader, Lanes lanes) {
      bytes = loader.left();
      sets = loader.next<Record>() == Record::kSet;
      key = loader.next<Key>();
      if (sets) value = loader.next<Value>();
      bytes -= loader.left();
      owner = static_cast<Table*>(lanes[lanes.size() > 1 ? group_of(key) % lanes.size() : 0]);
      owner->prefetch(key);
    }

    Mark* apply() {
      if (sets) {
        const Place place = owner->change(std::move(key), [] { return Value(); });
        place->second = std::move(value);
        return &mark_of(place);
      }
      if (const Place place = owner->find(key)) owner->erase(place);
      return nullptr;
    }

    Key key;
    Value value;
    bool sets;
    std::size_t bytes;
    Table* owner;
  };

  bool is_saved() const noexcept { return most_in_one_ > 0; }

  static Mark& mark_of(const Place& place) {
    return place.shard->marks.of(&*place.at, sizeof(value_type));
  }

  std::span<Shard> shards() const {
    return many_ != nullptr ? std::span<Shard>(*many_) : std::span(const_cast<Shard*>(&one_), 1);
  }

  // The bits above these choose the lane.
  [[gnu::always_inline]] Shard& shard_of(const Key& key) {
    if (many_ == nullptr) [[likely]] {
      return one_;
    }
    return (*many_)[(stable_hash(key) >> 50) % kShards];
  }

  [[gnu::always_inline]] void prefetch(const Key& key) { shard_of(key).map.prefetch(key); }
  [[gnu::noinline]] void prefetch_mark(const Key& key) {
    if (const Place place = find(key)) __builtin_prefetch(&mark_of(place));
  }

  [[gnu::noinline]] void log_erasure(Marks& marks, const value_type& entry) {
    Saver* const erased = note_erasure(marks, marks.of(&entry, sizeof(value_type)), &entry);
    if (erased != nullptr) (*erased)(entry.first);
  }

  [[gnu::noinline]] Shard& make_room(const Key& key) {
    // Many tables never have a second key. But one whose few keys come and go needs some room.
    constexpr std::size_t kFew = 20;
    Shard& full = shard_of(key);
    const std::size_t size = full.map.size();
    rebuild(full, full.marks.slots == nullptr ? 0 : std::max(kFew, size + size / 4));
    return shard_of(key);
  }

  // Moves the entries, with their marks, to a new map or to many.
  void rebuild(Shard& shard, std::size_t entries) {
    Shard old;
    old.map.swap(shard.map);  // Under a sanitizer, a map that is moved may move its entries.
    std::swap(old.marks, shard.marks);
    capacity_of_many_ -= old.map.capacity();
    if (many_ == nullptr && entries > most_in_one_) {
      many_ = std::make_unique<std::array<Shard, kShards>>();
      for (Shard& each : *many_) open(each, entries / kShards);
    } else {
      open(shard, std::max(entries, old.map.size()));
    }
    for (value_type& entry : old.map) {
      Shard* to = &shard != &one_ ? &shard : &shard_of(entry.first);
      if (to->marks.room <= 1) rebuild(*to, 2 * to->map.size());
      const Place place = {
          to, to->map.try_emplace(std::move(const_cast<Key&>(entry.first)), std::move(entry.second))
                  .first};
      mark_of(place) = old.marks.of(&entry, sizeof(value_type));
      to->marks.note_added(&*place.at);
    }
  }

  // Abseil fills seven slots in eight. Shards stop short by different amounts, so that they do not
  // all need room at once.
  void open(Shard& shard, std::size_t entries) {
    const std::size_t slots = std::bit_ceil(entries + entries / 4 + 4);
    const std::size_t most = slots - slots / 8 - 1;
    const std::size_t early = &shard == &one_ ? 0 : slots / 16 * (&shard - many_->data()) / kShards;
    shard.map.reserve(most);
    const std::size_t places = std::bit_ceil(shard.map.capacity());
    shard.marks = {std::make_unique<Mark[]>(places), places - 1, most - early};
    capacity_of_many_ += shard.map.capacity();
  }

  std::size_t shard_count() const noexcept override { return shards().size(); }
  Marks& marks_of(std::size_t shard) noexcept override { return shards()[shard].marks; }
  void save_entry(Saver& saver, const void* entry) const override {
    const auto& [key, value] = *static_cast<const value_type*>(entry);
    saver(Record::kSet, key, value);
  }
  std::uint64_t hash_of(const void* entry) const override {
    return stable_hash(static_cast<const value_type*>(entry)->first);
  }

  const std::size_t most_in_one_;
  Shard one_;
  std::unique_ptr<std::array<Shard, kShards>> many_;
  std::size_t capacity_of_many_ = 0;
};

template <typename Key, typename Value>
inline constexpr bool kMeasuresItself<Table<Key, Value>> = true;

}  // namespace weft::internal
