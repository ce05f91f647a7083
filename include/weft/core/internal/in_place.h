// The tag for making an `absl::StatusOr`'s value in place. An older Abseil may need its own, which
// a newer one deprecates.
#pragma once

#include <utility>

#include "absl/status/statusor.h"
#include "weft/core/internal/config.h"

namespace weft::internal {

#if defined(ABSL_LTS_RELEASE_VERSION) && ABSL_LTS_RELEASE_VERSION < 20250500
inline constexpr const auto& kInPlace = absl::in_place;
#else
inline constexpr const auto& kInPlace = std::in_place;
#endif

}  // namespace weft::internal
