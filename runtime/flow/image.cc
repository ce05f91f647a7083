#include "runtime/flow/image.h"

#include "runtime/flow/digest.h"

namespace weft::internal {
namespace {

constexpr std::string_view kMagic = "WEFTCKPT";

}  // namespace

std::string encode(const Image& image) {
  Saver saver;
  std::size_t size = 4096;
  for (const StatePart& part : image.parts) size += part.bytes.size() + 16;
  saver.reserve(size);
  saver.put(kMagic.data(), kMagic.size());
  saver(image.format, image.job, image.description, image.finished);
  if (image.format == 1) saver(image.first_batch);
  saver(image.parts);
  std::string bytes = std::move(saver).take();
  bytes += to_bytes(digest_of(bytes));
  return bytes;
}

absl::StatusOr<Image> decode(std::string_view bytes) {
  constexpr std::size_t kDigest = sizeof(std::uint64_t);
  if (bytes.size() < kMagic.size() + sizeof(Image::format) + kDigest ||
      !bytes.starts_with(kMagic)) {
    return absl::DataLossError("it does not begin as a checkpoint does");
  }
  const std::string_view summed = bytes.substr(0, bytes.size() - kDigest);
  if (!bytes.ends_with(to_bytes(digest_of(summed)))) {
    return absl::DataLossError("its checksum is wrong");
  }
  Loader loader(summed.substr(kMagic.size()));
  Image image;
  loader(image.format);
  if (image.format == 0 || image.format > kCheckpointFormat) {
    return absl::FailedPreconditionError("it is in format " + std::to_string(image.format) +
                                         ", which needs a later release of Weft");
  }
  loader(image.job, image.description, image.finished);
  if (image.format == 1) loader(image.first_batch);
  loader(image.parts);
  return image;
}

}  // namespace weft::internal
