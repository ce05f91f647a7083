#include "weft/routines/continuation.h"

#include "runtime/core/scheduler/park.h"
#include "weft/core/spawn.h"

namespace weft {
namespace {

ContinuationPtr checked(ContinuationPtr continuation) {
  if (continuation.get() == nullptr) throw UsageError("weft: the ContinuationPtr is empty");
  return continuation;
}

}  // namespace

ContinuationPtr::ContinuationPtr(ContinuationPtr&& other) noexcept
    : anchor_(std::move(other.anchor_)),
      memory_(std::exchange(other.memory_, nullptr)),
      alignment_(other.alignment_),
      object_(std::exchange(other.object_, nullptr)) {}

ContinuationPtr& ContinuationPtr::operator=(ContinuationPtr other) noexcept {
  swap(other);
  return *this;
}

void ContinuationPtr::swap(ContinuationPtr& other) noexcept {
  std::swap(anchor_, other.anchor_);
  std::swap(memory_, other.memory_);
  std::swap(alignment_, other.alignment_);
  std::swap(object_, other.object_);
}

// A loop, since the chain of callers has no limit.
ContinuationPtr::~ContinuationPtr() {
  while (memory_ != nullptr) {
    ContinuationPtr caller = object_ != nullptr ? std::move(object_->caller_) : ContinuationPtr();
    if (object_ != nullptr) std::exchange(object_, nullptr)->~Continuation();
    internal::deallocate_traced(std::exchange(memory_, nullptr), alignment_);
    if (caller.memory_ != nullptr) swap(caller);
  }
}

ContinuationPtr::operator Task<>() && { return drive(checked(std::move(*this))); }

Task<> ContinuationPtr::drive(ContinuationPtr current) {
  while (Continuation* const self = current.get()) {
    Continuation* next = nullptr;
    try {
      next = self->resume();
    } catch (Replace& replace) {
      self->request_ = {};
      self->callee_ = {};
      next = self->tail_call(std::move(replace.next));
    }
    if (self->callee_.get() != nullptr && next == self->callee_.get()) {
      ContinuationPtr callee = std::move(self->callee_);
      callee->caller_ = std::move(self->tail_ ? self->caller_ : current);
      current = std::move(callee);
    } else if (self->callee_.get() != nullptr ||
               (next != self && (self->request_ || next != self->caller()))) {
      throw UsageError(
          "weft: resume must return this, caller(), or the result of its one call or request");
    } else if (next != self) {
      current = std::move(self->caller_);
    } else if (self->request_) {
      co_await self->request_;
      continue;  // A value that has been read is used, even if the fibre is cancelled.
    }
    co_await internal::YieldPoint(1);
  }
}

void Continuation::check_no_request() const {
  if (request_ || callee_.get() != nullptr) {
    throw UsageError("weft: a continuation made two calls or requests in one step");
  }
}

Continuation* Continuation::call(ContinuationPtr callee) {
  check_no_request();
  callee_ = checked(std::move(callee));
  tail_ = false;
  return callee_.get();
}

Continuation* Continuation::tail_call(ContinuationPtr callee) {
  Continuation* const next = call(std::move(callee));
  tail_ = true;
  return next;
}

Continuation* Continuation::spawn(Task<> task, std::source_location site) {
  weft::spawn({std::move(task), site});
  return this;
}

Continuation* Continuation::await(Task<> task) {
  check_no_request();
  request_ = std::move(task);
  return this;
}

}  // namespace weft
