// The sink of a checkpointed job.
#pragma once

#include <memory>

#include "runtime/nats/link.h"
#include "weft/flow/connector/writer.h"

namespace weft::nats::internal {

std::unique_ptr<flow::SinkWriter<Publication>> result_writer(std::shared_ptr<NatsLink> link,
                                                             const nats::SinkOptions& options);

}  // namespace weft::nats::internal
