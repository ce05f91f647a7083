// Makes a chosen file operation fail. The program must be linked with --wrap for each of them.
#pragma once

namespace weft::test {

// After `count` more calls of that operation, the next gives ENOSPC. A write is torn first.
void fail_disk_after(int count, const char* operation);
bool disk_has_failed();

// Stops that, and gives whether the call was reached.
bool mend_disk();

}  // namespace weft::test
