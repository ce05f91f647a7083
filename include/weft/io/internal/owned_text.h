// Keeping a temporary string for as long as the task that writes it.
#pragma once

#include <concepts>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "weft/core/task.h"

namespace weft::internal {

// What a forwarding reference deduces for an rvalue.
template <typename T>
concept TemporaryString = std::same_as<T, std::string>;

template <typename Write>
Task<absl::Status> write_owned(std::string text, Write write) {
  co_return co_await write(std::string_view(text));
}

}  // namespace weft::internal
