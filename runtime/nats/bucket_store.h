// Checkpoints in a bucket. The piece NAME is cut into parts, which are put under
// "STEM.NAME.NONCE.INDEX". The key "STEM.NAME" is then *created*, with the nonce and the count.
// Only one process can do that.
#pragma once

#include <atomic>
#include <memory>
#include <string>

#include "runtime/nats/bucket.h"
#include "runtime/nats/link.h"
#include "weft/flow/connector/store.h"

namespace weft::nats::internal {

// It sets `fenced`, if that is given, before it fails for having lost the job.
//
// With a `witness`, it is of a shared job. It puts that key once it has a checkpoint, and refuses
// to start afresh if the key is there or the bucket has been emptied.
flow::Store bucket_store(std::shared_ptr<NatsLink> link, std::string bucket, std::string stem,
                         int replicas, std::shared_ptr<std::atomic<bool>> fenced,
                         std::string witness = {});

absl::Status emptied(const Bucket& bucket);

}  // namespace weft::nats::internal
