#include "runtime/core/scheduler/stack.h"

#include <algorithm>
#include <atomic>
#include <new>
#include <string_view>

#include "absl/strings/cord.h"
#include "runtime/core/base/process.h"
#include "runtime/core/scheduler/group.h"
#include "runtime/core/scheduler/names.h"
#include "weft/core/errors.h"
#include "weft/core/inspect.h"
#include "weft/core/internal/future.h"

namespace weft {
namespace internal {
namespace {

constexpr const char* kStackHeading = "\nweft: thrown in ";

std::atomic<bool>& stacks_wanted() noexcept {
  static std::atomic<bool> wanted = switched_on("WEFT_STACKS");
  return wanted;
}

// The qualified name, from a signature such as "Task<int> ns::f(int) [T = int]".
std::string_view short_name(std::string_view signature) {
  constexpr std::string_view kUnnamed = "(anonymous ";
  std::size_t start = 0;
  int depth = 0;
  for (std::size_t i = 0; i < signature.size(); ++i) {
    if (signature.substr(i).starts_with(kUnnamed)) {
      i = std::min(signature.find(')', i), signature.size() - 1);
    } else if (signature[i] == '<' || signature[i] == '>') {
      depth += signature[i] == '<' ? 1 : -1;
    } else if (depth == 0 && signature[i] == ' ') {
      start = i + 1;
    } else if (depth == 0 && signature[i] == '(') {
      return signature.substr(start, i - start);
    }
  }
  return signature;
}

}  // namespace

// Its sources are in runtime/LAYER/, and its headers in weft/LAYER/.
bool is_wefts(const std::source_location& site) {
  const std::string_view file = site.file_name();
  return short_name(site.function_name()).starts_with("weft") &&
         (file.find("runtime/") != std::string_view::npos ||
          (file.find("weft/") != std::string_view::npos && file.ends_with(".h")));
}

void add_sites(const Frame* top, std::vector<std::source_location>& sites) {
  for (; top != nullptr && sites.size() <= kDeepestStack; top = top->caller) {
    if (!top->is_branch) sites.push_back(top->awaiting);
  }
}

std::string stack_text(std::span<const std::source_location> sites, const char* indent) {
  const bool all = std::ranges::all_of(sites, is_wefts);
  std::string text;
  for (const std::source_location& site : sites.first(std::min(sites.size(), kDeepestStack))) {
    if (!all && is_wefts(site)) continue;
    const std::string_view signature = site.function_name();
    const bool lambda = signature.find("::operator()") != std::string_view::npos &&
                        signature.find("(anonymous class)") != std::string_view::npos;
    text.append(indent).append(lambda ? "in a lambda of " : "in ").append(short_name(signature));
    text.append(" at ").append(place(site)).push_back('\n');
  }
  if (sites.size() > kDeepestStack) text.append(indent).append("and more\n");
  return text;
}

void Trail::note(const std::exception_ptr& exception, const Fibre& fibre) noexcept {
  if (!stacks_wanted().load(std::memory_order_relaxed) || exception == exception_) return;
  clear();
  try {
    const Unseen unseen;
    // The fibres that wait for its scopes stand still.
    std::vector<std::source_location> sites;
    for (const Fibre* link = &fibre; link != nullptr && sites.size() <= kDeepestStack;
         link = link->group().parent()) {
      add_sites(link->top, sites);
    }
    text_ =
        kStackHeading + fibre_words(name_of(&fibre), fibre.site) + "\n" + stack_text(sites, "  ");
    text_.pop_back();
    exception_ = exception;
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): it goes without.
  }
}

void Trail::resume(const std::exception_ptr& exception, const Failure& cause) noexcept {
  if (!stacks_wanted().load(std::memory_order_relaxed)) return;
  clear();
  const absl::Status status = cause.status();
  const std::size_t start = status.message().find(kStackHeading);
  if (start == std::string_view::npos) return;
  try {
    text_ = std::string(status.message().substr(start));
    exception_ = exception;
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch)
  }
}

Failure Trail::failure_of(const std::exception_ptr& exception) const noexcept {
  if (exception != exception_) return Failure(exception);
  const absl::Status plain = to_status(exception);
  // A status that was thrown again keeps the stack of its origin.
  if (plain.message().find(kStackHeading) != std::string_view::npos) return Failure(exception);
  try {
    absl::Status status(plain.code(), std::string(plain.message()) + text_);
    plain.ForEachPayload([&](absl::string_view type, const absl::Cord& payload) {
      status.SetPayload(type, payload);
    });
    return {Failure::Kind::kError, status};
  } catch (const std::bad_alloc&) {
    return Failure(exception);
  }
}

void Trail::clear() noexcept {
  const Unseen unseen;
  const CountedRelease release;
  exception_ = nullptr;
  text_ = std::string();
}

}  // namespace internal

void add_stacks_to_statuses(bool on) { internal::stacks_wanted().store(on); }

}  // namespace weft
