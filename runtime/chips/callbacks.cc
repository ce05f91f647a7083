#include "weft/chips/callbacks.h"

#include "runtime/core/scheduler/worker.h"
#include "weft/routines/stackful.h"

namespace weft::internal {
namespace {

// Not a `std::exception`, so that the function's own handlers pass it by.
struct Abandoned {};

}  // namespace

SideStack::SideStack(std::size_t size, std::function<void()> function)
    : function_(std::move(function)),
      stack_(Coroutine::create({.stack_size = size}, [this] { function_(); })) {}

SideStack::~SideStack() {
  abandoned_ = true;
  try {
    if (inside_) stack_->call();
  } catch (...) {  // NOLINT(bugprone-empty-catch): the fibre has gone, so there is nobody to tell.
  }
}

bool SideStack::advance() {
  inside_ = false;
  scheduler_ = current_worker();
  stack_->call();
  return inside_;
}

// Not inlined, since the thread may differ from one call to the next.
[[gnu::noinline]] bool SideStack::pause() {
  if (&Coroutine::current() != stack_.get()) {
    throw UsageError("weft: emit or receive was called from outside its stage's function");
  }
  if (!abandoned_ && current_worker() != scheduler_) {
    throw UsageError(
        "weft: emit or receive was called inside a nested weft::run, which cannot be suspended. "
        "Pipe that pipeline's source into the network instead");
  }
  inside_ = true;
  if (!abandoned_) Coroutine::detach();
  return !abandoned_;
}

void SideStack::unwind() { throw Abandoned(); }

}  // namespace weft::internal
