// Logical stacks: the chain of frames that await each other, in words.
#pragma once

#include <exception>
#include <source_location>
#include <span>
#include <string>
#include <vector>

#include "runtime/core/base/failure.h"
#include "runtime/core/scheduler/fibre.h"

namespace weft::internal {

inline constexpr std::size_t kDeepestStack = 32;

bool is_wefts(const std::source_location& site);

// Adds where each frame from `top` down is waiting, until `sites` has more than `kDeepestStack`.
void add_sites(const Frame* top, std::vector<std::source_location>& sites);

// A line for each, innermost first. Weft's own functions are left out, unless there are no others.
std::string stack_text(std::span<const std::source_location> sites, const char* indent);

// The stack of the exception that is passing up a fibre, taken before its frames are destroyed.
class Trail {
 public:
  bool empty() const noexcept { return exception_ == nullptr; }

  // `exception` has escaped the top frame of `fibre`.
  void note(const std::exception_ptr& exception, const Fibre& fibre) noexcept;
  // It failed a scope with `cause`, and is to be thrown again in the parent.
  void resume(const std::exception_ptr& exception, const Failure& cause) noexcept;

  Failure failure_of(const std::exception_ptr& exception) const noexcept;
  void clear() noexcept;

 private:
  std::exception_ptr exception_;
  std::string text_;
};

}  // namespace weft::internal
