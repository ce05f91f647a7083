#include "runtime/flow/claims.h"

#include <sys/stat.h>

#include <algorithm>
#include <filesystem>
#include <iterator>
#include <mutex>
#include <set>
#include <stdexcept>

#include "runtime/chips/netlist.h"
#include "runtime/core/base/sync.h"
#include "runtime/flow/disk.h"
#include "runtime/flow/ends.h"

namespace weft::internal {
namespace {

struct Claimed {
  std::mutex mutex;
  std::set<std::string> names;
};

// Where the file is or will be, and its inode if it has one.
std::vector<std::string> true_names(const std::string& path) {
  namespace fs = std::filesystem;
  constexpr int kMostLinks = 40;
  if (is_special(path)) return {};
  std::error_code error;
  fs::path place = fs::absolute(path, error);
  for (int links = 0; links < kMostLinks && fs::is_symlink(place, error); ++links) {
    place = place.parent_path() / fs::read_symlink(place, error);
  }
  const fs::path resolved = fs::weakly_canonical(place, error);
  std::vector<std::string> names = {error ? path : resolved.string()};
  if (struct stat status{}; stat(path.c_str(), &status) == 0) names.push_back(inode_of(status));
  return names;
}

[[noreturn]] void refuse_second_writer(const std::string& path) {
  throw std::invalid_argument(
      "weft: two sinks would write " + path +
      " at once, and each would destroy the other's lines. Merge their flows into one "
      "write_lines, or give each a file of its own");
}

void refuse_any_of(const std::vector<InputFile>& inputs, const std::vector<std::string>& outputs) {
  std::set<std::string> written;
  for (const std::string& path : outputs) {
    for (std::string& name : true_names(path)) {
      if (!written.insert(std::move(name)).second) refuse_second_writer(path);
    }
  }
  for (const auto& [name, inode] : inputs) {
    const std::vector<std::string> names =
        inode.empty() ? true_names(name == "-" ? "/dev/stdin" : name) : std::vector{inode};
    if (std::ranges::any_of(names, [&](const auto& it) { return written.contains(it); })) {
      throw std::invalid_argument(
          "weft: write_lines would empty " + (name == "-" ? "the file on standard input" : name) +
          ", which the same job reads, or another that is running. Write to another file");
    }
  }
}

}  // namespace

FileClaim::FileClaim(const std::string& path) : names_(true_names(path)) {
  refuse_any_of(ReadingClaim::all(), {path});
  Claimed& all = immortal<Claimed>();
  const std::lock_guard hold(all.mutex);
  if (std::ranges::any_of(names_, [&](const auto& name) { return all.names.contains(name); })) {
    refuse_second_writer(path);
  }
  all.names.insert(names_.begin(), names_.end());
}

FileClaim::~FileClaim() {
  Claimed& all = immortal<Claimed>();
  const std::lock_guard hold(all.mutex);
  for (const std::string& name : names_) all.names.erase(name);
}

std::vector<InputFile> files_read_by(const SourceOperator& source) {
  std::vector<InputFile> files;
  if (!source.path.empty()) files.push_back({source.path});
  for (const ReadingBody* body : bodies_in<ReadingBody>(source.chip)) files.push_back(body->file);
  return files;
}

Task<> refuse_shared_files(const Outline& outline) {
  std::vector<InputFile> inputs;
  std::vector<std::string> outputs;
  for (const Outline::Entry& entry : outline.entries) {
    if (const auto* source = entry.op().as<SourceOperator>()) {
      std::ranges::move(files_read_by(*source), std::back_inserter(inputs));
    } else if (const auto* sink = entry.op().as<SinkOperator>()) {
      for (const WriterBody* body : bodies_in<WriterBody>(sink->chip)) {
        if (!body->path.empty()) outputs.push_back(body->path);
      }
    }
  }
  if (outputs.empty() || inputs.size() + outputs.size() == 1) co_return;
  co_await on_disk([&] { refuse_any_of(inputs, outputs); }, "compare a job's files");
}

}  // namespace weft::internal
