#include "weft/routines/stackful.h"

#include <cxxabi.h>
#include <pthread.h>

#include <atomic>
#include <cstdlib>
#include <iostream>
#include <mutex>
#include <stdexcept>
#include <tuple>
#include <vector>

#include "runtime/core/base/process.h"
#include "runtime/core/base/races.h"
#include "runtime/core/base/sync.h"
#include "runtime/core/base/thread_state.h"
#include "runtime/routines/overflow.h"
#include "runtime/routines/stack.h"

namespace weft {
namespace internal {
namespace {

namespace context = boost::context::detail;
using Value = Coroutine::Value;
using Transfer = Coroutine::Transfer;

// The C++ runtime keeps this for each thread (section 2.2.2 of the Itanium exception ABI). It
// describes the frames of one stack, so it is switched with them.
struct ExceptionState {
  void* caught = nullptr;
  unsigned uncaught = 0;
};

struct Unwind {};

// Outlives its coroutine, so that others can tell that it has gone. Reused, and never freed.
struct Identity {
  StackRecord* record = nullptr;
  std::atomic<std::uint64_t> generation = 0;
};

struct Reference {
  StackRecord* get() const noexcept {
    return identity != nullptr && identity->generation.load(std::memory_order_acquire) == generation
               ? identity->record
               : nullptr;
  }

  Identity* identity = nullptr;
  std::uint64_t generation = 0;
};

struct Identities {
  std::vector<Identity*> unused;  // Guarded by `process_lock()`.
};

struct Thread {
  StackRecord* current = nullptr;
  StackRecord* own = nullptr;
  ExceptionState* exceptions = nullptr;
  Reference break_handler;
};

// It goes with the coroutine that stands for the thread's own stack.
WEFT_STATIC_TLS constinit thread_local Thread* this_thread = nullptr;
std::atomic<bool> interrupted{false};

}  // namespace

struct StackRecord : StackState {
  template <typename... Size>
  explicit StackRecord(Size... size) : stack(size...) {
    unusual = Stack::watched();
    const std::lock_guard hold(process_lock());
    std::vector<Identity*>& unused = immortal<Identities>().unused;
    if (unused.empty()) unused.push_back(new Identity);
    self = {unused.back(), unused.back()->generation.load()};
    unused.pop_back();
    self.identity->record = this;
  }

  ~StackRecord() {
    ++self.identity->generation;
    const std::lock_guard hold(process_lock());
    immortal<Identities>().unused.push_back(self.identity);
  }

  StackRecord(const StackRecord&) = delete;
  StackRecord& operator=(const StackRecord&) = delete;

  // A coroutine may move to another thread at any transfer, so only functions that are not inlined
  // into it may take this address.
  static Thread& thread() {
    if (this_thread == nullptr) [[unlikely]] {
      adopt_threads_stack();
    }
    return *this_thread;
  }

  // A pthread key and not a `thread_local` object, which would die before the coroutines in static
  // and other thread-local ones.
  [[gnu::noinline]] static void adopt_threads_stack() {
    static const pthread_key_t kKey = [] {
      pthread_key_t key{};
      pthread_key_create(&key, [](void* own) { delete static_cast<Coroutine*>(own); });
      return key;
    }();
    const Unseen unseen;  // Any of the thread's fibres may be the first to come.
    auto here = std::make_unique<Thread>();
    Coroutine& own = *new Coroutine(new StackRecord);
    pthread_setspecific(kKey, &own);
    own.record_->owner = &own;
    prepare_thread_for_overflow();
    *here = {
        own.record_, own.record_, reinterpret_cast<ExceptionState*>(abi::__cxa_get_globals()), {}};
    excuse_races(here.get(), sizeof(Thread));
    this_thread = here.release();
  }

  bool foreign_to(const Thread& here) const { return stack.is_threads_own() && this != here.own; }

  void inherit(const StackRecord& from, Transfer by) {
    if (by == Transfer::kCall) caller = from.self;
    if (by == Transfer::kResume) caller = from.caller;
  }

  // Makes this the current coroutine, in all but the jump. Its context is null if it was already.
  Coroutine::Departure take_control(Thread& here, StackRecord& from, Transfer by, Value passed) {
    passer = from.self;
    how = by;
    value = passed.as<std::intptr_t>();
    from.exceptions = *here.exceptions;
    *here.exceptions = exceptions;
    here.current = this;
    return {std::exchange(context, nullptr), &from};
  }

  [[gnu::noinline]] WEFT_SWITCHES_STACKS static Coroutine::Departure depart_in_general(
      Coroutine* destination, Value value, Transfer how) {
    Thread& here = thread();
    StackRecord& from = *here.current;
    StackRecord* to = destination != nullptr ? destination->record_ : from.caller.get();
    if (to == nullptr || (to->context == nullptr && to != &from) || to->foreign_to(here)) {
      refuse(to);
    }
    to->inherit(from, how);
    if (interrupted.load()) divert(here, to, how);
    const Coroutine::Departure departure = to->take_control(here, from, how, value);
    if (to != &from) from.stack.leave_for(to->stack, from.finished);
    return departure;
  }

  [[noreturn]] static void refuse(const StackRecord* to) {
    throw UsageError(to == nullptr ? "weft: detach has nowhere to go: this coroutine has no "
                                     "caller, or that has been destroyed"
                                   : "weft: that coroutine is running on another thread, or is "
                                     "another thread's own stack");
  }

  // A transfer that carries an exception or a destruction is left alone.
  static void divert(const Thread& here, StackRecord*& to, Transfer& how) {
    StackRecord* const handler = here.break_handler.get();
    if (handler == nullptr || handler == to || handler->context == nullptr || to->error ||
        to->dying || here.current->dying || !interrupted.exchange(false)) {
      return;
    }
    handler->caller = std::exchange(to, handler)->self;
    how = Transfer::kBreak;
  }

  // Back to the caller, or with an error to whoever can take it.
  Value fall_off(Value result, std::exception_ptr failure) {
    StackRecord* to = caller.get();
    if (to == nullptr && !failure) {
      failure = std::make_exception_ptr(
          UsageError("weft: a coroutine fell off its end, and has no caller to detach to"));
    }
    if (to == nullptr) to = passer.get();
    if (to == nullptr || to == this) to = own_stack();
    to->unusual |= failure != nullptr;
    to->error = std::move(failure);
    return Coroutine::transfer<Transfer::kFellOff>(to->owner, result);
  }

  [[gnu::noinline]] static StackRecord* own_stack() { return thread().own; }

  void loop(Value next) {
    for (;;) {
      std::exception_ptr failure;
      try {
        next = entry(next);
        if (ending) {
          next = ending(next);
          continue;
        }
      } catch (const Unwind&) {
        return;
      } catch (...) {
        failure = std::current_exception();
      }
      if (dying) return;
      next = fall_off(next, std::move(failure));
    }
  }

  [[gnu::noinline]] static StackRecord* current() { return thread().current; }

  WEFT_SWITCHES_STACKS static void start(context::transfer_t first) {
    StackRecord* const self = current();
    auto* const left = static_cast<StackState*>(first.data);
    left->context = first.fctx;
    self->started = true;
    try {
      self->loop(Coroutine::arrive(self, left));
    } catch (...) {  // NOLINT(bugprone-empty-catch): it was destroyed while it waited at its end.
    }
    self->finished = true;
    Coroutine::transfer<Transfer::kFellOff>(self->destroyer->owner, 0);
    std::abort();
  }

  // What a transfer touches comes first.
  Transfer how = Transfer::kNone;
  bool started = false;
  bool dying = false;
  bool finished = false;
  ExceptionState exceptions;
  std::exception_ptr error;
  Reference self;
  Reference caller;
  Reference passer;

  Stack stack;
  Coroutine* owner = nullptr;
  StackRecord* destroyer = nullptr;
  std::function<Value(Value)> entry;
  std::function<Value(Value)> ending;
  std::any user_data;
};

const Stack* running_stack() noexcept {
  return this_thread != nullptr ? &this_thread->current->stack : nullptr;
}

}  // namespace internal

using internal::StackRecord;

std::unique_ptr<Coroutine> Coroutine::make(Options options, std::function<Value(Value)> entry) {
  if (options.stack_size < std::size_t{16} << 10 || options.stack_size > std::size_t{1} << 30) {
    throw std::invalid_argument("weft: a coroutine's stack must be from 16 KiB to 1 GiB, not " +
                                std::to_string(options.stack_size) + " bytes");
  }
  auto record = std::make_unique<StackRecord>(options.stack_size);
  record->entry = std::move(entry);
  record->user_data = std::move(options.user_data);
  record->context = internal::context::make_fcontext(record->stack.top(), record->stack.size(),
                                                     StackRecord::start);
  std::unique_ptr<Coroutine> made(new Coroutine(record.get()));
  record.release()->owner = made.get();
  return made;
}

Coroutine::~Coroutine() {
  const std::unique_ptr<StackRecord> record(record_);
  if (record->stack.is_threads_own()) delete std::exchange(internal::this_thread, nullptr);
  if (!record->started) return;
  if (record->context == nullptr) {
    std::cerr << "weft: a coroutine was destroyed while it was running\n";
    std::abort();
  }
  // Destroying another is no transfer, as far as the destroyer can tell.
  StackRecord& here = *StackRecord::current();
  const auto history = std::tuple(here.passer, here.how, here.dying);
  here.dying = false;
  record->dying = record->unusual = true;
  record->destroyer = &here;
  while (!record->finished) call();
  std::tie(here.passer, here.how, here.dying) = history;
  here.unusual |= here.dying;
}

// The common case makes no call, and so saves no registers.
template <Coroutine::Transfer kHow>
[[gnu::noinline]] WEFT_SWITCHES_STACKS Coroutine::Departure Coroutine::depart(Coroutine* to,
                                                                              Value value) {
  internal::Thread* const here = internal::this_thread;
  // Relaxed: the flag carries no data, and is seen at a later transfer if not at this one.
  if (here != nullptr && !internal::interrupted.load(std::memory_order_relaxed)) [[likely]] {
    StackRecord* const from = here->current;
    StackRecord* const next = kHow == Transfer::kDetach ? from->caller.get() : to->record_;
    if (next != nullptr && next->context != nullptr && !next->unusual && !next->foreign_to(*here))
        [[likely]] {
      next->inherit(*from, kHow);
      return next->take_control(*here, *from, kHow, value);
    }
  }
  return StackRecord::depart_in_general(to, value, kHow);
}

template Coroutine::Departure Coroutine::depart<Coroutine::Transfer::kCall>(Coroutine*, Value);
template Coroutine::Departure Coroutine::depart<Coroutine::Transfer::kResume>(Coroutine*, Value);
template Coroutine::Departure Coroutine::depart<Coroutine::Transfer::kDetach>(Coroutine*, Value);

[[gnu::noinline]] Coroutine::Value Coroutine::arrive(internal::StackState* state,
                                                     internal::StackState* left) {
  auto* const self = static_cast<StackRecord*>(state);
  self->stack.enter_from(static_cast<StackRecord*>(left)->stack);
  self->unusual = self->dying || internal::Stack::watched();
  if (self->error) [[unlikely]] {
    std::rethrow_exception(std::exchange(self->error, nullptr));
  }
  // A destructor that is part of the unwinding may still transfer.
  if (self->dying && std::uncaught_exceptions() == 0) [[unlikely]] {
    throw internal::Unwind();
  }
  return self->value;
}

Coroutine& Coroutine::current() { return *StackRecord::current()->owner; }

Coroutine* Coroutine::caller() const noexcept {
  const StackRecord* record = record_->caller.get();
  return record != nullptr ? record->owner : nullptr;
}

Coroutine* Coroutine::passer() const noexcept {
  const StackRecord* record = record_->passer.get();
  return record != nullptr ? record->owner : nullptr;
}

Coroutine::Transfer Coroutine::how() const noexcept { return record_->how; }

void Coroutine::set_caller(Coroutine* caller) noexcept {
  record_->caller = caller != nullptr ? caller->record_->self : internal::Reference();
}

void Coroutine::set_ending(std::function<Value(Value)> ending) {
  record_->ending = std::move(ending);
}

std::any& Coroutine::user_data() noexcept { return record_->user_data; }

std::size_t Coroutine::high_water() const noexcept { return record_->stack.high_water(); }

void Coroutine::set_break_handler(Coroutine* handler) {
  StackRecord::thread().break_handler =
      handler != nullptr ? handler->record_->self : internal::Reference();
}

void Coroutine::interrupt() noexcept { internal::interrupted.store(true); }

}  // namespace weft
