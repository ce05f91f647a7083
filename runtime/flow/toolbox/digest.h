// Checksums, by XXH3, whose results are fixed for ever.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "weft/core/errors.h"

namespace weft::connectors {

std::uint64_t digest_of(std::string_view bytes, std::uint64_t seed = 0);

// The length and checksum of a file's first bytes.
struct Prefix {
  bool operator==(const Prefix&) const = default;

  template <typename A>
  void serialize(A& archive) {
    archive(length, digest);
  }

  std::uint64_t length = 0;
  std::uint64_t digest = 0;
};

// The same, of bytes that come in pieces.
class RunningDigest {
 public:
  RunningDigest();

  void add(std::string_view bytes);
  Prefix prefix() const;

 private:
  std::shared_ptr<void> state_;
  std::uint64_t length_ = 0;
};

// 128 random bits, in hexadecimal.
std::string random_name();

}  // namespace weft::connectors
