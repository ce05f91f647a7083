#include "runtime/flow/toolbox/digest.h"

#include <random>

#define XXH_INLINE_ALL
#include "xxhash.h"

namespace weft::connectors {

std::uint64_t digest_of(std::string_view bytes, std::uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

RunningDigest::RunningDigest() : state_(std::make_shared<XXH3_state_t>()) {
  XXH3_64bits_reset(static_cast<XXH3_state_t*>(state_.get()));
}

void RunningDigest::add(std::string_view bytes) {
  XXH3_64bits_update(static_cast<XXH3_state_t*>(state_.get()), bytes.data(), bytes.size());
  length_ += bytes.size();
}

Prefix RunningDigest::prefix() const {
  return {length_, XXH3_64bits_digest(static_cast<XXH3_state_t*>(state_.get()))};
}

std::string random_name() {
  std::random_device random;
  std::string name;
  while (name.size() < 32) {
    for (unsigned bits = random(), digit = 0; digit < 8; ++digit, bits /= 16) {
      name += "0123456789abcdef"[bits % 16];
    }
  }
  return name;
}

}  // namespace weft::connectors
