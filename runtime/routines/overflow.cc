#include "runtime/routines/overflow.h"

#include <pthread.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <charconv>
#include <csignal>
#include <mutex>
#include <string_view>

#include "weft/routines/stackful.h"

namespace weft {
namespace internal {
namespace {

using HandlerStack = std::array<char, std::size_t{64} << 10>;

std::atomic<bool> reporting_overflows{false};
struct sigaction earlier_action;

void say_overflow(std::size_t size) {
  std::array<char, 24> digits;
  const char* const end = std::to_chars(digits.begin(), digits.end(), size).ptr;
  using Text = std::string_view;
  for (const Text text : {Text("weft: a coroutine overflowed its stack of "),
                          Text(digits.data(), end), Text(" bytes: raise its stack_size\n")}) {
    if (write(STDERR_FILENO, text.data(), text.size()) < 0) return;
  }
}

void on_segmentation_fault(int number, siginfo_t* info, void* context) {
  const Stack* const stack = running_stack();
  if (stack != nullptr && stack->is_just_below(info->si_addr)) say_overflow(stack->size());
  if ((earlier_action.sa_flags & SA_SIGINFO) != 0) {
    earlier_action.sa_sigaction(number, info, context);
  } else if (earlier_action.sa_handler != SIG_DFL && earlier_action.sa_handler != SIG_IGN) {
    earlier_action.sa_handler(number);
  } else {
    signal(number, SIG_DFL);
    raise(number);
  }
}

void free_handler_stack(void* memory) {
  stack_t now{};
  if (sigaltstack(nullptr, &now) == 0 && now.ss_sp == memory) {
    now.ss_flags = SS_DISABLE;
    sigaltstack(&now, nullptr);
  }
  delete static_cast<HandlerStack*>(memory);
}

}  // namespace

void prepare_thread_for_overflow() {
  stack_t stack{};
  if (!reporting_overflows.load() || sigaltstack(nullptr, &stack) != 0 ||
      (stack.ss_flags & SS_DISABLE) == 0) {
    return;
  }
  static const pthread_key_t kKey = [] {
    pthread_key_t key{};
    pthread_key_create(&key, free_handler_stack);
    return key;
  }();
  stack = {.ss_sp = new HandlerStack, .ss_flags = 0, .ss_size = sizeof(HandlerStack)};
  pthread_setspecific(kKey, stack.ss_sp);
  sigaltstack(&stack, nullptr);
}

}  // namespace internal

void Coroutine::report_overflows() {
  static std::once_flag once;
  std::call_once(once, [] {
    struct sigaction action{};
    action.sa_sigaction = internal::on_segmentation_fault;
    action.sa_flags = SA_SIGINFO | SA_ONSTACK;
    sigaction(SIGSEGV, nullptr, &internal::earlier_action);
    sigaction(SIGSEGV, &action, nullptr);
    internal::reporting_overflows.store(true);
  });
  internal::prepare_thread_for_overflow();
}

}  // namespace weft
