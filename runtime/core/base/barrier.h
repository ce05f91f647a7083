// A memory barrier that one thread makes all the others pass (membarrier(2)). It lets a lock be
// biased: its usual holder needs no atomic instruction, and anyone else pays for both.
#pragma once

namespace weft::internal {

// The first call in a process that has other threads can take milliseconds.
void prepare_process_barrier() noexcept;

// False until it is prepared, and where the kernel refuses it. Bias no lock then.
bool has_process_barrier() noexcept;

// On return, each other thread has passed a full barrier at some point since the call began.
void process_barrier() noexcept;

}  // namespace weft::internal
