// Checkpoints of format 1, which knew operators only by their places, and types by their shapes.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "runtime/flow/head.h"
#include "runtime/flow/outline.h"

namespace weft::internal {

struct Format1 {
  enum class Role : std::uint8_t { kStage, kHolder, kMerge, kSource, kSink };

  struct Part {
    static constexpr auto fields() {
      return flow::fields("entry", &Part::entry, "role", &Part::role, "bytes", &Part::bytes);
    }

    std::uint32_t entry = 0;  // In the outline.
    Role role = Role::kStage;
    std::string bytes;
  };

  // Throws FailedPrecondition unless the job is the very same. Otherwise it gives `today` the
  // positions and watermarks. What is left is for `Stage::load_format_1`.
  void resume(const Outline& outline, Head& today, const std::string& place) const;

  std::string job;
  std::vector<std::string> description;
  bool finished = false;
  std::vector<Part> parts;
};

absl::StatusOr<Format1> decode_format_1(std::string_view body);

}  // namespace weft::internal
