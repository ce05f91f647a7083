// Finding which file has each generation of a log, and which generations are new.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "runtime/flow/files/generation.h"

namespace weft::connectors {

struct SurveyTerms {
  bool is_recent;  // The last survey was so lately that there can have been only one rotation.
  // A rotation takes several steps, and between them a file may seem to be missing. Unless this is
  // set, a survey that finds that changes nothing.
  bool accepts_gaps;
};

struct Findings {
  bool has_rotated = false;
  std::vector<Gap> gaps = {};
};

// Brings `state` up to date; or leaves it and gives nothing, if the files are changing. It blocks.
std::optional<Findings> survey(const std::string& log, LogState& state, SurveyTerms terms);

}  // namespace weft::connectors
