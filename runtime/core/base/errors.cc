#include "weft/core/errors.h"

#include <new>

#include "runtime/core/base/unshared.h"

namespace weft::internal {

void throw_usage_error(const char* message) { throw UsageError(message); }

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
