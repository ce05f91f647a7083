// The sink of a checkpointed job.
#pragma once

#include <memory>

#include "runtime/flow/ends.h"
#include "runtime/nats/link.h"

namespace weft::internal {

std::unique_ptr<Writer> result_writer(std::shared_ptr<NatsLink> link,
                                      const nats::SinkOptions& options);

}  // namespace weft::internal
