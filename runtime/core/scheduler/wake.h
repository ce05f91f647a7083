// Making a fibre active on its owner's threads. The caller owns the fibre, and holds no lock.
#pragma once

#include "runtime/core/scheduler/worker.h"

namespace weft::internal {

// Sends each fibre to its owner, or to be adopted if that has closed. Empties the list.
void wake_all(FibreList& fibres) noexcept;

// The same for one. Those that timers wake in this way keep their order.
void wake_elsewhere(Fibre& fibre) noexcept;

// On its own worker it runs next.
inline void wake(Fibre& fibre, Worker* worker = current_worker()) noexcept {
  if (worker != nullptr && fibre.group().owner() == &worker->set()) [[likely]] {
    worker->push(fibre);
  } else {
    wake_elsewhere(fibre);
  }
}

// Gives a new owner to fibres whose `run` has returned (adoption.cc), and empties the list. They
// become active in the calling thread's scheduler; or, if it has none or they are to go `apart`, in
// a new one.
void adopt_orphans(FibreList& orphans, bool apart) noexcept;

// Makes the calling thread's `worker` the owner of `fibre`, if its `run` has returned.
void adopt_if_orphan(Worker& worker, Fibre& fibre) noexcept;

// Has `chore` done by a new scheduler, on a thread of its own.
void do_apart(std::unique_ptr<Chore> chore) noexcept;

// While this lives, the orphans (fibres whose `run` has returned) that the calling thread wakes go
// to a thread of their own. It is for a pass, whose thread has nothing to do with them and must not
// be held up or failed by their code.
class AdoptApart {
 public:
  explicit AdoptApart(bool apart) noexcept;
  ~AdoptApart();
  AdoptApart(const AdoptApart&) = delete;
  AdoptApart& operator=(const AdoptApart&) = delete;

 private:
  bool before_;
};

// The fibres, in the whole process, that the collector has condemned and nobody has yet destroyed.
void count_condemned(std::int64_t change) noexcept;
std::int64_t condemned_fibres() noexcept;

}  // namespace weft::internal
