// A checkpoint's contents, and its bytes. docs/checkpoint-format.md describes those.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "weft/flow/internal/archive.h"

namespace weft::internal {

// Whose a part of the state is.
struct Slot {
  enum class Role : std::uint8_t { kStage, kHolder, kMerge, kSource, kSink };

  auto operator<=>(const Slot&) const = default;

  std::uint32_t entry = 0;  // In the outline.
  Role role = Role::kStage;
};

struct StatePart {
  template <typename A>
  void serialize(A& archive) {
    archive(slot.entry, slot.role, bytes);
  }

  Slot slot;
  std::string bytes;
};

struct Image {
  std::string job;
  std::vector<std::string> description;
  bool finished = false;
  std::vector<StatePart> parts = {};
  std::uint32_t format = kCheckpointFormat;  // That its parts are in.
  std::uint64_t first_batch = 0;             // Only format 1 has it, for the release that wrote it.
};

std::string encode(const Image& image);

// DataLoss if it is damaged, and FailedPrecondition if it is whole but of a later format.
absl::StatusOr<Image> decode(std::string_view bytes);

}  // namespace weft::internal
