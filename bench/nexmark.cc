// Each query is written as a flow and as a plain loop. Events have Nexmark's mix and skew, but no
// text fields.
#include "bench/nexmark.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdio>
#include <map>
#include <numeric>
#include <queue>
#include <tuple>

#include "absl/container/flat_hash_map.h"
#include "bench/flows.h"

namespace bench {
namespace {

namespace flow = weft::flow;
using namespace std::chrono_literals;
using Int = std::int64_t;
using Time = std::chrono::nanoseconds;
using Sum = std::uint64_t;

constexpr Int kEvents = 5'000'000;
constexpr Time kApart = 10us;
constexpr Time kLength = 10s;
constexpr Time kStep = 2s;

struct Event {
  enum Kind : std::int16_t { kPerson, kAuction, kBid };

  bool is_bid() const { return kind == kBid; }

  Time time;
  Time expires = {};  // No two auctions end at one time.
  std::int32_t auction = 0;
  std::int32_t person = 0;  // The seller, or the bidder.
  std::int32_t price = 0;   // The reserve, or the bid.
  std::int16_t group = 0;   // A person's state, or an auction's category.
  Kind kind = kBid;
};

// Of every 50 events, one is a person, three are auctions and the rest are bids. Half of the bids
// are for the auction of the moment, and one person in a hundred does three quarters of the trade.
// The Go peer has the same.
constexpr auto kEvent = [](Int i) {
  const Sum r = mix(i);
  const auto people = static_cast<std::int32_t>(i / 50);
  const auto place = static_cast<std::int32_t>(i % 50);
  const auto bits = [r](int shift) { return static_cast<std::int32_t>((r >> shift) & 0xffff); };
  Event e{.time = i * kApart, .price = (100 + bits(0) % 100) << (bits(8) % 20)};
  e.person = (r >> 62) != 0 ? people / 100 * 100 : std::max(0, people + 10 - bits(16) % 1010);
  if (place == 0) {
    e.kind = Event::kPerson;
    e.person = people;
    e.group = static_cast<std::int16_t>(bits(32) % 6);
  } else if (place < 4) {
    e.kind = Event::kAuction;
    e.auction = 3 * people + place - 1;
    e.group = static_cast<std::int16_t>(10 + bits(32) % 5);
    e.expires = e.time + (1 + bits(40) % 3333) * kApart + Time(e.auction % 10'000);
  } else {
    const std::int32_t last = 3 * people + 2;
    e.auction = ((r >> 61) & 1) != 0 ? last / 100 * 100 : std::max(0, last + 10 - bits(32) % 110);
  }
  return e;
};

template <typename Visit>
void each_event(Visit visit) {
  for (Int i = 0; i < kEvents; ++i) visit(kEvent(i));
}

template <typename Wanted>
auto events(Wanted wanted) {
  return flow::generate(kEvents, kEvent) | flow::filter(wanted);
}
constexpr auto kIsBid = [](const Event& e) { return e.is_bid(); };
constexpr auto kTime = [](const Event& e) { return e.time; };
constexpr auto kPerson = [](const Event& e) { return e.person; };
constexpr auto kAuction = [](const Event& e) { return e.auction; };
auto timed_bids() { return events(kIsBid) | flow::timed(kTime); }

// Calls `visit` for each event, and `close(end)` as time passes each multiple of `step`, until
// `extra` steps after the last event's.
template <typename Visit, typename Close>
void each_step(Time step, int extra, Visit visit, Close close) {
  Time end = step;
  each_event([&](const Event& e) {
    if (e.time >= end) close(std::exchange(end, end + step));
    visit(e);
  });
  for (int i = 0; i <= extra; ++i) close(end + i * step);
}

// 1. Every bid, in euros. 2. The bids for some auctions.
Sum in_euros(const Event& e) { return mix(e.auction, e.person, Int{e.price} * 908 / 1000); }
constexpr auto kIsChosen = [](const Event& e) { return e.is_bid() && e.auction % 123 == 0; };

template <auto kWanted>
Sample select_flow(int threads) {
  return run_flow(threads, events(kWanted) | flow::map([](const Event& e) { return in_euros(e); }),
                  std::identity());
}
template <auto kWanted>
Sum select_loop() {
  Sum sum = 0;
  each_event([&](const Event& e) { sum += kWanted(e) ? in_euros(e) : 0; });
  return sum;
}

// 3. The auctions in one category whose sellers live in three states.
constexpr auto kIsLocal = [](const Event& e) {
  return e.kind == Event::kPerson ? e.group < 3 : e.kind == Event::kAuction && e.group == 10;
};
struct Seller {
  template <typename Emit>
  void add(const Event& e, Emit emit) {
    known |= e.kind == Event::kPerson;
    if (e.kind == Event::kAuction) waiting.push_back(e.auction);
    if (!known) return;
    for (const std::int32_t auction : waiting) emit(mix(e.person, auction));
    waiting.clear();
  }
  bool known = false;
  std::vector<std::int32_t> waiting;
};
Sample local_flow(int threads) {
  const auto add = [](Seller& seller, const Event& e, auto& context) {
    seller.add(e, [&](Sum result) { context.emit(result); });
  };
  return run_flow(threads,
                  events(kIsLocal) | flow::key_by(kPerson) | flow::process<Sum>(Seller(), add),
                  std::identity());
}
Sum local_loop() {
  Sum sum = 0;
  absl::flat_hash_map<std::int32_t, Seller> sellers;
  each_event([&](const Event& e) {
    if (kIsLocal(e)) sellers[e.person].add(e, [&](Sum result) { sum += result; });
  });
  return sum;
}

// 9. Each auction that met its reserve, with the winning price. Queries 4 and 6 build on it.
struct Sale {
  void bid(const Event& e) { best = std::max(best, e.price); }
  std::optional<Event> result() const {
    Event won = auction;
    won.price = best;
    return best >= auction.price ? std::optional(won) : std::nullopt;
  }
  Event auction = {};
  std::int32_t best = 0;
};
auto sales() {
  const auto on_event = [](Sale& sale, const Event& e, auto& context) {
    if (!e.is_bid()) {
      sale.auction = e;
      context.set_timer(e.expires);
    } else if (sale.auction.kind == Event::kAuction) {
      if (e.time < sale.auction.expires) sale.bid(e);
    } else {
      context.clear();
    }
  };
  const auto on_end = [](Sale& sale, auto& context) {
    if (const auto won = sale.result()) context.emit(*won);
    context.clear();
  };
  return events([](const Event& e) { return e.kind != Event::kPerson; }) | flow::timed(kTime) |
         flow::key_by(kAuction) | flow::process<Event>(Sale(), on_event, on_end);
}
template <typename Visit>
void each_sale(Visit visit) {
  using End = std::pair<Time, std::int32_t>;
  absl::flat_hash_map<std::int32_t, Sale> open;
  std::priority_queue<End, std::vector<End>, std::greater<>> ends;
  const auto close_until = [&](Time time) {
    for (; !ends.empty() && ends.top().first <= time; ends.pop()) {
      if (const auto won = open.extract(ends.top().second).mapped().result()) visit(*won);
    }
  };
  each_event([&](const Event& e) {
    close_until(e.time);
    if (e.kind == Event::kAuction) {
      open[e.auction].auction = e;
      ends.emplace(e.expires, e.auction);
    } else if (const auto sale = e.is_bid() ? open.find(e.auction) : open.end();
               sale != open.end()) {
      sale->second.bid(e);
    }
  });
  close_until(Time::max());
}
Sample winners_flow(int threads) {
  return run_flow(threads, sales(), [](const Event& e) { return mix(e.auction, e.price); });
}
Sum winners_loop() {
  Sum sum = 0;
  each_sale([&](const Event& e) { sum += mix(e.auction, e.price); });
  return sum;
}

// 4. The mean winning price in each category and window.
Sample category_flow(int threads) {
  return run_flow(threads,
                  sales() | flow::key_by(&Event::group) |
                      flow::aggregate(flow::tumbling(kLength), flow::mean(&Event::price)),
                  [](const auto& w) { return mix(w.start / kLength, w.key, Int(w.value)); });
}
Sum category_loop() {
  absl::flat_hash_map<std::pair<Int, int>, std::pair<double, double>> totals;
  each_sale([&](const Event& e) {
    auto& [total, count] = totals[{e.expires / kLength, e.group}];
    total += e.price;
    ++count;
  });
  Sum sum = 0;
  for (const auto& [at, it] : totals) sum += mix(at.first, at.second, Int(it.first / it.second));
  return sum;
}

// 6. The mean of each seller's last ten prices.
struct LastTen {
  Sum add(const Event& e) {
    total += e.price - std::exchange(prices[count++ % 10], e.price);
    return mix(e.person, total / std::min<Int>(count, 10));
  }
  std::array<std::int32_t, 10> prices = {};
  Int total = 0;
  Int count = 0;
};
Sample seller_flow(int threads) {
  const auto add = [](LastTen& last, const Event& e, auto& context) { context.emit(last.add(e)); };
  return run_flow(threads, sales() | flow::key_by(kPerson) | flow::process<Sum>(LastTen(), add),
                  std::identity());
}
Sum seller_loop() {
  Sum sum = 0;
  absl::flat_hash_map<std::int32_t, LastTen> sellers;
  each_sale([&](const Event& e) { sum += sellers[e.person].add(e); });
  return sum;
}

// 5. The auction with the most bids in each sliding window.
Sample hot_flow(int threads) {
  return run_flow(threads,
                  timed_bids() | flow::key_by(kAuction) |
                      flow::aggregate(flow::sliding(kLength, kStep), flow::count()) |
                      flow::aggregate(flow::tumbling(kStep), flow::max([](const auto& w) {
                                        return std::pair(w.value, w.key);
                                      })),
                  [](const auto& w) { return mix(w.end / kStep, w.value.first, w.value.second); });
}
Sum hot_loop() {
  constexpr int kPanes = kLength / kStep;
  Sum sum = 0;
  absl::flat_hash_map<std::int32_t, std::array<std::int32_t, kPanes>> counts;
  std::size_t pane = 0;
  each_step(
      kStep, kPanes - 1,
      [&](const Event& e) {
        if (e.is_bid()) ++counts[e.auction][pane];
      },
      [&](Time end) {
        pane = (pane + 1) % kPanes;
        std::pair<Int, std::int32_t> best;
        for (auto it = counts.begin(); it != counts.end();) {
          const Int total = std::accumulate(it->second.begin(), it->second.end(), 0);
          best = std::max(best, {total, it->first});
          std::exchange(it->second[pane], 0) == total ? counts.erase(it++) : void(++it);
        }
        sum += mix(end / kStep, best.first, best.second);
      });
  return sum;
}

// 7. The highest bid in each window.
constexpr auto kOffer = [](const Event& e) { return std::pair(e.price, e.auction); };
Sample highest_flow(int threads) {
  return run_flow(
      threads, timed_bids() | flow::aggregate(flow::tumbling(kLength), flow::max(kOffer)),
      [](const auto& w) { return mix(w.end / kLength, w.value.first, w.value.second); });
}
Sum highest_loop() {
  Sum sum = 0;
  std::pair<std::int32_t, std::int32_t> best;
  each_step(
      kLength, 0,
      [&](const Event& e) {
        if (e.is_bid()) best = std::max(best, kOffer(e));
      },
      [&](Time end) {
        sum += mix(end / kLength, best.first, best.second);
        best = {};
      });
  return sum;
}

// 8. The auctions of people who joined in the same window.
Sample newcomers_flow(int threads) {
  const auto rare = events([](const Event& e) { return !e.is_bid(); }) | flow::timed(kTime) |
                    flow::key_by(kPerson);
  const auto only = [&](Event::Kind kind) {
    return rare | flow::filter([kind](const Event& e) { return e.kind == kind; });
  };
  return run_flow(
      threads,
      flow::join(only(Event::kPerson), only(Event::kAuction), flow::tumbling(kLength),
                 [](const Event& a, const Event& b) { return mix(a.person, b.auction); }),
      std::identity());
}
Sum newcomers_loop() {
  Sum sum = 0;
  absl::flat_hash_map<std::int32_t, Seller> sellers;
  each_step(
      kLength, 0,
      [&](const Event& e) {
        if (!e.is_bid()) sellers[e.person].add(e, [&](Sum result) { sum += result; });
      },
      [&](Time /*end*/) { sellers.clear(); });
  return sum;
}

// 11. The bids in each bidder's sessions.
Sample sessions_flow(int threads) {
  return run_flow(threads,
                  timed_bids() | flow::key_by(kPerson) |
                      flow::aggregate(flow::sessions(kLength), flow::count()),
                  [](const auto& w) { return mix(w.key, w.end.count(), w.value); });
}
Sum sessions_loop() {
  Sum sum = 0;
  absl::flat_hash_map<std::int32_t, std::pair<Time, Int>> open;
  const auto close = [&](const auto& it, Time time) {
    const auto& [end, count] = it.second;
    if (end <= time && count > 0) sum += mix(it.first, end.count(), count);
    return end <= time;
  };
  each_step(
      kLength, 1,
      [&](const Event& e) {
        if (!e.is_bid()) return;
        auto& it = *open.try_emplace(e.person).first;
        it.second = {e.time + kLength, close(it, e.time) ? 1 : it.second.second + 1};
      },
      [&](Time end) { absl::erase_if(open, [&](const auto& it) { return close(it, end); }); });
  return sum;
}

// By contender, and then by query.
std::map<std::string, std::map<int, std::vector<double>>> times;

Workload query(int number, Sample (*as_flow)(int), Sum (*as_loop)(), bool in_go = false) {
  const std::string name = "nexmark" + std::to_string(number);
  Workload workload{name, "ns an event", kEvents, as_loop, {}, {}};
  const auto add = [&](const std::string& contender, const std::function<Sample()>& run) {
    workload.contenders.push_back({contender, [=] {
                                     const Sample sample = run();
                                     times[contender][number].push_back(sample.value);
                                     return sample;
                                   }});
  };
  add("weft-1", [=] { return as_flow(1); });
  add("weft-2", [=] { return as_flow(2); });
  add("loop", [=] { return timed(as_loop); });
  if (in_go) add("go-2", [=] { return go(2, name, kEvents); });
  workload.ratios = {{"weft-1", "loop"}, {"weft-1", "weft-2", 1.1}, {"go-2", "weft-2"}};
  return workload;
}

}  // namespace

std::vector<Workload> nexmark() {
  return {query(1, select_flow<kIsBid>, select_loop<kIsBid>),
          query(2, select_flow<kIsChosen>, select_loop<kIsChosen>),
          query(3, local_flow, local_loop, true),
          query(4, category_flow, category_loop),
          query(5, hot_flow, hot_loop, true),
          query(6, seller_flow, seller_loop),
          query(7, highest_flow, highest_loop, true),
          query(8, newcomers_flow, newcomers_loop, true),
          query(9, winners_flow, winners_loop),
          query(11, sessions_flow, sessions_loop, true)};
}

bool report_nexmark() {
  constexpr std::size_t kQueries = 10;
  bool all_met = true;
  const auto median = [](std::vector<double> values) {
    std::ranges::sort(values);
    return values[values.size() / 2];
  };
  const auto report = [&](const char* over, const char* under, bool at_least, double target) {
    double logs = 0;
    int count = 0;
    for (const auto& [number, values] : times[over]) {
      if (!times[under].contains(number)) continue;
      logs += std::log(median(values) / median(times[under][number]));
      ++count;
    }
    if (count == 0) return;
    const double mean = std::exp(logs / count);
    const bool met = at_least ? mean >= target : mean <= target;
    all_met = all_met && met;
    std::printf("nexmark, geometric mean of %2d: %s / %s %.2f   at %s %g: %s\n", count, over, under,
                mean, at_least ? "least" : "most", target, met ? "met" : "MISSED");
  };
  report("weft-1", "loop", false, 2.4);
  report("weft-1", "weft-2", true, 1.3);
  report("go-2", "weft-2", true, 3.1);
  return all_met || times["loop"].size() < kQueries;
}

}  // namespace bench
