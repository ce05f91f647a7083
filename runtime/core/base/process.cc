#include "runtime/core/base/process.h"

#include <pthread.h>

#include <atomic>
#include <csignal>
#include <cstdlib>
#include <string_view>
#include <thread>
#include <utility>

#include "runtime/core/base/per_thread.h"
#include "runtime/core/base/races.h"
#include "runtime/core/base/signal_mask.h"
#include "runtime/core/base/sync.h"
#include "weft/core/errors.h"

namespace weft::internal {
namespace {

constexpr const char* kForkMessage =
    "weft: the runtime cannot be used after fork, because the parent had a Pool or a run in "
    "progress and its threads do not exist here. Fork before starting either, or exec";

std::atomic<int> schedulers{0};
std::atomic<int> guards{0};
std::atomic<bool> forking{false};
std::atomic<int> generation{0};
std::atomic<bool> broken_by_fork{false};

struct UserCode {
  int depth;
  bool watched;
  bool exits;
};

// `exit` makes this call before it destroys any static object, and unwinds nothing.
void note_exit(void* /*unused*/) {
  auto& code = per_thread<UserCode>();
  code.exits = code.depth > 0;
}

struct Process {
  Process() { pthread_atfork(before_fork, after_fork, in_child); }

  // With a scheduler running the child is lost anyway, and a guard's holder may be waiting for it.
  static void before_fork() {
    forking.store(true);
    while (guards.load() > 0 && schedulers.load() == 0) std::this_thread::yield();
    process_lock().lock();
  }

  static void after_fork() {
    process_lock().unlock();
    forking.store(false);
  }

  static void in_child() {
    if (schedulers.load() > 0) broken_by_fork.store(true);
    guards.store(0);
    ++generation;
    after_fork();
  }

  std::mutex lock;
};

}  // namespace

std::mutex& process_lock() { return immortal<Process>().lock; }

void count_scheduler(int change) noexcept { schedulers += change; }

ForkGuard::ForkGuard() noexcept {
  for (++guards; forking.load(); ++guards) {
    --guards;
    while (forking.load()) std::this_thread::yield();
  }
}

ForkGuard::~ForkGuard() { --guards; }

int fork_generation() noexcept { return generation.load(); }

absl::Status fork_status() {
  return broken_by_fork.load() ? absl::FailedPreconditionError(kForkMessage) : absl::OkStatus();
}

// Relaxed: it is set while the process has one thread.
bool is_broken_by_fork() noexcept { return broken_by_fork.load(std::memory_order_relaxed); }

void refuse_after_fork() {
  if (broken_by_fork.load()) throw UsageError(kForkMessage);
}

UserCodeThread::UserCodeThread() noexcept {
  auto& code = per_thread<UserCode>();
  if (!std::exchange(code.watched, true)) at_thread_exit(note_exit);
  ++code.depth;
}

UserCodeThread::~UserCodeThread() { --per_thread<UserCode>().depth; }

bool exiting_from_user_code() noexcept { return per_thread<UserCode>().exits; }

bool switched_on(const char* variable) noexcept {
  const char* value = std::getenv(variable);  // NOLINT(concurrency-mt-unsafe)
  return value != nullptr && *value != '\0' && std::string_view(value) != "0";
}

void name_this_thread(const std::string& name) {
  constexpr std::size_t kLongestName = 15;
  pthread_setname_np(pthread_self(), name.substr(0, kLongestName).c_str());
}

void start_background_thread(std::string name, std::function<void()> body) {
  const sigset_t host = host_signal_mask();
  const SignalMask inherited(quiet_signal_mask());
  const SeenAgain seen;  // The thread may take over what this one has used.
  std::thread([name = std::move(name), body = std::move(body), host] {
    name_this_thread(name);
    stand_in_for_host(host);
    body();
  }).detach();
}

}  // namespace weft::internal
