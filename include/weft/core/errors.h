// The exceptions that Weft throws, and how an uncaught exception becomes a status.
//
//   UsageError, std::invalid_argument   FailedPrecondition, InvalidArgument
//   StatusError                         the status that it carries
//   std::bad_alloc                      ResourceExhausted
//   anything else                       Unknown, with what() as the message
#pragma once

#include <exception>
#include <stdexcept>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "weft/core/internal/config.h"

namespace weft {

// The program broke a rule of the interface. The message says which, and how to mend it.
class UsageError : public std::logic_error {
 public:
  using std::logic_error::logic_error;
};

// Throw this from a fibre to make its scope, `run` or pool return `status`.
class StatusError : public std::runtime_error {
 public:
  explicit StatusError(absl::Status status)
      : std::runtime_error(status.ToString()), status_(std::move(status)) {}

  // The status that it carries.
  const absl::Status& status() const noexcept { return status_; }

 private:
  absl::Status status_;
};

namespace internal {

[[noreturn]] void throw_usage_error(const char* message);

// Never OK.
absl::Status to_status(const std::exception_ptr& error) noexcept;

}  // namespace internal
}  // namespace weft
