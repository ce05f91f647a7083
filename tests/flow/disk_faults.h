// Makes a chosen file operation fail. The program must be linked with --wrap for each of them.
#pragma once

#include <string>

namespace weft::test {

// The one after `count` more gives ENOSPC. A write is torn first.
void fail_disk_after(int count);
bool disk_has_failed();

// Stops that, and gives the name of the operation that failed, or nothing if none was reached.
std::string mend_disk();

}  // namespace weft::test
