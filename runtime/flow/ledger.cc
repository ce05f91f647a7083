#include "runtime/flow/ledger.h"

#include <algorithm>
#include <chrono>
#include <map>
#include <utility>

#include "runtime/flow/stored.h"
#include "runtime/flow/toolbox.h"
#include "weft/io/time.h"

namespace weft::internal {
namespace {

// A lane that has its stage saves slices itself.
bool try_to_save_slice(SharedStage& stage) {
  const std::unique_lock hold(stage, std::try_to_lock);
  try {
    return hold && stage.save_slice();
  } catch (...) {
    stage.meter.rethrow();
  }
}

}  // namespace

void Ledger::inherit(StoredPieces pieces) {
  pieces_ = std::move(pieces);
  if (!pieces_.empty()) next_piece_ = pieces_.rbegin()->first + 1;
}

Task<std::size_t> Ledger::store(std::span<const StatePart> parts, std::uint64_t number) {
  number_ = number;
  written_ = in_tails_ = 0;
  logs_.clear();
  for (const StatePart& part : parts) {
    for (const TableCut& table : part.tables) {
      table.log->trim();
      in_tails_ += table.log->tail.size();
      logs_.push_back(table.log.get());
    }
  }
  co_await drain(parts);
  if (in_tails_ > tail_bytes_) co_await spill(tail_bytes_ / 4);
  co_await repack();
  co_return written_;
}

Task<> Ledger::drain(std::span<const StatePart> parts) {
  constexpr std::chrono::microseconds kWhileLanesAreBusy{500};
  // The logs of each stage that are still open. A stage finishes its last first.
  std::vector<std::pair<SharedStage*, std::vector<Log*>>> open;
  for (const StatePart& part : parts) {
    open.emplace_back(part.stage.get(), std::vector<Log*>());
    for (const TableCut& table : part.tables) open.back().second.push_back(table.log.get());
  }
  while (!open.empty()) {
    bool moved = false;
    for (auto& [stage, logs] : open) {
      while (!logs.empty()) {
        const std::size_t before = logs.back()->tail.size();
        const bool has_all = logs.back()->collect(piece_bytes_);
        const std::size_t more = logs.back()->tail.size() - before;
        moved |= more > 0;
        in_tails_ += more;
        if (in_tails_ >= piece_bytes_) co_await spill(0);
        if (!has_all) break;
        logs.pop_back();
      }
      if (logs.empty() || !try_to_save_slice(*stage)) continue;
      moved = true;
      co_await yield();
    }
    std::erase_if(open, [](const auto& it) { return it.second.empty(); });
    if (!moved && !open.empty()) co_await sleep_for(kWhileLanesAreBusy);
  }
}

// The longest tails go first, so that a log which grows slowly has few extents.
Task<> Ledger::spill(std::size_t most_left) {
  std::multimap<std::size_t, Log*, std::greater<>> longest;
  for (Log* log : logs_) {
    if (!log->tail.empty()) longest.emplace(log->tail.size(), log);
  }
  std::string bytes;
  for (const auto& [size, log] : longest) {
    if (in_tails_ <= most_left) break;
    log->extents.push_back({next_piece_, bytes.size(), size});
    std::string tail = std::exchange(log->tail, {});
    bytes.empty() ? bytes = std::move(tail) : bytes += tail;
    in_tails_ -= size;
  }
  co_await put(std::move(bytes));
}

// A few records that never change may be all that is left in a piece. They move to a new one.
Task<> Ledger::repack() {
  struct Use {
    std::uint64_t bytes = 0;
    std::vector<Extent*> extents;
  };
  std::map<std::uint64_t, Use> uses;
  for (Log* log : logs_) {
    for (Extent& extent : log->extents) {
      uses[extent.piece].bytes += extent.length;
      uses[extent.piece].extents.push_back(&extent);
    }
  }
  std::erase_if(pieces_, [&](const auto& it) { return !uses.contains(it.first); });
  std::uint64_t live = 0;
  std::uint64_t waste = 0;
  std::multimap<double, std::uint64_t> emptiest;
  for (const auto& [id, piece] : pieces_) {
    live += uses[id].bytes;
    waste += piece.size - uses[id].bytes;
    emptiest.emplace(static_cast<double>(uses[id].bytes) / static_cast<double>(piece.size), id);
  }
  std::string bytes;
  for (const auto& [share, id] : emptiest) {
    if (waste <= live / 2 + piece_bytes_ / 4) break;
    std::string old;
    try {
      old = co_await read_piece(store_, pieces_.at(id));
    } catch (const StatusError& error) {
      if (!absl::IsDataLoss(error.status())) throw;
      throw StatusError(
          absl::DataLossError("weft: the last checkpoint in " + store_.name() +
                              " is damaged: " + std::string(error.status().message())));
    }
    for (Extent* extent : uses[id].extents) {
      const Extent moved = {next_piece_, bytes.size(), extent->length};
      bytes.append(old, extent->offset, extent->length);
      *extent = moved;
    }
    waste -= old.size() - uses[id].bytes;
    pieces_.erase(id);
    if (bytes.size() >= piece_bytes_) co_await put(std::exchange(bytes, {}));
  }
  if (!bytes.empty()) co_await put(std::move(bytes));
}

Task<> Ledger::put(std::string bytes) {
  const std::uint64_t digest =
      co_await on_disk([&] { return digest_of(bytes); }, "sum a piece of a checkpoint");
  std::string name = co_await store_.put(number_, bytes);
  pieces_[next_piece_++] = {std::move(name), bytes.size(), digest};
  written_ += bytes.size();
}

}  // namespace weft::internal
