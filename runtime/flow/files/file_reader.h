// The reader of one path: a file, a log that is followed, or a pipe.
#pragma once

#include <memory>
#include <string>

#include "runtime/flow/files/reading.h"

namespace weft::connectors {

std::unique_ptr<flow::SourceReader<TextPiece>> file_reader(std::string path, Reading reading);

}  // namespace weft::connectors
