// Copies of a status share a count of references, which the system's Abseil changes where
// ThreadSanitizer cannot see. So a status that Weft keeps, or gives out, shares nothing.
#pragma once

#include <string>

#include "absl/status/status.h"
#include "absl/strings/cord.h"

namespace weft::internal {

inline absl::Status unshared(const absl::Status& status) {
  absl::Status copy(status.code(), status.message());
  status.ForEachPayload([&](absl::string_view type, const absl::Cord& payload) {
    const std::string bytes(payload);
    copy.SetPayload(type, absl::Cord(absl::string_view(bytes)));
  });
  return copy;
}

}  // namespace weft::internal
