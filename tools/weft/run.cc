// weft run.
#include "tools/weft/commands.h"
#include "weft/plugin/loader.h"
#include "weft/weft.h"

namespace weft::tool {
namespace {

// PLUGIN[@CHIP][:SETUP].
Transducer<std::string, std::string> load_stage(const std::string& stage) {
  const std::size_t colon = stage.find(':');
  const std::string target = stage.substr(0, colon);
  const std::size_t at = target.find('@', target.rfind('/') + 1);
  const plugin::Library library = value_of(plugin::Library::load(target.substr(0, at)));
  const plugin::Instance instance =
      value_of(library.create(colon == std::string::npos ? "" : stage.substr(colon + 1)));
  return value_of(instance.chip<Transducer<std::string, std::string>>(
      at == std::string::npos ? "" : target.substr(at + 1)));
}

}  // namespace

int run_stages(const std::vector<std::string>& stages, int threads) {
  Source<std::string> lines = chips::read_lines(value_of(io::standard_input()), {.decode = true});
  for (const std::string& stage : stages) lines = std::move(lines) | load_stage(stage);
  Pool pool({.threads = threads});
  pool.spawn(std::move(lines) | chips::write_lines(value_of(io::standard_output())));
  const absl::Status status = pool.wait();
  if (!status.ok() && !reader_has_gone(status)) throw StatusError(status);
  return 0;
}

}  // namespace weft::tool
