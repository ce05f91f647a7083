// Why a group was cancelled, or a stream ended early: a status that threads can share.
//
// Nothing here throws, since it is used while memory runs out. A status then loses its message.
#pragma once

#include <atomic>
#include <cstdint>
#include <exception>
#include <source_location>
#include <string>
#include <utility>

#include "absl/status/status.h"

namespace weft::internal {

// A counted reference, which is empty for no failure.
class Failure {
 public:
  enum class Kind : std::uint8_t {
    kError,   // An exception or a cancellation.
    kGiven,   // From `Out::fail`.
    kLockUp,  // The collector's doing.
  };

  Failure() = default;
  Failure(Kind kind, const absl::Status& status) noexcept;
  Failure(absl::StatusCode code, const char* message) noexcept;
  explicit Failure(const std::exception_ptr& exception) noexcept;

  // The collector has reclaimed the fibre that was spawned at `site`. It costs no text until asked.
  static Failure reclaimed(std::source_location site) noexcept;
  static Failure out_of_memory() noexcept;
  static Failure unknown_exception() noexcept {
    return {absl::StatusCode::kUnknown, "weft: an exception destroyed an endpoint of this channel"};
  }

  Failure(const Failure& other) noexcept : record_(other.record_) {
    if (record_ != nullptr) record_->references.fetch_add(1, std::memory_order_relaxed);
  }
  Failure(Failure&& other) noexcept : record_(std::exchange(other.record_, nullptr)) {}
  Failure& operator=(Failure other) noexcept {
    std::swap(record_, other.record_);
    return *this;
  }
  ~Failure() {
    if (record_ != nullptr) release();
  }

  explicit operator bool() const noexcept { return record_ != nullptr; }
  bool is(Kind kind) const noexcept { return record_ != nullptr && record_->kind == kind; }

  // What a writer says with `Out::fail` has no other way to be heard, so it replaces any other.
  bool outranks(const Failure& other) const noexcept {
    return is(Kind::kGiven) && !other.is(Kind::kGiven);
  }

  // OK if it is empty.
  absl::Status status() const noexcept;

  // A reader has come to the end that this made, on the channel made at `site`. If it is kGiven,
  // only `status` can tell anyone of it, so it warns if it goes without that having been called.
  void note_met(const std::source_location& site) const noexcept;

  // True for the first caller, who is to tell the user.
  bool claim_report() const noexcept { return !record_->reported.exchange(true); }

 private:
  struct Record {
    std::atomic<std::int64_t> references = 1;
    Kind kind = Kind::kError;
    std::atomic<bool> reported = false;
    std::atomic<bool> met = false;
    absl::Status status;
    std::source_location site;
  };

  void release() noexcept;

  Record* record_ = nullptr;
};

absl::Status make_status(absl::StatusCode code, const char* message) noexcept;

// "file:line".
std::string place(const std::source_location& site);

enum class Warning : std::uint8_t {
  kLockUp,
  kLeftWaiting,
  kMisjudged,
  kCalledLambda,
  kBorrowedText,
  kDropped,
  kDroppedError,
  kDroppedValue,
  kUndelivered,
  kUnorderedKeys,
  kUnheard,
};

// True the first time that it is asked of this `topic` and `site`.
bool first_warning(Warning topic, const std::source_location& site) noexcept;
// Writes a line to standard error.
void warn(absl::string_view line) noexcept;

}  // namespace weft::internal
