// Knowing what has changed in a table, and writing that for a checkpoint while the table is in use.
//
// A table's *log* is a row of records, each of which sets a key or erases one. Each entry has a
// *mark*, which says that it has changed, or in which *generation* of the log its record is.
//
// 1. At a barrier the table is *cut*. The entries that have changed are then *owed* to the log.
// 2. So are those of the oldest generations, as many as earlier changes have paid for. The log
//    then starts after those, which keeps it in proportion to the table.
// 3. What is owed is written a slice at a time, between rounds. An entry that is about to change
//    is written first, so the log gets the table as it was at the cut.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "weft/flow/internal/bytes.h"

namespace weft::internal {

class Log;

// The first byte of a record. Then come the key and, if it is set, the value.
enum class Record : std::uint8_t { kErase = 0, kSet = 1 };

struct Saving {
  std::size_t slice_bytes = 0;  // 0 if it is never saved.
  // Under a seed, nothing may depend on where entries lie, which Abseil changes from run to run.
  bool repeatable = false;
};

// One lane's table, as a checkpoint sees it.
class AnyTable {
 public:
  // The same table of each lane.
  using Lanes = std::span<AnyTable* const>;

  virtual ~AnyTable() = default;

  virtual std::size_t size() const noexcept = 0;

  // The log is closed once it has all that is owed, which may take calls of `save_slice`.
  virtual std::shared_ptr<Log> cut() = 0;
  virtual void save_slice() {}

  // The rest come before the first round.
  virtual void reserve(std::size_t /*entries*/) {}
  // Applies each record in the lane that has its key. If `adopting`, they are from this table's own
  // log, which it is to go on with. It gives whether it still can.
  virtual bool load(std::string_view records, Lanes lanes, bool adopting) = 0;
  // Gives the log to put those records in; or null, and has the next cut write everything.
  virtual Log* finish_loading(bool /*adopted*/) { return nullptr; }
};

struct Mark {
  static constexpr std::uint8_t kFree = 0;

  std::uint8_t state = kFree;
  std::uint8_t size = 0;  // Of its record, roughly.
};

// A mark for each slot of a flat hash map, found by the slot's address. So the map must not move
// its entries, which it does only when it has no `room`.
struct Marks {
  Mark& of(const void* entry, std::size_t entry_bytes) const noexcept {
    return slots[reinterpret_cast<std::uintptr_t>(entry) / entry_bytes & mask];
  }
  const char* entry_at(std::size_t slot, std::size_t entry_bytes) const noexcept {
    const std::size_t first = reinterpret_cast<std::uintptr_t>(lowest) / entry_bytes;
    return lowest + ((slot - first) & mask) * entry_bytes;
  }
  void note_added(const void* entry) noexcept {
    if (lowest == nullptr || entry < lowest) lowest = static_cast<const char*>(entry);
    --room;
  }

  std::unique_ptr<Mark[]> slots = nullptr;  // Null if nothing is saved.
  std::size_t mask = 0;                     // One less than a power of two.
  std::size_t room = ~std::size_t{0};       // For entries to be added.
  const char* lowest = nullptr;             // Of the slots that have been used.
};

class Journal : public AnyTable {
 public:
  std::shared_ptr<Log> cut() final;
  void save_slice() final;
  Log* finish_loading(bool adopted) final;

  // Writes all that is owed. Call it before entries are changed or dropped without a word.
  void settle() {
    while (owed_ > 0) save_slice();
  }

 protected:
  Journal(std::size_t entry_bytes, const Saving& saving);
  ~Journal() override;

  // Before an entry is changed, or just after it is added.
  void note_change(Marks& marks, Mark& mark, const void* entry) {
    if ((mark.state | 1) != changed_) note_first_change(marks, mark, entry);
  }
  // Before it is erased. If this is not null, write its key there.
  Saver* note_erasure(Marks& marks, Mark& mark, const void* entry);
  // After a record of its own log has been applied. `mark` is null if that erased the entry.
  void adopt(Mark* mark, std::size_t bytes);

  virtual std::size_t shard_count() const noexcept = 0;
  virtual Marks& marks_of(std::size_t shard) noexcept = 0;
  virtual void save_entry(Saver& saver, const void* entry) const = 0;
  virtual std::uint64_t hash_of(const void* entry) const = 0;

  std::size_t expected_ = 0;  // Entries, while it is loaded.
  bool has_records_ = false;  // Otherwise every entry is new since the cut, and is marked so.

 private:
  class Books;

  void note_first_change(Marks& marks, Mark& mark, const void* entry);
  void pay(Mark& mark, const void* entry);
  void save_as_found();
  void save_by_hash();
  void close();
  Books& books();

  const std::size_t entry_bytes_;
  const Saving saving_;
  // The mark of an entry that has changed since the cut. It is one less if the log has never had
  // it.
  std::uint8_t changed_;
  std::size_t changes_ = 0;
  std::size_t owed_ = 0;
  std::unique_ptr<Books> books_;
};

}  // namespace weft::internal
