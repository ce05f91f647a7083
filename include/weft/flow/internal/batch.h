// A batch: the values that one lane of a flow handles at a time, in columns.
#pragma once

#include <algorithm>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <limits>
#include <memory>
#include <new>
#include <numeric>
#include <span>
#include <type_traits>
#include <utility>
#include <vector>

#include "weft/chips/internal/recipe.h"
#include "weft/flow/internal/footprint.h"

namespace weft::internal {

// An event time, in nanoseconds from zero.
using Nanos = std::int64_t;
inline constexpr Nanos kNoTime =
    std::numeric_limits<Nanos>::min();  // A watermark that says nothing.
inline constexpr Nanos kEndOfTime = std::numeric_limits<Nanos>::max();  // That of an ended stream.

// Where a value stands in an order that does not depend on lanes or batches. The results of one
// value have its position until they part: runtime/flow/ties.h then tells them apart by `part`.
struct Position {
  auto operator<=>(const Position&) const = default;

  Nanos mark = kNoTime;     // Its input's watermark as it came.
  std::uint64_t input = 0;  // 0 for what a timer or a window wrote.
  std::uint64_t index = 0;
  std::uint64_t part = 0;
};

using Rows = std::span<const std::uint32_t>;

class Batch;

// Batches that are not empty.
using Batches = std::span<Batch* const>;

// A row of one of several batches.
struct Pick {
  std::uint32_t batch;
  std::uint32_t row;
};

class Batch {
 public:
  virtual ~Batch() = default;

  virtual std::size_t size() const noexcept = 0;
  virtual std::unique_ptr<Batch> make_empty() const = 0;
  virtual std::unique_ptr<Batch> take() = 0;  // It leaves this one empty.
  virtual std::unique_ptr<Batch> copy() const = 0;
  virtual StateSize measure(std::size_t row) const = 0;  // Its heap.
  virtual void clear() noexcept = 0;
  // Moves these rows of `other`, which is of the same type, to the end.
  virtual void append(Batch& other, Rows rows) = 0;
  // The same from several, for an empty batch. It takes the values alone.
  virtual void gather(Batches from, std::span<const Pick> picks) = 0;
  // Drops all but these rows, which are in ascending order.
  virtual void keep(Rows rows) = 0;

  void take_all_of(Batch& other) {
    std::vector<std::uint32_t> rows(other.size());
    std::iota(rows.begin(), rows.end(), 0);
    append(other, rows);
    other.clear();
  }

  std::size_t bytes() const noexcept { return size() * row_bytes; }

  std::size_t row_bytes = 0;  // The mean, with the heap. Whoever makes the values sets it.

  // Each is empty, or has an entry for each value.
  std::vector<Nanos> times;
  std::vector<Position> positions;
  std::vector<std::uint8_t> groups;  // The key group of each, just before a shuffle.
};

// No limit, for `fill`.
inline constexpr std::size_t kAnyBytes = std::numeric_limits<std::size_t>::max();

// Throws `UsageError` for more values than can be numbered in one round.
void check_size_of_read(std::size_t values);

using BatchPtr = std::unique_ptr<Batch>;

// So that a column of bool is an array like any other.
template <typename T>
struct Cell {
  Cell() noexcept(std::is_nothrow_default_constructible_v<T>) {}  // It leaves a number unset.
  explicit Cell(T&& given) : value(std::move(given)) {}

  T value;
};

template <typename T>
void append_rows(std::vector<T>& to, std::vector<T>& from, Rows rows) {
  if (from.empty()) return;
  if (to.empty()) to.reserve(rows.size());
  for (const std::uint32_t row : rows) to.push_back(std::move(from[row]));
}

template <typename T>
void keep_rows(std::vector<T>& column, Rows rows) {
  if (column.empty()) return;
  if constexpr (std::is_move_assignable_v<T>) {
    for (std::size_t i = 0; i < rows.size(); ++i) {
      if (rows[i] != i) column[i] = std::move(column[rows[i]]);
    }
    column.erase(column.begin() + static_cast<std::ptrdiff_t>(rows.size()), column.end());
  } else {
    std::vector<T> kept;
    append_rows(kept, column, rows);
    column = std::move(kept);
  }
}

template <typename T>
class BatchOf final : public Batch {
 public:
  BatchOf() { row_bytes = kRowBytes<T>; }

  static BatchOf& of(Batch& batch) noexcept { return static_cast<BatchOf&>(batch); }

  T& operator[](std::size_t row) noexcept { return cells[row].value; }
  void add(T&& value) { cells.emplace_back(std::move(value)); }

  // Adds `make(0)` to `make(count - 1)`, but stops once those take `most_bytes`. It gives what they
  // take.
  template <typename Make>
  std::size_t fill(std::size_t count, std::size_t most_bytes, Make make) {
    const std::size_t before = size();
    count = std::min(count, most_bytes / kRowBytes<T> + 1);
    if constexpr (!kMayHaveHeap<T> && std::is_trivially_copyable_v<T> &&
                  std::is_default_constructible_v<T>) {
      // With no check of the capacity in it, the loop can be vectorised.
      cells.resize(before + count);
      Cell<T>* const cell = cells.data() + before;
      for (std::size_t i = 0; i < count; ++i) ::new (&cell[i].value) T(make(i));
      return count * kRowBytes<T>;
    } else {
      if (before == 0) cells.reserve(count);
      std::size_t total = 0;
      for (std::size_t i = 0; i < count && total <= most_bytes; ++i) {
        add(make(i));
        total += bytes_in_flight(cells.back().value);
      }
      if (total > 0) row_bytes = total / (size() - before);
      return total;
    }
  }

  std::size_t size() const noexcept override { return cells.size(); }
  BatchPtr make_empty() const override {
    auto empty = std::make_unique<BatchOf>();
    empty->row_bytes = row_bytes;
    return empty;
  }
  BatchPtr take() override {
    BatchPtr taken = make_empty();
    of(*taken).cells.swap(cells);
    taken->times.swap(times);
    taken->positions.swap(positions);
    return taken;
  }
  BatchPtr copy() const override {
    if constexpr (kCopyable<T>) {
      return std::make_unique<BatchOf>(*this);
    } else {
      throw_usage_error("weft: a flow is used twice, but its values cannot be copied");
    }
  }
  StateSize measure(std::size_t row) const override {
    StateSize size;
    measure_heap(cells[row].value, size);
    return size;
  }
  void clear() noexcept override {
    cells.clear();
    times.clear();
    positions.clear();
    groups.clear();
  }
  void append(Batch& other, Rows rows) override {
    append_rows(cells, of(other).cells, rows);
    append_rows(times, other.times, rows);
    append_rows(positions, other.positions, rows);
  }
  void gather(Batches from, std::span<const Pick> picks) override {
    cells.reserve(picks.size());
    for (const Pick pick : picks) cells.push_back(std::move(of(*from[pick.batch]).cells[pick.row]));
  }
  void keep(Rows rows) override {
    if (rows.size() == size()) return;
    keep_rows(cells, rows);
    keep_rows(times, rows);
    keep_rows(positions, rows);
  }

  std::vector<Cell<T>> cells;
};

}  // namespace weft::internal
