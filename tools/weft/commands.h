// The subcommands of `weft`. Each gives its exit code, or throws `weft::StatusError` for code 2.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "weft/core/errors.h"

namespace weft::tool {

struct MatchOptions {
  std::vector<std::string> grammars;
  std::string rule;
  std::vector<std::string> files;
  std::vector<std::string> captures;
  int threads = 0;
  bool invert = false;
  bool count = false;
  bool list = false;
  bool numbers = false;
  bool quiet = false;
  bool whole = false;
  bool bytes = false;
  bool explain = false;
};

int match(MatchOptions options);

struct CheckOptions {
  std::vector<std::string> grammars;
  std::string rule;
  bool strict = false;
};

int check(const CheckOptions& options);

int run_stages(const std::vector<std::string>& stages, int threads);

template <typename T>
T value_of(absl::StatusOr<T> result) {
  if (!result.ok()) throw StatusError(result.status());
  return *std::move(result);
}

// Whether output failed only because its reader, such as `head`, has gone.
inline bool reader_has_gone(const absl::Status& status) {
  return absl::IsUnavailable(status) &&
         status.message().find("standard output") != absl::string_view::npos;
}

}  // namespace weft::tool
