// The files that chips and flows are reading, so that `flow::write_lines` can refuse to empty one.
#pragma once

#include <sys/stat.h>

#include <list>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "weft/chips/internal/recipe.h"

namespace weft::internal {

struct InputFile {
  std::string name;        // Its path, unless it has
  std::string inode = {};  // this, as one that is already open does.
};

inline std::string inode_of(const struct stat& status) {
  return std::to_string(status.st_dev) + ':' + std::to_string(status.st_ino);
}

// While it lives, these files are being read to their ends.
class ReadingClaim {
 public:
  explicit ReadingClaim(std::vector<InputFile> files);
  ~ReadingClaim();
  ReadingClaim(const ReadingClaim&) = delete;
  ReadingClaim& operator=(const ReadingClaim&) = delete;

  // Those of every claim in the process.
  static std::vector<InputFile> all();

 private:
  std::list<std::vector<InputFile>>::iterator entry_;
};

// The body of a source that reads an open file. It claims that before any chip beside it runs.
class ReadingBody final : public Body {
 public:
  ReadingBody(RecipePtr plain, InputFile input)
      : file(std::move(input)), plain_(std::move(plain)) {}

  Task<> start(std::span<AnyEndpoint> pins, bool last) override;

  const InputFile file;

 private:
  const RecipePtr plain_;
};

}  // namespace weft::internal
