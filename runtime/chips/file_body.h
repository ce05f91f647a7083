// Chips that use an open file.
#pragma once

#include <span>
#include <string>
#include <utility>

#include "runtime/io/file_use.h"
#include "weft/chips/internal/recipe.h"

namespace weft::internal {

// It claims the file before any chip beside it runs.
class FileBody final : public Body {
 public:
  FileBody(RecipePtr plain, FileUse file_use)
      : use(std::move(file_use)), plain_(std::move(plain)) {}

  Task<> start(std::span<AnyEndpoint> pins, bool last) override;

  const FileUse use;

 private:
  const RecipePtr plain_;
};

}  // namespace weft::internal
