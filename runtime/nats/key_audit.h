// Finding a key that comes in more than one group of a shared job, and so has partial results.
//
// For each operator with keys, a group keeps the few least hashes that it has seen, under
// "keys.GROUP". If keys are not bound to groups, the least of all come in several.
#pragma once

#include <cstdint>
#include <map>
#include <mutex>
#include <set>
#include <span>
#include <string>

#include "runtime/nats/bucket.h"

namespace weft::nats::internal {

class KeyAudit {
 public:
  // Any thread may call it.
  void note(int group, const std::string& name, std::span<const std::uint64_t> hashes);

  // Stores what has changed, and compares it with the other groups'. It warns once of an operator.
  Task<> compare(const Bucket& bucket, int groups);

 private:
  using Sample = std::map<std::string, std::set<std::uint64_t>>;  // By operator.

  void warn_of_overlap(const std::map<int, Sample>& samples, const Bucket& bucket);

  std::mutex mutex_;
  // These two are guarded by it.
  std::map<int, Sample> samples_;
  std::set<int> changed_;
  std::set<std::string> warned_;
};

}  // namespace weft::nats::internal
