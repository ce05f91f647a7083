#include "weft/core/errors.h"

#include <new>

#include "runtime/core/unshared.h"
#include "weft/core/internal/endpoint.h"
#include "weft/core/internal/operation.h"

namespace weft::internal {

void throw_usage_error(const char* message) { throw UsageError(message); }

void throw_empty_endpoint(Side side) {
  throw UsageError(std::string("weft: ") + (side == kRead ? "read from" : "write to") +
                   " an empty endpoint: it was default-constructed, moved from or reset");
}

void throw_peer_threw() {
  throw std::runtime_error(
      "weft: the value did not cross the channel: moving it threw an exception on the other side");
}

absl::Status to_status(const std::exception_ptr& error) {
  try {
    std::rethrow_exception(error);
  } catch (const StatusError& e) {
    return e.status().ok() ? absl::UnknownError("weft: a StatusError carried OK")
                           : unshared(e.status());
  } catch (const UsageError& e) {
    return absl::FailedPreconditionError(e.what());
  } catch (const std::invalid_argument& e) {
    return absl::InvalidArgumentError(e.what());
  } catch (const std::bad_alloc& e) {
    return absl::ResourceExhaustedError(e.what());
  } catch (const std::exception& e) {
    return absl::UnknownError(e.what());
  } catch (...) {
    return absl::UnknownError("weft: a fibre threw something that is not a std::exception");
  }
}

}  // namespace weft::internal
