#include "runtime/chips/reading.h"

#include <memory>
#include <mutex>

#include "runtime/core/base/sync.h"

namespace weft::internal {
namespace {

struct FilesBeingRead {
  std::mutex mutex;
  std::list<std::vector<InputFile>> claims;
};

Task<> keep_claim(std::unique_ptr<ReadingClaim> /*claim*/, Task<> reading) { co_await reading; }

}  // namespace

ReadingClaim::ReadingClaim(std::vector<InputFile> files) {
  FilesBeingRead& read = immortal<FilesBeingRead>();
  const std::lock_guard hold(read.mutex);
  entry_ = read.claims.insert(read.claims.end(), std::move(files));
}

ReadingClaim::~ReadingClaim() {
  FilesBeingRead& read = immortal<FilesBeingRead>();
  const std::lock_guard hold(read.mutex);
  read.claims.erase(entry_);
}

std::vector<InputFile> ReadingClaim::all() {
  FilesBeingRead& read = immortal<FilesBeingRead>();
  const std::lock_guard hold(read.mutex);
  std::vector<InputFile> files;
  for (const auto& claim : read.claims) files.insert(files.end(), claim.begin(), claim.end());
  return files;
}

Task<> ReadingBody::start(std::span<AnyEndpoint> pins, bool /*last*/) {
  return keep_claim(std::make_unique<ReadingClaim>(std::vector{file}), start_recipe(plain_, pins));
}

}  // namespace weft::internal
