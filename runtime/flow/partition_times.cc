#include "runtime/flow/partition_times.h"

#include <algorithm>

#include "weft/flow/internal/archive.h"

namespace weft::internal {
namespace {

// A position's index is the low bits of a partition's id, and then its count of values.
constexpr int kCountBits = 44;

std::uint64_t first_index_of(std::uint64_t id) { return id << kCountBits; }

}  // namespace

std::vector<PartitionTimes::Entry>::iterator PartitionTimes::place_of(std::uint64_t id) {
  return std::ranges::lower_bound(entries_, id, {}, &Entry::id);
}

PartitionTimes::Entry* PartitionTimes::find(std::uint64_t id) {
  const auto place = place_of(id);
  return place != entries_.end() && place->id == id ? &*place : nullptr;
}

void PartitionTimes::apply(const PartitionNews& news) {
  if (news.is_first) {
    std::erase_if(entries_,
                  [&](const Entry& it) { return !std::ranges::binary_search(news.opened, it.id); });
  }
  for (const std::uint64_t id : news.opened) {
    if (find(id) == nullptr) entries_.insert(place_of(id), {id, {.count = first_index_of(id)}});
    last_id_ = std::max(last_id_, id);
  }
  if (!news.ended.empty()) {
    std::erase_if(entries_,
                  [&](const Entry& it) { return std::ranges::binary_search(news.ended, it.id); });
  }
  for (const auto& [id, length] : news.quiet) {
    Entry* const it = find(id);
    if (it != nullptr) it->is_idle = length - it->quiet_at_value >= idle_after.nanoseconds();
  }
  has_changed_ |=
      news.is_first || !news.opened.empty() || !news.ended.empty() || !news.quiet.empty();
}

Progress PartitionTimes::begin(const PartitionNews* news, bool is_first_lane, Nanos urged_to,
                               Nanos& floor) {
  const std::lock_guard hold(mutex_);
  if (news != nullptr && is_first_lane) apply(*news);
  has_changed_ |= urged_to > reached_.watermark;
  raise_to(urged_to);
  // An idle partition that has woken is judged by the rest's watermark as it was.
  floor = reached_.watermark;
  const Entry* const it = news != nullptr ? find(news->of_values.id) : nullptr;
  return it != nullptr ? it->progress : Progress();
}

void PartitionTimes::raise_to(Nanos watermark) {
  if (watermark <= reached_.watermark) return;
  reached_.watermark = watermark;
  first_awaited_ = 0;
}

// It looks at them all only if none holds the watermark where it is.
void PartitionTimes::work_out() {
  const auto is_awaited = [this](const Entry& it) {
    return it.progress.watermark(lateness_) <= reached_.watermark;
  };
  const auto holds_it = [&](const Entry& it) { return is_awaited(it) && !it.is_idle; };
  if (std::none_of(place_of(first_awaited_), entries_.end(), holds_it)) {
    Nanos least = greatest_;
    for (const Entry& it : entries_) {
      if (!it.is_idle) least = std::min(least, it.progress.watermark(lateness_));
    }
    raise_to(least);
  }
  const auto first = std::find_if(place_of(first_awaited_), entries_.end(), is_awaited);
  first_awaited_ = first != entries_.end() ? first->id : last_id_;
  reached_.settled_index = first_index_of(first_awaited_ + 1) - 1;
  const Nanos watermark = reached_.watermark;
  for (; !ahead_.empty() && ahead_.begin()->first <= watermark; ahead_.erase(ahead_.begin())) {
    bytes_ahead_ -= ahead_.begin()->second;
  }
}

PartitionTimes::Reached PartitionTimes::finish(const PartitionNews* news, const Progress& after,
                                               std::size_t bytes) {
  std::unique_lock hold(mutex_);
  if (Entry* const it = news != nullptr && bytes > 0 ? find(news->of_values.id) : nullptr) {
    *it = {it->id, after, news->of_values.length};
    greatest_ = std::max(greatest_, after.watermark(lateness_));
    reached_.for_silence = std::max(
        {reached_.for_silence, reached_.watermark, after.watermark_for_silence(lateness_)});
    ahead_[after.watermark(lateness_)] += bytes;
    bytes_ahead_ += bytes;
    has_changed_ = true;
  }
  if (!std::exchange(has_changed_, false)) return reached_;
  work_out();
  const Reached reached = reached_;
  const std::function<void()> wake = std::exchange(wake_, nullptr);
  hold.unlock();
  if (wake) wake();
  return reached;
}

std::string PartitionTimes::save() const {
  const std::lock_guard hold(mutex_);
  return to_bytes(entries_, greatest_, reached_.for_silence, last_id_);
}

void PartitionTimes::load(Nanos watermark, std::string_view saved) {
  const std::lock_guard hold(mutex_);
  reached_.watermark = watermark;
  if (!saved.empty()) Loader{saved}(entries_, greatest_, reached_.for_silence, last_id_);
}

bool PartitionTimes::look_up(std::span<Standing> partitions, const std::function<void()>& wake) {
  const std::lock_guard hold(mutex_);
  auto entry = entries_.begin();
  for (Standing& it : partitions) {
    while (entry != entries_.end() && entry->id < it.id) ++entry;
    const bool is_known = entry != entries_.end() && entry->id == it.id;
    const Nanos own = is_known ? entry->progress.watermark(lateness_) : kNoTime;
    it = {it.id, own, own <= reached_.watermark, own != kNoTime};
  }
  if (bytes_ahead_ <= most_ahead_) return true;
  wake_ = wake;
  return false;
}

}  // namespace weft::internal
