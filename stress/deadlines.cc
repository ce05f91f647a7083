// Values go through every operation that can be cancelled, while deadlines, races and stop tokens
// cut each side short at random. Each side counts only what it is told, and the counts must agree.
#include <sys/socket.h>

#include <array>
#include <atomic>
#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "stress/driver.h"
#include "weft/weft.h"

namespace stress {
namespace {

using std::chrono::microseconds;
using weft::In;
using weft::Out;
using weft::Task;
using weft::io::Stream;

constexpr int kValues = 150;

microseconds moment(Random& random) {
  return microseconds(random.one_in(4) ? 0 : random.below(120));
}

Task<> dawdle(Random& random) {
  if (random.one_in(3)) co_await weft::sleep_for(moment(random));
}

Task<> request_after(microseconds pause, std::stop_source source) {
  co_await weft::sleep_for(pause);
  source.request_stop();
}

template <typename T>
Task<std::optional<T>> boxed(Task<T> work) {
  co_return co_await work;
}

// What `work` gives, or nothing if it was cut short.
template <typename T>
Task<std::optional<T>> hurried(Random& random, Task<T> work) {
  Task<std::optional<T>> task = boxed(std::move(work));
  const weft::ScopeOptions brief = {.timeout = moment(random)};
  const int way = random.below(5);
  std::optional<std::optional<T>> kept;
  if (way == 0) {
    co_return (co_await weft::attempt(std::move(task), brief)).value_or(std::nullopt);
  } else if (way == 1) {
    auto outer =
        co_await weft::attempt(weft::attempt(std::move(task), {.timeout = moment(random)}), brief);
    co_return outer.ok() ? std::move(*outer).value_or(std::nullopt) : std::nullopt;
  } else if (way == 2) {
    const absl::Status status = co_await weft::scope(keep_result(kept, std::move(task)), brief);
    check(status.ok() == kept.has_value(), "a scope's status is not what happened");
  } else if (way == 3) {
    co_await weft::when_any(keep_result(kept, std::move(task)), weft::sleep_for(moment(random)));
  } else {
    const std::stop_source source;
    weft::spawn(request_after(moment(random), source));
    const weft::ScopeOptions stoppable = {.stop_token = source.get_token()};
    co_return (co_await weft::attempt(std::move(task), stoppable)).value_or(std::nullopt);
  }
  co_return std::move(kept).value_or(std::nullopt);
}

// Tries what `make` gives until it is not cut short.
template <typename Make, typename T = typename std::invoke_result_t<Make&>::value_type>
Task<T> persist(Random& random, Make make) {
  co_await dawdle(random);
  for (;;) {
    if (std::optional<T> got = co_await hurried(random, make())) co_return *std::move(got);
  }
}

Task<> write_values(Random random, Out<int> out) {
  for (int next = 0; next < kValues;) {
    if (random.one_in(3)) {
      std::vector<int> values;
      for (int i = next; i < std::min(kValues, next + 5); ++i) values.push_back(i);
      std::size_t written = 0;
      const auto write = [&]() -> Task<bool> {
        co_await out.write_many(values, &written);
        co_return true;
      };
      const bool all = (co_await hurried(random, write())).has_value();
      check(all == (written == values.size()), "a bulk write's count is not its status");
      next += static_cast<int>(written);
    } else {
      co_await persist(random, [&]() -> Task<bool> { co_return co_await out.offer(next); });
      ++next;
    }
  }
}

Task<> read_values(Random random, In<int> in) {
  const std::stop_source never;
  std::array<int, 4> values{};
  for (int next = 0; next < kValues;) {
    const int way = random.below(3);
    const std::size_t count = co_await persist(random, [&]() -> Task<std::size_t> {
      if (way == 0) co_return co_await in.read_many(values);
      if (way == 1) {
        values[0] = co_await in.read();
      } else {
        values[0] =
            *std::get<0>(co_await weft::select(in.next(), weft::stopped(never.get_token())));
      }
      co_return 1;
    });
    for (std::size_t i = 0; i < count; ++i) check(values[i] == next++, "a channel lost a value");
  }
}

Task<> write_lines(Random random, Stream stream) {
  for (int next = 0; next < kValues; ++next) {
    const std::string line = std::to_string(next) + std::string(random.below(3000), ' ') + "\n";
    for (std::string_view rest = line; !rest.empty(); co_await dawdle(random)) {
      std::size_t written = 0;
      co_await hurried(random, stream.write_for(rest, moment(random), &written));
      rest.remove_prefix(written);
    }
  }
  check((co_await stream.close()).ok(), "a close failed");
}

Task<> read_lines(Random random, Stream stream) {
  weft::io::Reader reader(std::move(stream));
  for (int next = 0; next < kValues; ++next) {
    const auto line = co_await persist(random, [&] { return reader.read_until("\n", 4000); });
    check(line.ok() && std::stoi(*line) == next, "a stream lost a line");
  }
}

Task<> call(Random random, int port) {
  for (int next = 0; next < kValues / 10; ++next) {
    co_await dawdle(random);
    const Stream stream = *co_await weft::io::connect_tcp("127.0.0.1", port);
    check((co_await stream.write(std::to_string(next))).ok(), "a write failed");
    (co_await stream.read_chunk()).IgnoreError();
  }
}

Task<> answer(Random random, weft::io::Listener listener) {
  for (int next = 0; next < kValues / 10; ++next) {
    const Stream stream = *co_await persist(random, [&] { return listener.accept(); });
    const auto text = co_await persist(random, [&] { return stream.read_chunk(); });
    check(text.ok() && *text == std::to_string(next), "a listener lost a connection");
  }
}

struct Tally {
  std::atomic<int> given = 0;
  std::atomic<int> taken = 0;
  weft::Mutex mutex;
  int guarded = 0;
};

Task<> keep_promises(Random random, In<weft::Promise<int>> promises, Tally& tally) {
  while (const auto promise = co_await promises.next()) {
    co_await dawdle(random);
    if (promise->set(1)) ++tally.given;
  }
}

Task<> ask(Random random, Out<weft::Promise<int>> promises, Tally& tally) {
  for (int turn = 0; turn < kValues; ++turn) {
    auto [future, promise] = weft::oneshot<int>();
    co_await promises.write(std::move(promise));
    bool given_up = false;
    const auto once = [&, waited = &future]() -> Task<int> {
      given_up = true;
      co_return *co_await std::move(*waited);
    };
    if (random.one_in(2)) tally.taken += (co_await hurried(random, once())).value_or(0);
    if (given_up) continue;
    tally.taken += *co_await persist(random, [waited = &future] { return waited->wait(); });
  }
}

Task<> lock_and_offload(Random random, Tally& tally) {
  for (int turn = 0; turn < kValues / 3; ++turn) {
    const weft::Permit held = co_await persist(
        random, [&]() -> Task<weft::Permit> { co_return co_await tally.mutex.lock(); });
    const int before = tally.guarded;
    const int after =
        co_await persist(random, [&] { return weft::offload([&] { return ++tally.guarded; }); });
    check(after == before + 1, "an offloaded call was made, and its result dropped");
  }
}

void round(Random& random) {
  Tally tally;
  const auto pools = some_pools(random, {.strict = true});
  const auto start = [&](auto function, auto&&... arguments) {
    pools[random.below(static_cast<int>(pools.size()))]->spawn(
        function(Random(random.seed()), std::forward<decltype(arguments)>(arguments)...));
  };
  auto values = weft::channel<int>(random.below(4));
  start(write_values, std::move(values.out));
  start(read_values, std::move(values.in));

  std::array<int, 2> ends{};
  check(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) == 0, "no sockets");
  const int room = 1;
  setsockopt(ends[0], SOL_SOCKET, SO_SNDBUF, &room, sizeof(room));
  start(write_lines, *Stream::adopt(ends[0]));
  start(read_lines, *Stream::adopt(ends[1]));

  const weft::io::Listener listener = *weft::io::listen_tcp("127.0.0.1", 0);
  start(call, listener.port());
  start(answer, listener);

  auto promises = weft::channel<weft::Promise<int>>();
  start(keep_promises, std::move(promises.in), tally);
  start(ask, std::move(promises.out), tally);
  start(lock_and_offload, tally);
  start(lock_and_offload, tally);

  for (const auto& pool : pools) {
    const absl::Status status = pool->wait();
    check(status.ok(), status.ToString());
  }
  check(tally.given == tally.taken, "a promise was set, and its value dropped");
}

}  // namespace
}  // namespace stress

int main(int argc, char** argv) { return stress::run_rounds(argc, argv, stress::round); }
