// Records as lines of text. These throw `BadValue` for one that would not read back the same.
#pragma once

#include <string>
#include <vector>

#include "runtime/formats/csv.h"

namespace weft::internal {

std::string json_line(const Shape& shape, const void* record);

std::string csv_header(const std::vector<CsvColumn>& columns);
std::string csv_line(const std::vector<CsvColumn>& columns, const std::string& header,
                     const void* record);

}  // namespace weft::internal
