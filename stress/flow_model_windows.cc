// The model's windows. Each keeps its own rows, and none is ever forgotten.
#include <algorithm>
#include <numeric>
#include <set>
#include <tuple>

#include "stress/flow_model.h"

namespace stress::model {
namespace {

class Windower {
 public:
  Windower(const Stream& input, const Shape& shape, const Finish& finish, KeyOrder order)
      : input_(input), shape_(shape), finish_(finish), order_(order) {}

  std::optional<Stream> run() && {
    for (const Row& row : input_.rows) {
      advance(shape_.grace > 0 ? row.mark : mark_of(time_of(row.mark)));
      if (!(shape_.length > 0 ? add_to_spans(row) : add_to_session(row)))
        late_.push_back(row.value);
      if (due_.size() + out_.size() > kMostValues) return std::nullopt;
    }
    advance(input_.last_watermark);
    std::erase_if(due_, [](const auto& it) { return get<1>(it); });
    advance(mark_of(kForever));
    std::optional<Stream> out = from_keys(input_, std::move(out_), std::move(late_));
    if (!out) return out;
    const Mark last =
        shape_.grace > 0 ? input_.last_watermark : mark_of(time_of(input_.last_watermark));
    out->last_watermark = std::max(last, last_written_);
    return out;
  }

 private:
  enum Kind : std::uint8_t { kOnTime, kEarly, kUpdated };

  struct Window {
    Time start = 0;
    std::vector<Row> rows = {};
    bool was_written = false;
  };
  using Windows = std::map<Time, Window>;  // One key's, by their ends.

  bool has_ended(Time end) const { return mark_of(end) <= reached_; }
  bool is_closed(Time end) const { return has_ended(end + shape_.grace); }
  auto event(Time time, bool is_early, int key) const {
    return std::tuple(time, is_early, order_(key), key);
  }

  void write(int key, Time end, Kind kind, Mark mark, std::uint64_t rank) {
    const Window& window = keys_[key].at(end);
    std::vector<Row> rows = window.rows;
    const Time pane = std::gcd(shape_.length, shape_.step);
    sort_keeping_order(
        rows, [&](const Row& it) { return floor_to(it.value.time - shape_.offset, pane); });
    for (const std::uint64_t tag : finish_(rows, window.start, kind))
      out_.push_back({{key, end - 1, tag}, mark, rank});
    last_written_ = std::max(last_written_, mark);
  }

  // After the window has had the row.
  void note(const Row& row, Time end) {
    const auto& [key, time, tag] = row.value;
    if (has_ended(end)) {
      keys_[key][end].was_written = true;
      return write(key, end, kUpdated, row.mark, row.rank);
    }
    due_.insert(event(end, false, key));
    if (shape_.early == 0) return;
    const Time from = reached_ == mark_of(kNever) ? time : time_of(reached_);
    const Time tick = floor_to(from, shape_.early) + shape_.early;
    due_.insert(event(tick, true, key));
    changed_[{tick, key}].insert(time);
  }

  bool add_to_spans(const Row& row) {
    const Time time = row.value.time;
    const Time first =
        floor_to(time - shape_.length - shape_.offset, shape_.step) + shape_.offset + shape_.step;
    bool counts = false;
    for (Time start = first; start <= time; start += shape_.step) {
      if (is_closed(start + shape_.length)) continue;
      Window& window = keys_[row.value.key][start + shape_.length];
      window.start = start;
      window.rows.push_back(row);
      note(row, start + shape_.length);
      counts = true;
    }
    return counts;
  }

  bool add_to_session(const Row& row) {
    const auto& [key, time, tag] = row.value;
    Windows& all = keys_[key];
    Window joined = {time, {row}};
    Time end = time + shape_.step;
    std::vector<Time> touched;
    bool is_covered = false;
    for (auto it = all.upper_bound(time); it != all.end() && it->second.start < time + shape_.step;
         ++it) {
      if (is_closed(it->first)) return false;
      touched.push_back(it->first);
      is_covered |= it->second.start <= time;
      joined.start = std::min(joined.start, it->second.start);
      joined.rows.insert(joined.rows.end(), it->second.rows.begin(), it->second.rows.end());
      joined.was_written |= it->second.was_written;
      end = std::max(end, it->first);
    }
    if (is_closed(end) ||
        (!is_covered && mark_of(time + 2 * shape_.step + shape_.grace) < reached_))
      return false;
    for (const Time each : touched) all.erase(each), due_.erase(event(each, false, key));
    all[end] = std::move(joined);
    note(row, end);
    return true;
  }

  void advance(Mark watermark) {
    while (!due_.empty() && mark_of(get<0>(*due_.begin())) <= watermark) {
      const auto [time, is_early, hash, key] = due_.extract(due_.begin()).value();
      const Mark mark = mark_of(time) - (shape_.grace > 0 ? 1 : 2);
      const std::uint64_t rank = shape_.grace > 0 ? input_.ranks + 1 : 0;
      Windows& all = keys_[key];
      if (!is_early) {
        write(key, time, std::exchange(all[time].was_written, true) ? kUpdated : kOnTime, mark,
              rank);
        continue;
      }
      const std::set<Time>& times = changed_[{time, key}];
      for (auto it = all.upper_bound(time); it != all.end(); ++it) {
        const auto has = [&](Time each) { return each >= it->second.start && each < it->first; };
        if (std::ranges::any_of(times, has)) write(key, it->first, kEarly, mark, rank + 1);
      }
    }
    reached_ = std::max(reached_, watermark);
  }

  const Stream& input_;
  const Shape& shape_;
  const Finish& finish_;
  const KeyOrder order_;
  std::map<int, Windows> keys_;
  std::set<std::tuple<Time, bool, std::uint64_t, int>> due_;
  std::map<std::pair<Time, int>, std::set<Time>> changed_;
  Mark reached_ = mark_of(kNever);
  Mark last_written_ = mark_of(kNever);
  std::vector<Row> out_;
  std::vector<Value> late_;
};

}  // namespace

std::optional<Stream> windowed(const Stream& input, const Shape& shape, const Finish& finish,
                               KeyOrder order) {
  return Windower(input, shape, finish, order).run();
}

}  // namespace stress::model
