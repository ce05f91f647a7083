// What including weft/weft.h costs a compiler, beside the other libraries' headers that it
// includes.
#include <cstdlib>
#include <filesystem>
#include <string>

#include "bench/harness.h"

namespace bench {
namespace {

std::string compiler() {
  const char* const chosen = std::getenv("CXX");
  return std::string(chosen != nullptr ? chosen : "clang++-19") + " -std=c++20 -Iinclude ";
}

// The checksum is the command's status.
Sample run_command(const std::string& command) {
  return timed([&] { return static_cast<std::uint64_t>(std::system(command.c_str())); });
}

Sample compile(const std::string& printer, const std::string& flags = "") {
  return run_command(printer + " | " + compiler() + flags + " -xc++ -c -o /dev/null -");
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  using namespace bench;
  std::string folder = std::filesystem::temp_directory_path() / "weft-XXXXXX";
  if (mkdtemp(folder.data()) == nullptr) return 1;
  const std::string weft = R"(echo '#include "weft/weft.h"')";
  const std::string others =
      R"(grep -Rh '^#include [<"]' include/weft/core include/weft/io include/weft/routines )"
      R"(include/weft/chips | grep -v '"weft/')";
  // Weft's interface cannot do without this one.
  const std::string status = R"(echo '#include "absl/status/statusor.h"')";
  // Both GCC and Clang look for all.h.gch beside a header that is given with -include.
  const std::string all = "'" + folder + "/all.h'";
  run_command(weft + " >" + all + " && " + compiler() + "-xc++-header " + all + " -o " + all +
              ".gch");
  const int code = run_all(argc, argv,
                           {{"include",
                             "ms",
                             1e6,
                             constant(0),
                             {{"weft.h", [&] { return compile(weft); }},
                              {"others", [&] { return compile(others); }},
                              {"statusor.h", [&] { return compile(status); }},
                              {"precompiled", [&] { return compile(weft, "-include " + all); }}},
                             {{.over = "weft.h", .under = "others", .at_most = 1.6},
                              {.over = "precompiled", .under = "weft.h", .at_most = 0.5}}}});
  std::filesystem::remove_all(folder);
  return code;
}
