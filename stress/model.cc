#include "stress/model.h"

#include <algorithm>

namespace stress {
namespace {

constexpr int kNobody = -1;

class Model {
 public:
  explicit Model(const Network& network)
      : actors_(network.actors),
        holder_(static_cast<std::size_t>(network.channels) * 2, kNobody),
        closed_(network.channels),
        next_(actors_.size()),
        gone_(actors_.size()),
        histories_(actors_.size()) {
    for (int actor = 0; actor < size(); ++actor) {
      for (const int end : actors_[actor].ends) holder_[end] = actor;
    }
  }

  std::optional<Outcome> run() && {
    std::optional<std::vector<History>> at_lock_up;
    while (std::ranges::count(gone_, false) > 0) {
      bool moved = false;
      for (int actor = 0; actor < size(); ++actor) {
        while (!gone_[actor] && advance(actor)) moved = true;
      }
      if (moved) continue;
      if (!at_lock_up) at_lock_up = histories_;
      if (!settle_a_cycle()) return std::nullopt;
    }
    return Outcome{std::move(histories_), std::move(at_lock_up)};
  }

 private:
  int size() const { return static_cast<int>(actors_.size()); }
  bool has_step(int actor) const { return next_[actor] < actors_[actor].steps.size(); }
  const Step& step(int actor) const { return actors_[actor].steps[next_[actor]]; }
  int peer(int actor) const {
    return closed_[step(actor).end / 2] ? kNobody : holder_[step(actor).end ^ 1];
  }

  void remove(int actor) {
    gone_[actor] = true;
    std::ranges::replace(holder_, actor, kNobody);
  }

  void finish_step(int actor, int result) {
    histories_[actor].push_back(result);
    ++next_[actor];
  }

  // Returns false if the actor must wait.
  bool advance(int actor) {
    if (!has_step(actor)) {
      histories_[actor].push_back(kFinished);
      remove(actor);
      return true;
    }
    const Step& mine = step(actor);
    if (holder_[mine.end] != actor || mine.kind == Step::kDrop) {
      if (holder_[mine.end] == actor) holder_[mine.end] = kNobody;
      ++next_[actor];
      return true;
    }
    const int other = peer(actor);
    if (other == kNobody) {
      mine.soft ? finish_step(actor, kEnded) : remove(actor);
      return true;
    }
    if (mine.end % 2 == 0 || !has_step(other) || step(other).kind != Step::kTransfer ||
        step(other).end != (mine.end ^ 1)) {
      return false;
    }
    if (mine.gift >= 0 && holder_[mine.gift] == actor) holder_[mine.gift] = other;
    finish_step(other, mine.value);
    finish_step(actor, mine.value);
    return true;
  }

  // Everyone waits for exactly one other, so following them leads to a cycle.
  bool settle_a_cycle() {
    int actor = static_cast<int>(std::ranges::find(gone_, false) - gone_.begin());
    for (int i = 0; i < size(); ++i) actor = peer(actor);
    std::vector<int> cycle = {actor};
    while (peer(cycle.back()) != actor) cycle.push_back(peer(cycle.back()));

    std::vector<int> soft;
    for (const int member : cycle) {
      if (actors_[member].is_thread) return false;
      if (step(member).soft) soft.push_back(member);
    }
    if (soft.size() == 1) closed_[step(soft.front()).end / 2] = true;
    if (soft.empty()) {
      for (const int member : cycle) remove(member);
    }
    return soft.size() <= 1;
  }

  const std::vector<Actor>& actors_;
  std::vector<int> holder_;   // By end.
  std::vector<bool> closed_;  // By channel.
  std::vector<std::size_t> next_;
  std::vector<bool> gone_;
  std::vector<History> histories_;
};

}  // namespace

// First a long exchange that cannot lock up, being the projection of one sequence of events. Then
// each actor goes on at random, which soon does.
Network random_network(Random& random) {
  Network network{random.between(2, 12), std::vector<Actor>(random.between(2, 9))};
  const int ends = 2 * network.channels;
  std::vector<int> holder(ends);
  for (Actor& actor : network.actors) {
    actor.is_thread = random.one_in(10);
    actor.traced = random.one_in(3);
    actor.throws = !actor.is_thread && random.one_in(5);
  }
  for (int end = 0; end < ends; ++end) {
    holder[end] = random.below(static_cast<int>(network.actors.size()));
    network.actors[holder[end]].ends.push_back(end);
  }
  int values = 0;
  const auto add = [&](int end, int gift) {
    Actor& actor = network.actors[holder[end]];
    actor.steps.push_back({.end = end,
                           .soft = actor.is_thread || random.one_in(4),
                           .value = values++,
                           .gift = gift == end ? -1 : gift});
  };
  for (int events = random.below(400); events > 0; --events) {
    const int in = 2 * random.below(network.channels);
    if (holder[in] == holder[in + 1]) continue;
    const int gift = random.below(ends);
    const bool giving = holder[gift] == holder[in + 1] && gift != in + 1 && random.one_in(3);
    add(in, -1);
    add(in + 1, giving ? gift : -1);
    if (giving) holder[gift] = holder[in];
  }
  for (int extra = random.below(3 * ends); extra > 0; --extra) {
    const int end = random.below(ends);
    add(end, random.one_in(4) ? random.below(ends) : -1);
    if (random.one_in(8)) network.actors[holder[end]].steps.back().kind = Step::kDrop;
  }
  return network;
}

std::optional<Outcome> run_model(const Network& network) { return Model(network).run(); }

}  // namespace stress
