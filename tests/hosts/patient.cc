// patient crash | race | locked | sanitizer
//
// A program with faults, for the tools that find them.
#include <csignal>
#include <iostream>
#include <string>

#include "weft/core/core.h"
#include "weft/io/time.h"

namespace {

using namespace std::chrono_literals;

weft::Task<> take_order(weft::In<int> orders) { co_await orders.read(); }

weft::Task<> clerk(weft::In<int> orders) {
  weft::name_fibre("clerk");
  co_await take_order(std::move(orders));
}

weft::Task<> queue_for(weft::Mutex* till) { const auto guard = co_await till->lock(); }

weft::Task<> stumble() {
  raise(SIGTRAP);
  co_return;
}

weft::Task<> runner() {
  co_await weft::sleep_for(1ms);
  co_await stumble();
}

weft::Task<> shop() {
  weft::Mutex till;
  const auto guard = co_await till.lock();
  auto [in, out] = weft::channel<int>();
  weft::spawn(clerk(std::move(in)));
  weft::spawn(queue_for(&till));
  weft::spawn(weft::sleep_for(1h));
  co_await weft::yield();
  (co_await weft::scope(runner())).IgnoreError();
}

weft::Task<> deposit(int* balance, weft::Mutex* mutex) {
  co_await weft::sleep_for(1us);
  weft::Permit guard;
  if (mutex != nullptr) guard = co_await mutex->lock();
  ++*balance;
}

weft::Task<> bank(int* balance, weft::Mutex* mutex) {
  for (int i = 0; i < 2; ++i) weft::spawn(deposit(balance, mutex));
  co_return;
}

}  // namespace

int main(int argc, char** argv) {
  const std::string fault = argc == 2 ? argv[1] : "";
#ifdef WEFT_THREAD_SANITIZER
  if (fault == "sanitizer") return 0;
#endif
  if (fault == "sanitizer") return 1;
  int balance = 0;
  weft::Mutex mutex;
  weft::Pool pool({.threads = 1, .name = "shop"});  // So that no race is between two real threads.
  pool.spawn(fault == "crash" ? shop() : bank(&balance, fault == "locked" ? &mutex : nullptr));
  std::cout << pool.wait() << ' ' << balance << '\n';
}
