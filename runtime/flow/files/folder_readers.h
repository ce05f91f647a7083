// The reader of a folder or pattern. Each of its files is a partition.
#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "runtime/flow/files/reading.h"

namespace weft::connectors {

std::unique_ptr<flow::PartitionedReader<TextPiece>> folder_reader(std::string address,
                                                                  Reading reading);

// Those of which it had read anything, by its own position.
std::vector<Listed> files_read_from_folder(std::string_view position);

// A position begins with whether the files are rotated logs. This checks that, and gives the rest.
std::string_view after_kind(std::string_view position, const std::string& address, bool rotated);

// The first two again, for such logs. The second is given the rest of the position.
std::unique_ptr<flow::PartitionedReader<TextPiece>> logs_reader(std::string address,
                                                                Reading reading);
std::vector<Listed> logs_in(std::string_view position);

}  // namespace weft::connectors
