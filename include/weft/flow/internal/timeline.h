// One key's values in the order of their times; those of one time in the order that they came.
//
// Nearly all come close to the end and leave from the start, which a list does best. It becomes a
// tree when a change would move many, so that no order of values makes a key quadratic.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <map>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "weft/flow/internal/batch.h"
#include "weft/flow/internal/format_1.h"

namespace weft::internal {

template <typename T, typename List = std::vector<std::pair<Nanos, T>>>
class Timeline {
 public:
  Timeline() = default;
  Timeline(const Timeline& other)
      : list_(other.list_),
        first_(other.first_),
        tree_(other.tree_ != nullptr ? std::make_unique<Tree>(*other.tree_) : nullptr) {}
  Timeline(Timeline&&) noexcept = default;
  Timeline& operator=(Timeline&&) noexcept = default;

  std::size_t size() const noexcept {
    return tree_ != nullptr ? tree_->size() : list_.size() - first_;
  }
  bool empty() const noexcept { return size() == 0; }

  // Pointers and references to values last until the next change.
  T& insert(Nanos time, T value) {
    if (tree_ == nullptr) {
      const auto place = after(time);
      if (place == list_.end()) return list_.emplace_back(time, std::move(value)).second;
      if (is_near_end(place)) return list_.emplace(place, time, std::move(value))->second;
      grow_tree();
    }
    return tree_->emplace(time, std::move(value))->second;
  }

  // The last that is no later than `time`, or null.
  T* latest(Nanos time) {
    const auto before = [](auto it, auto first) { return it == first ? nullptr : &(--it)->second; };
    return tree_ != nullptr ? before(tree_->upper_bound(time), tree_->begin())
                            : before(after(time), begin());
  }

  // The same with its time, and the first that is later.
  using Found = std::pair<Nanos, T*>;
  [[gnu::always_inline]] std::pair<Found, Found> around(Nanos time) {
    const auto both = [](auto it, auto first, auto end) {
      const auto found = [](auto at) { return Found(at->first, &at->second); };
      return std::pair(it != first ? found(std::prev(it)) : Found(),
                       it != end ? found(it) : Found());
    };
    return tree_ != nullptr ? both(tree_->upper_bound(time), tree_->begin(), tree_->end())
                            : both(after(time), begin(), list_.end());
  }

  // As `latest`, if that is the last of all and is at hand. Otherwise null.
  T* last_if_by(Nanos time) {
    return !list_.empty() && list_.back().first <= time ? &list_.back().second : nullptr;
  }

  // Calls `visit(time, value)` for each from `first` to `last`, inclusive.
  template <typename Visit>
  void for_each(Nanos first, Nanos last, Visit visit) const {
    const_cast<Timeline*>(this)->for_each(first, last,
                                          [&](Nanos time, const T& value) { visit(time, value); });
  }
  template <typename Visit>
  void for_each(Nanos first, Nanos last, Visit visit) {
    const auto walk = [&](auto it, auto end) {
      for (; it != end && it->first <= last; ++it) visit(it->first, it->second);
    };
    if (tree_ != nullptr) return walk(tree_->lower_bound(first), tree_->end());
    walk(std::partition_point(list_.begin() + first_, list_.end(),
                              [first](const auto& it) { return it.first < first; }),
         list_.end());
  }

  // Removes the first that is later than `time`, if it is earlier than `limit`.
  std::optional<T> take_between(Nanos time, Nanos limit) {
    if (tree_ == nullptr) {
      const auto place = after(time);
      if (place == list_.end() || place->first >= limit) return std::nullopt;
      if (is_near_end(place)) return take(list_, place);
      grow_tree();
    }
    const auto place = tree_->upper_bound(time);
    if (place == tree_->end() || place->first >= limit) return std::nullopt;
    return take(*tree_, place);
  }

  // These three need one that is not empty.
  Nanos first_time() const {
    return tree_ != nullptr ? tree_->begin()->first : list_[first_].first;
  }
  T& front() { return tree_ != nullptr ? tree_->begin()->second : begin()->second; }
  void pop_front() {
    if (tree_ != nullptr) {
      tree_->erase(tree_->begin());
      if (tree_->empty()) tree_ = nullptr;
    } else if (2 * ++first_ >= list_.size()) {
      list_.erase(list_.begin(), begin());
      first_ = 0;
    }
  }

  void forget_before(Nanos time) {
    while (!empty() && first_time() < time) pop_front();
  }

  // Forgets all that are before `latest(time)`.
  void forget_before_latest(Nanos time) {
    const auto second_time = [this] {
      return tree_ != nullptr ? std::next(tree_->begin())->first : begin()[1].first;
    };
    while (size() > 1 && second_time() <= time) pop_front();
  }

  void measure(StateSize& total) const {
    if (tree_ != nullptr) return measure_heap(*tree_, total);
    measure_heap(list_, total);
    if constexpr (sizeof(List) > sizeof(std::vector<T>)) total.bytes -= sizeof(list_.front());
  }

  void save_elements(Saver& saver) const {
    saver(std::uint64_t{size()});
    for_each(kNoTime, kEndOfTime, [&](Nanos time, const T& value) { saver(time, value); });
  }
  void load_elements(Loader& loader) {
    for (std::size_t left = loader.count(); left > 0; --left) {
      const auto time = loader.next<Nanos>();
      insert(time, loader.next<T>());
    }
  }

 private:
  using Tree = std::multimap<Nanos, T>;

  auto begin() { return list_.begin() + first_; }

  auto after(Nanos time) {
    if (list_.empty() || list_.back().first <= time) return list_.end();
    return std::partition_point(begin(), list_.end(),
                                [time](const auto& it) { return it.first <= time; });
  }

  bool is_near_end(typename List::iterator place) {
    constexpr std::ptrdiff_t kMostMoved = 64;
    return list_.end() - place <= kMostMoved;
  }

  template <typename Container>
  static T take(Container& from, typename Container::iterator place) {
    T value = std::move(place->second);
    from.erase(place);
    return value;
  }

  void grow_tree() {
    tree_ = std::make_unique<Tree>(std::make_move_iterator(begin()),
                                   std::make_move_iterator(list_.end()));
    list_ = List();
    first_ = 0;
  }

  List list_;
  std::size_t first_ = 0;  // Those before it are forgotten, and go once they are half.
  std::unique_ptr<Tree> tree_;
};

template <typename T, typename List>
struct Anatomy<Timeline<T, List>> : MadeOf<Kind::kList, std::pair<Nanos, T>> {};

template <typename T, typename List>
struct Bracketed<Timeline<T, List>> : Brackets<'[', ']', std::pair<Nanos, T>> {};

template <typename T, typename List>
inline constexpr bool kMeasuresItself<Timeline<T, List>> = true;

}  // namespace weft::internal
