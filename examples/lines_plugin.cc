// A plugin with two chips for lines of text.
//
//   weft run 'liblines.so:> ' liblines.so@number
#include <atomic>
#include <cstdint>
#include <string>
#include <string_view>

#include "weft/plugin/plugin.h"
#include "weft/weft.h"

namespace {

class Lines {
 public:
  absl::Status setup(std::string_view prefix) {
    if (prefix.find('\n') != std::string_view::npos) {
      return absl::InvalidArgumentError("the prefix must be one line");
    }
    prefix_ = prefix;
    return absl::OkStatus();
  }

  void offer(weft::plugin::Catalogue& chips) {
    chips.add("prefix",
              weft::chips::function([this](const std::string& line) { return prefix_ + line; }));
    chips.add("number", weft::chip([this](weft::In<std::string> in,
                                          weft::Out<std::string> out) -> weft::Task<> {
                for (;;) {
                  const std::string line = co_await in.read();
                  co_await out.write(prefix_ + std::to_string(++count_) + " " + line);
                }
              }));
  }

 private:
  std::string prefix_;
  std::atomic<std::int64_t> count_ = 0;  // Over all the fibres of this instance.
};

}  // namespace

WEFT_PLUGIN(lines, Lines)
