#include "runtime/core/base/failure.h"

#include <cstdio>
#include <iostream>
#include <mutex>
#include <new>
#include <set>
#include <string_view>
#include <tuple>

#include "absl/strings/cord.h"
#include "runtime/core/base/memory.h"
#include "runtime/core/base/process.h"
#include "runtime/core/base/races.h"
#include "weft/core/errors.h"

namespace weft::internal {
namespace {

// Copies of a status share a count of references, which the system's Abseil changes where
// ThreadSanitizer cannot see. So a status that Weft keeps, or gives out, shares nothing.
absl::Status unshared(const absl::Status& status) noexcept {
  try {
    absl::Status copy(status.code(), status.message());
    status.ForEachPayload([&](absl::string_view type, const absl::Cord& payload) {
      const std::string bytes(payload);
      copy.SetPayload(type, absl::Cord(absl::string_view(bytes)));
    });
    return copy;
  } catch (const std::bad_alloc&) {
    return {status.code(), ""};
  }
}

struct Warnings {
  // Guarded by `process_lock()`.
  std::set<std::tuple<Warning, std::string_view, std::uint_least32_t, std::uint_least32_t>> given;
};

}  // namespace

absl::Status make_status(absl::StatusCode code, const char* message) noexcept {
  try {
    return {code, message};
  } catch (const std::bad_alloc&) {
    return {code, ""};
  }
}

absl::Status to_status(const std::exception_ptr& error) noexcept {
  using enum absl::StatusCode;
  try {
    std::rethrow_exception(error);
  } catch (const StatusError& e) {
    return e.status().ok() ? make_status(kUnknown, "weft: a StatusError carried OK")
                           : unshared(e.status());
  } catch (const UsageError& e) {
    return make_status(kFailedPrecondition, e.what());
  } catch (const std::invalid_argument& e) {
    return make_status(kInvalidArgument, e.what());
  } catch (const std::bad_alloc& e) {
    return make_status(kResourceExhausted, e.what());
  } catch (const std::exception& e) {
    return make_status(kUnknown, e.what());
  } catch (...) {
    return make_status(kUnknown, "weft: a fibre threw something that is not a std::exception");
  }
}

void throw_usage_error(const char* message) { throw UsageError(message); }

Failure::Failure(Kind kind, const absl::Status& status) noexcept : record_(try_new<Record>()) {
  if (record_ == nullptr) {
    *this = out_of_memory();
    return;
  }
  record_->kind = kind;
  record_->status = unshared(status);
}

Failure::Failure(absl::StatusCode code, const char* message) noexcept
    : Failure(Kind::kError, make_status(code, message)) {}

Failure::Failure(const std::exception_ptr& exception) noexcept
    : Failure(Kind::kError, to_status(exception)) {}

Failure Failure::reclaimed(std::source_location site) noexcept {
  Failure failure;
  failure.record_ = try_new<Record>();
  if (failure.record_ == nullptr) return out_of_memory();
  failure.record_->kind = Kind::kLockUp;
  failure.record_->site = site;
  return failure;
}

Failure Failure::out_of_memory() noexcept {
  struct Permanent : Record {
    Permanent() { status = absl::ResourceExhaustedError(""); }
  };
  Failure failure;
  failure.record_ = &immortal<Permanent>();
  ++failure.record_->references;
  return failure;
}

absl::Status Failure::status() const noexcept {
  if (record_ == nullptr) return absl::OkStatus();
  if (record_->kind == Kind::kGiven) record_->reported.store(true, std::memory_order_relaxed);
  if (absl::IsResourceExhausted(record_->status) && record_->status.message().empty()) {
    return make_status(absl::StatusCode::kResourceExhausted, "weft: out of memory");
  }
  if (!record_->status.ok()) return unshared(record_->status);
  try {
    return absl::AbortedError(
        "weft: lock-up: a stream was cut short, because the fibre spawned at " +
        place(record_->site) +
        " could never run again and was reclaimed. Run with .strict = true to learn what it waited "
        "for");
  } catch (const std::bad_alloc&) {
    return absl::AbortedError("");
  }
}

void Failure::note_met(const std::source_location& site) const noexcept {
  const Unseen unseen;
  if (is(Kind::kGiven) && !record_->met.exchange(true)) record_->site = site;
}

void Failure::release() noexcept {
  const Unseen unseen;
  if (record_->references.fetch_sub(1, std::memory_order_acq_rel) != 1) return;
  if (record_->met && !record_->reported && first_warning(Warning::kUnheard, record_->site)) {
    try {
      warn("weft: the channel made at " + place(record_->site) + " was failed with " +
           record_->status.ToString() +
           ". Its reader came to that end, but nobody asked why, so a part may have been taken for "
           "the whole. Call in.status() after the end, and give a relay its Out by value");
    } catch (const std::bad_alloc&) {
      warn("weft: a stream was failed, and nobody asked why it had ended");
    }
  }
  delete_object(record_);
}

std::string place(const std::source_location& site) {
  if (site.line() == 0) return "an unknown place";
  return std::string(site.file_name()) + ":" + std::to_string(site.line());
}

bool first_warning(Warning topic, const std::source_location& site) noexcept {
  try {
    const std::lock_guard hold(process_lock());
    return immortal<Warnings>()
        .given.insert({topic, site.file_name(), site.line(), site.column()})
        .second;
  } catch (const std::bad_alloc&) {
    return true;
  }
}

void warn(absl::string_view line) noexcept {
  // In one piece, so that the lines of several threads do not mix.
  try {
    std::cerr << std::string(line) + '\n';
  } catch (const std::exception&) {
    std::fprintf(stderr, "%.*s\n", static_cast<int>(line.size()), line.data());
  }
}

}  // namespace weft::internal
