// Counters in the Prometheus text format.
#pragma once

#include <string>
#include <vector>

#include "weft/core/pool.h"

namespace weft::io {

// The counters of the process, its flows and `pools`, each labelled with its name. A name that is
// used twice gets a suffix, since the format allows no two series alike.
std::string prometheus_text(const std::vector<const Pool*>& pools);

}  // namespace weft::io
