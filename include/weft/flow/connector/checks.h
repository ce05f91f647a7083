// Checks to run on a connector of your own, from a test. They block, so do not call them in a
// fibre.
//
// Each *round* runs a job to its end, on changing numbers of workers and with batches of changing
// sizes. On the way it is cancelled, suspended, and failed just before and just after a checkpoint
// is stored. Those stand for crashes, but they run destructors, so kill a real process too.
//
// A check gives OK, or else says what was lost or repeated, and after which runs.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "weft/flow/connector/store.h"

namespace weft::flow {

// For the checks.
struct CheckOptions {
  // Called before each round: it empties the output or store, or puts the input back.
  std::function<void()> reset = nullptr;

  int rounds = 20;         // At least 1.
  std::uint64_t seed = 1;  // It chooses what happens, though not just when.

  // Whether to lose the latest checkpoint now and then, as damage would. The job then has to give
  // the right answer, or fail with DataLoss or FailedPrecondition.
  bool goes_back = true;
};

// `make` gives the source, mapped to a text for each value, for each run. It must end, and give
// each of the `expected` just once, in any order.
absl::Status check_source(const std::function<Flow<std::string>()>& make,
                          std::vector<std::string> expected, const CheckOptions& options = {});

// `make` pipes some numbers into the sink, as whatever values it takes, for each run. `stored`
// gives the numbers of those that a reader of the output would see, in order. After any run, they
// must count up from zero; and at the end, be all.
absl::Status check_sink(const std::function<Job(Flow<std::int64_t>)>& make,
                        const std::function<std::vector<std::int64_t>()>& stored,
                        const CheckOptions& options = {});

// Tries each rule of a `PieceStore`, with several objects at once, and then keeps a job's
// checkpoints in it. It needs a `reset`.
absl::Status check_store(const std::function<std::unique_ptr<PieceStore>()>& make,
                         const CheckOptions& options);

}  // namespace weft::flow
