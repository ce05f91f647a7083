// Chips on another pool, and sources in plain code.
#pragma once

#include <cstddef>
#include <future>
#include <iterator>
#include <memory>
#include <optional>
#include <stop_token>
#include <utility>

#include "weft/chips/basic.h"
#include "weft/core/pool.h"

namespace weft {
namespace internal {

RecipePtr place_recipe(Pool& pool, RecipePtr recipe);

// A pipeline that runs while this lives.
class Background {
 public:
  // With no pool, on a thread of its own.
  Background(Pool* pool, Task<> pipeline);
  ~Background();
  Background(const Background&) = delete;
  Background& operator=(const Background&) = delete;

  // Waits for its end, and rethrows its exception.
  void finish();

 private:
  std::unique_ptr<Pool> own_pool_;
  std::stop_source stop_;
  std::future<void> ended_;
};

}  // namespace internal

namespace chips {

// The same chip, with its fibres on `pool`, which must outlive its use. They stay part of the
// network that starts them: it waits for them, fails with them and cancels them. It also fails if
// `pool` is stopped. Their outputs end together, when the last of them has.
template <typename... Pins>
Chip<Pins...> on(Pool& pool, Chip<Pins...> chip) {
  using internal::ChipAccess;
  return ChipAccess::wrap<Chip<Pins...>>(
      internal::place_recipe(pool, ChipAccess::recipe(std::move(chip))));
}

template <typename Make>
auto on(Pool& pool, internal::Untyped<Make> chip) {
  return internal::Untyped(
      [&pool, chip = std::move(chip)]<typename T>(std::type_identity<T>) mutable {
        return on(pool, std::move(chip).template with_input<T>());
      });
}

}  // namespace chips

// The values of a source, as a range to be gone through once, by a thread that is not a worker. An
// exception in the source is rethrown where the next value would have come. Destroying the range
// cancels the source.
//
//   for (const std::string& line : weft::as_range(weft::chips::read_lines(file))) ...
template <typename T>
class SourceRange {
 public:
  // An input iterator: the values can be read only once.
  class Iterator {
   public:
    using value_type = T;
    using difference_type = std::ptrdiff_t;

    T& operator*() const { return *range_->current_; }
    Iterator& operator++() {
      range_->advance();
      return *this;
    }
    void operator++(int) { ++*this; }
    bool operator==(std::default_sentinel_t /*end*/) const { return !range_->current_; }

   private:
    friend SourceRange;
    SourceRange* range_ = nullptr;
  };

  Iterator begin() {
    Iterator first;
    first.range_ = this;
    return ++first;
  }
  static std::default_sentinel_t end() { return {}; }

 private:
  template <typename U>
  friend SourceRange<U> as_range(Source<U> source);
  template <typename U>
  friend SourceRange<U> as_range(Source<U> source, Pool& pool);

  SourceRange(Source<T> source, Pool* pool) {
    auto [in, out] = channel<T>();
    in_ = std::move(in);
    running_ = std::make_unique<internal::Background>(
        pool, std::move(source) | chips::sink_to_channel(std::move(out)));
  }

  void advance() {
    current_.reset();
    if (std::optional<T> value = in_.blocking_next()) {
      current_.emplace(*std::move(value));
    } else {
      running_->finish();
    }
  }

  In<T> in_;
  std::optional<T> current_;
  std::unique_ptr<internal::Background> running_;
};

// The source runs on a thread of its own, or on `pool`.
template <typename T>
SourceRange<T> as_range(Source<T> source) {
  return {std::move(source), nullptr};
}

template <typename T>
SourceRange<T> as_range(Source<T> source, Pool& pool) {
  return {std::move(source), &pool};
}

}  // namespace weft
