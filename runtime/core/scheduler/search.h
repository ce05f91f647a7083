// What a worker does when it has run out of fibres.
#pragma once

namespace weft::internal {

class Worker;

// Steals, spins for a moment, and sleeps. Returns when there may be something for the worker to do,
// or it has been dismissed.
void search(Worker& worker);

// Runs fibres, on the calling thread, until the worker is dismissed.
void serve(Worker& worker);

}  // namespace weft::internal
