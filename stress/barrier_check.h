// Biased locks are safe only if `process_barrier` works. If it did not, they would fail too seldom
// for any stress to show, so this tests the barrier itself.
#pragma once

namespace stress {

// Ends the program if two threads each miss the other's store. It takes up to half a second.
void check_process_barrier();

}  // namespace stress
