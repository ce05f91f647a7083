// How a fibre ends: at the end of a stream, by an exception, or by the collector; and the
// destruction of its frames, whose destructors may do anything. Each is for the calling thread's
// `worker`.
#pragma once

#include <exception>

#include "runtime/core/base/failure.h"
#include "runtime/core/scheduler/fibre.h"

namespace weft::internal {

class Worker;

// No peer can ever come for `waiter`. Returns false if the fibre is to be destroyed for that.
bool survives_end(Worker& worker, Fibre& fibre, Waiter& waiter) noexcept;
void fail_running(Worker& worker, std::exception_ptr exception) noexcept;

// Innermost first, down to `keep`. Returns false if a destructor threw.
bool destroy_frames(Worker& worker, Fibre& fibre, const Frame* keep) noexcept;
// It has `returned` if its one frame has come to its end.
void destroy_running(Worker& worker, bool returned = false) noexcept;

// Destroys a fibre that the collector has taken, for `cause` if that is given. Those of this set
// that it starves go to `stranded`, if that is given.
void reclaim(Worker& worker, Fibre& fibre, Failure cause, FibreList* stranded) noexcept;

}  // namespace weft::internal
