#include "weft/flow/internal/journal.h"

#include <algorithm>
#include <array>
#include <bit>
#include <limits>
#include <tuple>
#include <utility>
#include <vector>

#include "runtime/flow/log.h"
#include "weft/flow/internal/archive.h"

namespace weft::internal {
namespace {

// The marks of changed entries are 2 and 3, or 4 and 5, by turns. Those of generations follow.
constexpr std::uint8_t kFirstChanged = 3;
constexpr std::uint8_t kOtherTurn = 3 ^ 5;
constexpr unsigned kFirstGeneration = 6;
constexpr unsigned kGenerationMarks = 256 - kFirstGeneration;

// Each byte of a record that is outdated pays for this many to be rewritten.
constexpr double kRewrittenForAChange = 2.5;
// Whatever has been paid, a log is not left at more than this many times its live records.
constexpr double kMostSwollen = 2;

// A size in a byte: its highest bit's place, and the three bits after that.
std::uint8_t rough_size(std::uint64_t bytes) {
  bytes = std::min<std::uint64_t>(bytes, std::numeric_limits<std::uint32_t>::max());
  const unsigned shift = std::bit_width(bytes | 8) - 4;
  return 8 * shift + (bytes >> shift);
}

std::uint64_t bytes_of(std::uint8_t rough) {
  return rough < 8 ? rough : std::uint64_t{rough % 8U + 8} << (rough / 8 - 1);
}

}  // namespace

class Journal::Books {
 public:
  struct Generation {
    std::uint64_t bytes = 0;
    std::uint64_t records = 0;
    std::uint64_t live = 0;        // The records that are still true,
    std::uint64_t live_bytes = 0;  // and about how large they are.
  };

  void note_outdated(Mark mark) {
    Generation& its = generations_[age_of(mark.state)];
    --its.live;
    its.live_bytes -= bytes_of(mark.size);
    credit += kRewrittenForAChange * static_cast<double>(bytes_of(mark.size));
  }

  bool is_retiring(std::uint8_t mark) const {
    return mark >= kFirstGeneration && age_of(mark) < retiring_;
  }

  // 1 for each mark of an entry that is owed.
  std::array<std::uint8_t, 256> owed_marks(std::uint8_t changed) const {
    std::array<std::uint8_t, 256> is_owed = {};
    for (unsigned mark = 0; mark < is_owed.size(); ++mark) {
      is_owed[mark] = (mark | 1) == (changed ^ kOtherTurn) || is_retiring(mark) ? 1 : 0;
    }
    return is_owed;
  }

  // Counts a record at the end of the log, and gives the mark for its entry.
  Mark append_live(std::uint64_t bytes) {
    const std::uint8_t size = rough_size(bytes);
    Generation& last = append(bytes, 1);
    ++last.live;
    last.live_bytes += bytes_of(size);
    const std::size_t turn = (first_mark_ + generations_.size() - 1) % kGenerationMarks;
    return {static_cast<std::uint8_t>(kFirstGeneration + turn), size};
  }

  Generation& append(std::uint64_t bytes, std::uint64_t records) {
    if (generations_.size() == retiring_ ||
        (generations_.size() < kGenerationMarks - 1 && is_full(generations_.back()))) {
      generations_.emplace_back();
    }
    Generation& last = generations_.back();
    last.bytes += bytes;
    last.records += records;
    end += bytes;
    return last;
  }

  // Chooses the generations that the log is to lose, and gives how many of their records are live.
  std::size_t retire() {
    double live = 0;
    for (const Generation& each : generations_) live += static_cast<double>(each.live_bytes);
    auto total = static_cast<double>(end - start);
    std::size_t records = 0;
    for (const Generation& oldest : generations_) {
      const auto cost = static_cast<double>(oldest.live_bytes);
      if (cost > credit && total <= kMostSwollen * live) return records;
      credit = std::max(credit - cost, 0.0);
      total -= static_cast<double>(oldest.bytes) - cost;
      start += oldest.bytes;
      records += oldest.live;
      ++retiring_;
    }
    credit = 0;
    return records;
  }

  void forget_retired() {
    generations_.erase(generations_.begin(),
                       generations_.begin() + static_cast<std::ptrdiff_t>(retiring_));
    first_mark_ = (first_mark_ + std::exchange(retiring_, 0)) % kGenerationMarks;
  }

  const std::shared_ptr<Log> log = std::make_shared<Log>();
  std::uint64_t start = 0;
  std::uint64_t end = 0;
  std::size_t entries = 0;
  double credit = 0;
  Saver out{Encoding::kFramed};
  Saver erased{Encoding::kFramed};  // Since the cut.
  std::size_t erasures = 0;
  // Where the search for what is owed has come to. It goes round until it has found all.
  std::size_t shard = 0;
  std::size_t slot = 0;

 private:
  // The oldest has 0.
  std::size_t age_of(std::uint8_t mark) const {
    return (mark - kFirstGeneration + kGenerationMarks - first_mark_) % kGenerationMarks;
  }

  // One is rewritten all at once, so it is a small share of the table.
  bool is_full(const Generation& it) const {
    constexpr std::size_t kFewBytes = std::size_t{64} << 10;
    return it.records > entries / 64 || it.bytes > std::max(kFewBytes, (end - start) / 16);
  }

  std::vector<Generation> generations_;  // Oldest first.
  std::size_t first_mark_ = 0;
  std::size_t retiring_ = 0;
};

Journal::Journal(std::size_t entry_bytes, const Saving& saving)
    : entry_bytes_(entry_bytes), saving_(saving), changed_(kFirstChanged) {}

Journal::~Journal() = default;

Journal::Books& Journal::books() {
  if (books_ == nullptr) books_ = std::make_unique<Books>();
  return *books_;
}

void Journal::note_first_change(Marks& marks, Mark& mark, const void* entry) {
  ++changes_;
  if (mark.state == Mark::kFree) {
    marks.note_added(entry);
    mark.state = changed_ - 1;
    return;
  }
  if (mark.state < kFirstGeneration || books_->is_retiring(mark.state)) pay(mark, entry);
  books_->note_outdated(mark);
  mark.state = changed_;
}

Saver* Journal::note_erasure(Marks& marks, Mark& mark, const void* entry) {
  note_change(marks, mark, entry);
  --changes_;
  if (std::exchange(mark.state, Mark::kFree) != changed_) return nullptr;
  ++books_->erasures;
  books_->erased(Record::kErase);
  return &books_->erased;
}

void Journal::pay(Mark& mark, const void* entry) {
  Books& it = *books_;
  const std::size_t before = it.out.size();
  save_entry(it.out, entry);
  mark = it.append_live(it.out.size() - before);
  if (it.out.size() >= saving_.slice_bytes) it.log->add(it.out.take());
  if (--owed_ == 0) close();
}

void Journal::close() {
  books_->log->add(books_->out.take());
  books_->forget_retired();
  books_->log->close();
}

std::shared_ptr<Log> Journal::cut() {
  Books& it = books();
  changed_ ^= kOtherTurn;
  owed_ = std::exchange(changes_, 0) + it.retire();
  it.entries = size();
  has_records_ = it.entries > 0;
  it.log->open(*this, it.start);
  std::string erased = it.erased.take();
  const std::size_t erasures = std::exchange(it.erasures, 0);
  if (erasures > 0 && it.start < it.end) {
    it.append(erased.size(), erasures);
    it.log->add(std::move(erased));
  }
  if (owed_ == 0) close();
  return it.log;
}

void Journal::save_slice() {
  if (owed_ > 0) saving_.repeatable ? save_by_hash() : save_as_found();
}

void Journal::save_by_hash() {
  const std::array is_owed = books_->owed_marks(changed_);
  std::vector<std::tuple<std::uint64_t, Mark*, const char*>> owed;
  for (std::size_t shard = 0; shard < shard_count(); ++shard) {
    const Marks& marks = marks_of(shard);
    for (std::size_t slot = 0; slot <= marks.mask; ++slot) {
      if (is_owed[marks.slots[slot].state] == 0) continue;
      const char* const entry = marks.entry_at(slot, entry_bytes_);
      owed.emplace_back(hash_of(entry), &marks.slots[slot], entry);
    }
  }
  std::ranges::sort(owed);
  // Each slice is a search of the whole table, so there must be few.
  const std::uint64_t enough = books_->end + std::max(saving_.slice_bytes / 2, 4 * books_->entries);
  for (const auto& [hash, mark, entry] : owed) {
    if (books_->end < enough) pay(*mark, entry);
  }
}

void Journal::save_as_found() {
  constexpr std::size_t kAtOnce = 256;
  Books& it = *books_;
  const std::array is_owed = it.owed_marks(changed_);
  const std::uint64_t enough = it.end + saving_.slice_bytes / 2;
  for (std::size_t seen = 0; owed_ > 0 && seen < saving_.slice_bytes && it.end < enough;
       seen += kAtOnce) {
    const Marks& marks = marks_of(it.shard %= shard_count());
    const std::size_t limit = std::min(it.slot + kAtOnce, marks.mask + 1);
    std::array<std::size_t, kAtOnce> slots;  // NOLINT(*-member-init)
    std::size_t count = 0;
    for (std::size_t slot = it.slot; slot < limit; ++slot) {
      slots[count] = slot;
      count += is_owed[marks.slots[slot].state];
    }
    const std::span found = std::span(slots).first(count);
    for (const std::size_t slot : found) __builtin_prefetch(marks.entry_at(slot, entry_bytes_));
    it.slot = limit;
    for (const std::size_t slot : found) {
      if (it.end >= enough) return void(it.slot = slot);
      pay(marks.slots[slot], marks.entry_at(slot, entry_bytes_));
    }
    if (it.slot <= marks.mask) continue;
    it.slot = 0;
    ++it.shard;
  }
}

void Journal::adopt(Mark* mark, std::size_t bytes) {
  books().entries = expected_;
  has_records_ = true;
  if (mark == nullptr) return void(books_->append(bytes, 1));
  *mark = books_->append_live(bytes);
  --changes_;
}

Log* Journal::finish_loading(bool adopted) {
  if (adopted) {
    books().erased.take();
    books_->erasures = 0;
    books_->credit = 0;
    return books_->log.get();
  }
  if (std::exchange(books_, nullptr) == nullptr) return nullptr;
  for (std::size_t shard = 0; shard < shard_count(); ++shard) {
    const Marks& marks = marks_of(shard);
    if (marks.slots == nullptr) continue;
    for (Mark& mark : std::span(marks.slots.get(), marks.mask + 1)) {
      if (mark.state != Mark::kFree) mark.state = changed_ - 1;
    }
  }
  changes_ = size();
  return nullptr;
}

}  // namespace weft::internal
