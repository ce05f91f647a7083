// One round of a connector's check: a job that is run to its end, through upsets.
#pragma once

#include <functional>
#include <random>
#include <string>

#include "weft/flow/connector/checks.h"

namespace weft::internal {

struct Trial {
  std::function<flow::Job()> make_job;
  // After each run: what is wrong with the output, or nothing.
  std::function<std::string(bool has_finished)> fault;
  // If it is null the checkpoints are in memory.
  std::function<std::unique_ptr<flow::PieceStore>()> make_store = nullptr;
  bool goes_back = false;
};

absl::Status run_trial(const Trial& trial, std::mt19937_64& random);

}  // namespace weft::internal
