// walk FOLDER [COUNT]
//
// Prints the paths under a folder, or the first COUNT of them. The C library's nftw does the
// walking, and is held back at each path until the pipeline wants it.
#include <ftw.h>

#include <cerrno>
#include <cstdint>
#include <cstdlib>
#include <iostream>
#include <string>

#include "weft/routines/stackful.h"
#include "weft/weft.h"

namespace {

// nftw passes no pointer of ours to its callback. A `thread_local` would not follow the fibre to
// another thread, but a coroutine's user data does.
int visit(const char* path, const struct stat* /*status*/, int /*type*/, FTW* /*place*/) {
  const auto& emit =
      std::any_cast<weft::Emit<std::string>&>(weft::Coroutine::current().user_data());
  return emit.offer(path) ? 0
                          : 1;  // Returning lets nftw close its folders, as an exception would not.
}

weft::Source<std::string> walk(std::string folder) {
  return weft::chips::from_callbacks<std::string>(
      [folder = std::move(folder)](weft::Emit<std::string>& emit) {
        weft::Coroutine::current().user_data() = emit;
        if (nftw(folder.c_str(), visit, 16, FTW_PHYS) < 0) {
          throw weft::StatusError(absl::ErrnoToStatus(errno, "cannot walk " + folder));
        }
      });
}

}  // namespace

int main(int argc, char** argv) {
  if (argc < 2) {
    std::cerr << "usage: walk FOLDER [COUNT]\n";
    return 2;
  }
  const std::int64_t count = argc > 2 ? std::max(0LL, std::atoll(argv[2])) : INT64_MAX;
  const absl::Status status = weft::sync_wait(
      walk(argv[1]) | weft::chips::take(count) |
      weft::chips::procedure([](const std::string& path) { std::cout << path << '\n'; }));
  if (!status.ok()) std::cerr << "walk: " << status.message() << '\n';
  return status.ok() ? 0 : 1;
}
