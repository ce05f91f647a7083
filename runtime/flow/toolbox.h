// The runtime's names for what it shares with the connectors.
#pragma once

#include "runtime/flow/toolbox/digest.h"
#include "runtime/flow/toolbox/disk.h"

namespace weft::internal {

using connectors::checked_call;
using connectors::digest_of;
using connectors::DiskFile;
using connectors::is_special;
using connectors::Prefix;
using connectors::random_name;
using flow::on_disk;

bool is_in_seeded_run() noexcept;

}  // namespace weft::internal
