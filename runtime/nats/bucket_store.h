// Checkpoints in a bucket, and the fence that keeps out a process which has lost its job.
//
// 1. The new pieces and the head of checkpoint N are each cut into parts, which are put under
//    "STEM.N.NONCE.INDEX".
// 2. The key "STEM.N" is then *created*, with the head's nonce and count. Only one process can do
//    that.
// 3. A process that takes the job over first stores its starting point as N + 1. The old owner's
//    next checkpoint is N + 1 too, so that fails, and it publishes nothing of it.
// 4. Old keys are removed, so one that slept for long may create N + 1 after all. So each process
//    then looks for a later number, and the latest is never removed.
#pragma once

#include <atomic>
#include <memory>
#include <string>

#include "runtime/flow/store.h"
#include "runtime/nats/bucket.h"
#include "runtime/nats/link.h"

namespace weft::internal {

// It sets `fenced`, if that is given, before it fails for having lost the job.
//
// With a `witness`, it is of a shared job. It puts that key once it has a checkpoint, and refuses
// to start afresh if the key is there or the bucket has been emptied.
flow::Store bucket_store(std::shared_ptr<NatsLink> link, std::string bucket, std::string stem,
                         int replicas, std::shared_ptr<std::atomic<bool>> fenced,
                         std::string witness = {});

absl::Status emptied(const Bucket& bucket);

}  // namespace weft::internal
