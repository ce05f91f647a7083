// Which files a folder or a pattern stands for: all that are in it or match it, and all in the
// folders among those; but none whose name begins with a dot, unless the pattern's does.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "runtime/flow/files/rotations.h"

namespace weft::connectors {

// Whether it is a folder, ends in a slash, or has `*` or `?` and is not the name of a file.
bool names_many_files(const std::string& path);

// It is the same whether or not a folder's path ends in a slash.
std::string as_folder_address(const std::string& path);

// In the order of their paths. It blocks, and throws if the part before any `*` or `?` is missing.
std::vector<Listed> list_files(const std::string& address);

// The first of the paths at which a file would be one of them. It lists them too.
std::optional<std::string> first_covered(const std::string& address,
                                         const std::vector<std::string>& paths);

}  // namespace weft::connectors
