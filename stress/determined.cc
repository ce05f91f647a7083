// Runs random networks (see model.h) on pools and threads, or in a seeded `run`. Every actor must
// see just what the model says: so no value is lost, no live fibre is reclaimed, and every dead one
// is.
#include <algorithm>
#include <array>
#include <atomic>
#include <optional>
#include <thread>

#include "stress/model.h"

namespace stress {
namespace {

using weft::Task;

struct Message;
using End = weft::Channel<Message>;  // One side of it at most.

struct Message {
  int value = 0;
  int gift = -1;
  End end;
};

using Ends = weft::vector<End>;

bool holds(const Ends& ends, int end) { return end >= 0 && (ends[end].in || ends[end].out); }

// Returns false if the step needs no transfer.
bool begin_step(const Step& step, Ends& ends, Message& message) {
  if (step.kind == Step::kDrop) ends[step.end] = {};
  if (!holds(ends, step.end)) return false;
  message.value = step.value;
  if (step.end % 2 == 1 && holds(ends, step.gift)) {
    message.gift = step.gift;
    message.end = std::move(ends[step.gift]);
  }
  return true;
}

// A gift that was received, or could not be sent, is the actor's.
void end_step(bool moved, Message& message, Ends& ends, History& history) {
  history.push_back(moved ? message.value : kEnded);
  if (message.end.in || message.end.out) ends[message.gift] = std::move(message.end);
}

// The other arm is never ready, so a select must do just what the operation alone would.
Task<bool> transfer(const Step& step, const End& end, Message& message, bool selecting) {
  const weft::Channel<int> idle = selecting ? weft::channel<int>() : weft::Channel<int>();
  if (end.out && step.soft) {
    if (!selecting) co_return co_await end.out.offer(std::move(message));
    co_return std::get<0>(co_await weft::select(end.out.offer(std::move(message))));
  }
  if (end.out) {
    if (selecting) {
      co_await weft::select(idle.in.read(), end.out.write(std::move(message)));
    } else {
      co_await end.out.write(std::move(message));
    }
    co_return true;
  }
  if (step.soft) {
    std::optional<Message> got;
    if (selecting) got = std::get<0>(co_await weft::select(end.in.next(), idle.in.read()));
    if (!selecting) got = co_await end.in.next();
    if (got) message = std::move(*got);
    co_return got.has_value();
  }
  if (selecting) message = std::get<1>(co_await weft::select(idle.out.write(0), end.in.read()));
  if (!selecting) message = co_await end.in.read();
  co_return true;
}

struct Thrower {
  ~Thrower() noexcept(false) {
    if (armed) throw std::runtime_error("thrown on purpose");
  }
  bool armed;
};

Task<> act_as_fibre(const Actor* actor, Ends own, History* history, bool on_pool, bool strict) {
  const Thrower thrower{actor->throws && on_pool};
  const auto shared = actor->traced ? weft::make_traced<Ends>(std::exchange(own, {})) : nullptr;
  Ends& ends = shared ? *shared : own;
  for (const Step& step : actor->steps) {
    Message message;
    if (!begin_step(step, ends, message)) continue;
    // The idle arm of a select would turn starvation into a lock-up.
    const bool moved =
        co_await transfer(step, ends[step.end], message, !strict && step.value % 3 == 0);
    end_step(moved, message, ends, *history);
  }
  history->push_back(kFinished);
}

void act_as_thread(const Actor* actor, Ends ends, History* history) {
  for (const Step& step : actor->steps) {
    Message message;
    if (!begin_step(step, ends, message)) continue;
    const End& end = ends[step.end];
    bool moved = end.out && end.out.blocking_write(std::move(message));
    if (std::optional<Message> got = end.in ? end.in.blocking_next() : std::nullopt) {
      message = std::move(*got);
      moved = true;
    }
    end_step(moved, message, ends, *history);  // NOLINT(bugprone-use-after-move)
  }
  history->push_back(kFinished);
}

std::vector<Ends> deal_ends(const Network& network) {
  std::vector<End> channels(network.channels);
  for (End& ends : channels) ends = weft::channel<Message>();
  std::vector<Ends> dealt;
  for (const Actor& actor : network.actors) {
    Ends& ends = dealt.emplace_back(2 * channels.size());
    for (const int end : actor.ends) {
      ends[end] = end % 2 == 0 ? End{channels[end / 2].in, {}} : End{{}, channels[end / 2].out};
    }
  }
  return dealt;
}

std::vector<History> run_on_pools(const Network& network, Random& random) {
  std::vector<History> histories(network.actors.size());
  std::vector<Ends> ends = deal_ends(network);
  std::atomic<int> errors = 0;
  const auto pools = some_pools(random, {.on_error = [&](const absl::Status&) { ++errors; }});
  std::vector<std::jthread> threads;
  for (std::size_t i = 0; i < ends.size(); ++i) {
    if (network.actors[i].is_thread) {
      threads.emplace_back(act_as_thread, &network.actors[i], std::move(ends[i]), &histories[i]);
    } else {
      pools[random.below(static_cast<int>(pools.size()))]->spawn(
          act_as_fibre(&network.actors[i], std::move(ends[i]), &histories[i], true, false));
    }
  }
  for (const auto& pool : pools) check(pool->wait().ok(), "a pool failed");
  threads.clear();
  check(errors == std::ranges::count(network.actors, true, &Actor::throws),
        "a destructor's exception was lost");
  return histories;
}

std::vector<History> run_in_one_thread(const Network& network, Random& random, bool strict,
                                       absl::StatusCode code) {
  std::vector<History> histories(network.actors.size());
  const absl::Status status = weft::run(
      [&]() -> Task<> {
        std::vector<Ends> ends = deal_ends(network);
        for (std::size_t i = 0; i < ends.size(); ++i) {
          weft::spawn(
              act_as_fibre(&network.actors[i], std::move(ends[i]), &histories[i], false, strict));
        }
        co_return;
      },
      {.seed = random.one_in(2) ? std::optional(random.seed()) : std::nullopt,
       .strict = strict,
       .on_lock_up = ignore});
  check(status.code() == code, "the run gave " + status.ToString());
  if (const std::int64_t live = weft::stats().live_fibres; live != 0) {
    check(false, "run returned before its garbage had gone: " + std::to_string(live) +
                     " fibres were live\n" + weft::dump());
  }
  return histories;
}

void round(Random& random) {
  for (;;) {
    const Network network = random_network(random);
    const std::optional<Outcome> expected = run_model(network);
    if (!expected) continue;
    check(run_on_pools(network, random) == expected->histories,
          "on pools, the network differs from the model");
    check(run_in_one_thread(network, random, false, absl::StatusCode::kOk) == expected->histories,
          "in a run, it differs from the model");
    // The collector's thread may abort it while fibres that are not stuck still have steps to take.
    const std::vector<History> seen = run_in_one_thread(
        network, random, true,
        expected->at_lock_up ? absl::StatusCode::kAborted : absl::StatusCode::kOk);
    const std::vector<History>& most =
        expected->at_lock_up ? *expected->at_lock_up : expected->histories;
    for (std::size_t i = 0; i < seen.size(); ++i) {
      check(std::ranges::mismatch(seen[i], most[i]).in1 == seen[i].end() &&
                (expected->at_lock_up || seen[i] == most[i]),
            "in a strict run, it differs from the model");
    }
    return;
  }
}

}  // namespace
}  // namespace stress

int main(int argc, char** argv) { return stress::run_rounds(argc, argv, stress::round); }
