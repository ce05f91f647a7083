// The subcommands of `weft`. Each gives its exit code, or throws `weft::StatusError` for code 2.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "weft/core/errors.h"
#include "weft/text/abnf.h"
#include "weft/text/compile.h"

namespace weft::tool {

enum class Format : std::uint8_t { kInput, kJson, kTree, kDot };

// For `parse` too, which has a `format` for its trees.
struct MatchOptions {
  text::Alphabet alphabet() const {
    return bytes ? text::Alphabet::kBytes : text::Alphabet::kCodePoints;
  }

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
  bool ambiguity = false;
  Format format = Format::kInput;
  text::Budget budget;
};

int match(MatchOptions options);

struct CheckOptions {
  std::vector<std::string> grammars;
  std::string rule;
  std::vector<std::string> samples;
  bool strict = false;
};

int check(const CheckOptions& options);

struct GenerateOptions {
  std::vector<std::string> grammars;
  std::string rule;
  std::uint64_t seed = 0;
  std::uint64_t count = 0;  // 0 is as many as cover the grammar.
  std::size_t max_size = 200;
  bool bytes = false;
  bool json = false;
};

int generate(const GenerateOptions& options);

// Whether the user wrote it: not a core rule, or a part that was made of a deep expression.
inline bool is_written(const text::Rule& rule) {
  return !rule.place.starts_with("core rules:") && rule.name.find('.') == std::string::npos;
}

struct StateOptions {
  std::string folder;
  std::optional<std::string> dump;  // The name of an operator.
};

int state(const StateOptions& options);
int savepoint(const std::string& folder, const std::string& to);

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
