#include "runtime/io/socket_thread.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdio>
#include <map>
#include <mutex>
#include <new>
#include <utility>

#include "runtime/core/base/process.h"
#include "weft/core/clock.h"

namespace weft::internal {
namespace {

// Null until there is work for it.
class SocketThread;
std::atomic<SocketThread*> socket_thread{nullptr};

class SocketThread {
 public:
  static void add(std::shared_ptr<SocketWork> work) {
    SocketThread& self = since_fork<SocketThread>();
    const std::lock_guard hold(self.mutex_);
    if (socket_thread.load() != &self) {
      start_background_thread("weft-sockets", [&self] { self.run(); });
      socket_thread.store(&self);
    }
    const TimePoint time = TimePoint::clock::now();
    const auto place = self.due_.insert({time + kShortestPause, {std::move(work), time}});
    ++self.unfinished_;
    if (place == self.due_.begin()) self.changed_.notify_all();
  }

  void finish() {
    if (generation_ != fork_generation()) return;
    std::unique_lock hold(mutex_);
    if (changed_.wait_for(hold, std::chrono::seconds(30), [this] { return unfinished_ == 0; }))
      return;
    // The C++ streams may have been destroyed by now.
    std::fprintf(
        stderr,
        "weft: the process is exiting, and the last bytes written to %zu socket(s) may not "
        "have arrived. To be told of this, use Stream::close\n",
        unfinished_);
  }

 private:
  static constexpr std::chrono::nanoseconds kShortestPause = std::chrono::microseconds(200);
  static constexpr std::chrono::nanoseconds kLongestPause = std::chrono::milliseconds(50);

  struct Item {
    std::shared_ptr<SocketWork> work;
    TimePoint added;
  };

  [[noreturn]] void run() {
    for (std::unique_lock hold(mutex_);;) {
      if (due_.empty()) {
        changed_.wait(hold);
      } else if (const TimePoint next = due_.begin()->first; next > TimePoint::clock::now()) {
        changed_.wait_until(hold, next);
      } else {
        auto item = due_.extract(due_.begin());
        hold.unlock();
        look_at(item.mapped());
        const TimePoint time = TimePoint::clock::now();
        item.key() =
            time + std::clamp((time - item.mapped().added) / 4, kShortestPause, kLongestPause);
        hold.lock();
        if (item.mapped().work != nullptr) {
          due_.insert(std::move(item));
        } else if (--unfinished_ == 0) {
          changed_.notify_all();
        }
      }
    }
  }

  static void look_at(Item& item) noexcept {
    const ForkGuard guard;
    try {
      if (item.work->look()) item.work = nullptr;
    } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): the next look may have room.
    }
  }

  const int generation_ = fork_generation();
  // Guards the rest. No work is done, or destroyed, under it.
  std::mutex mutex_;
  std::condition_variable changed_;
  std::multimap<TimePoint, Item> due_;
  std::size_t unfinished_ = 0;
};

}  // namespace

void finish_socket_work() {
  if (SocketThread* const thread = socket_thread.load()) thread->finish();
}

void add_socket_work(std::shared_ptr<SocketWork> work) { SocketThread::add(std::move(work)); }

}  // namespace weft::internal
