#include "runtime/flow/image.h"

#include "runtime/flow/digest.h"
#include "weft/flow/internal/archive.h"

namespace weft::internal {
namespace {

constexpr std::string_view kMagic = "WEFTCKPT";
constexpr std::uint32_t kFormat = 1;

}  // namespace

std::string encode(const Image& image) {
  Saver saver;
  std::size_t size = 4096;
  for (const StatePart& part : image.parts) size += part.bytes.size() + 16;
  saver.reserve(size);
  saver.put(kMagic.data(), kMagic.size());
  saver(kFormat, image.job, image.description, image.finished, image.first_batch, image.parts);
  std::string bytes = std::move(saver).take();
  bytes += to_bytes(digest_of(bytes));
  return bytes;
}

absl::StatusOr<Image> decode(std::string_view bytes) {
  constexpr std::size_t kDigest = sizeof(std::uint64_t);
  if (bytes.size() < kMagic.size() + sizeof(kFormat) + kDigest || !bytes.starts_with(kMagic)) {
    return absl::DataLossError("it does not begin as a checkpoint does");
  }
  const std::string_view summed = bytes.substr(0, bytes.size() - kDigest);
  if (!bytes.ends_with(to_bytes(digest_of(summed)))) {
    return absl::DataLossError("its checksum is wrong");
  }
  Loader loader(summed.substr(kMagic.size()));
  if (const auto format = loader.next<std::uint32_t>(); format != kFormat) {
    return absl::FailedPreconditionError("it is in format " + std::to_string(format) +
                                         ", which needs a later release of Weft");
  }
  Image image;
  loader(image.job, image.description, image.finished, image.first_batch, image.parts);
  return image;
}

}  // namespace weft::internal
