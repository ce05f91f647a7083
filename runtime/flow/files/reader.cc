#include "runtime/flow/files/reader.h"

#include <stdexcept>

#include "runtime/flow/files/file_reader.h"
#include "runtime/flow/files/folder.h"
#include "runtime/flow/files/folder_readers.h"
#include "weft/flow/connector/source.h"
#include "weft/flow/values.h"

namespace weft::connectors {
namespace {

Flow<TextPiece> pieces_of(const std::string& path, const Reading& reading) {
  const flow::ReadOptions& options = reading.options;
  flow::SourceOptions source = {.kind = "weft/file",
                                .address = path,
                                .terms = options.follow ? "follow" : "to the end",
                                .stop_token = options.stop_token,
                                .in_order = !options.rotated};
  if (!names_many_files(path)) {
    return flow::read_from<TextPiece>(source, [=] { return file_reader(path, reading); });
  }
  if (options.from_byte > 0) {
    throw std::invalid_argument("weft: from_byte is for one file, and " + path +
                                " is a folder or a pattern");
  }
  if (path.find("**") != path.npos) {
    throw std::invalid_argument(
        "weft: a pattern may not have \"**\". A folder stands for its files at any "
        "depth, and \"*\" for a part of one name: " +
        path);
  }
  source.kind = "weft/folder";
  source.address = as_folder_address(path);
  return flow::read_partitions<TextPiece>(
      source, [address = source.address, reading] { return folder_reader(address, reading); });
}

}  // namespace

Flow<TextPiece> read_pieces(const std::vector<std::string>& paths, const flow::ReadOptions& options,
                            const std::shared_ptr<const Framer>& framer) {
  if (paths.empty()) throw UsageError("weft: read_lines, read_json or read_csv was given no paths");
  if ((options.from_byte > 0 ? 1 : 0) + (options.from_time ? 1 : 0) + (options.from_end ? 1 : 0) >
      1) {
    throw std::invalid_argument(
        "weft: a reader takes only one of from_byte, from_time and from_end");
  }
  if (options.rotated && !options.follow) {
    throw std::invalid_argument("weft: the option `rotated` is for logs that are followed");
  }
  std::vector<Flow<TextPiece>> inputs;
  inputs.reserve(paths.size());
  const Reading reading = {options, framer, std::make_shared<Spares>()};
  for (const std::string& path : paths) inputs.push_back(pieces_of(path, reading));
  return flow::merge(inputs);
}

}  // namespace weft::connectors
