#include "runtime/flow/files/unpacker.h"

#include <algorithm>
#include <new>
#include <stdexcept>
#include <utility>

#define ZLIB_CONST
#include "zlib.h"
#include "zstd.h"

namespace weft::connectors {
namespace {

class GzipUnpacker final : public Unpacker {
 public:
  GzipUnpacker() {
    constexpr int kWithGzipHeader = 16;
    if (inflateInit2(&stream_, MAX_WBITS + kWithGzipHeader) != Z_OK) throw std::bad_alloc();
  }
  GzipUnpacker(const GzipUnpacker&) = delete;
  GzipUnpacker& operator=(const GzipUnpacker&) = delete;
  ~GzipUnpacker() override { inflateEnd(&stream_); }

  // A file may have several members, and zeros after the last.
  std::string unpack(std::string_view& input, std::size_t most) override {
    std::string text(most, '\0');
    stream_.next_out = reinterpret_cast<Bytef*>(text.data());
    stream_.avail_out = static_cast<uInt>(most);
    do {
      if (is_whole) {
        input.remove_prefix(std::min(input.find_first_not_of('\0'), input.size()));
        if (input.empty()) break;
        inflateReset(&stream_);
      }
      stream_.next_in = reinterpret_cast<const Bytef*>(input.data());
      stream_.avail_in = static_cast<uInt>(input.size());
      const int result = inflate(&stream_, Z_NO_FLUSH);
      input.remove_prefix(input.size() - stream_.avail_in);
      if (result != Z_OK && result != Z_STREAM_END && result != Z_BUF_ERROR) {
        throw std::runtime_error(stream_.msg != nullptr ? stream_.msg : zError(result));
      }
      is_whole = result == Z_STREAM_END;
    } while (!input.empty() && stream_.avail_out > 0);
    text.resize(most - stream_.avail_out);
    return text;
  }

 private:
  z_stream stream_{};
};

class ZstdUnpacker final : public Unpacker {
 public:
  ZstdUnpacker() {
    if (context_ == nullptr) throw std::bad_alloc();
  }

  std::string unpack(std::string_view& input, std::size_t most) override {
    if (is_whole && input.empty()) return {};
    std::string text(most, '\0');
    ZSTD_outBuffer out = {text.data(), most, 0};
    ZSTD_inBuffer in = {input.data(), input.size(), 0};
    do {
      const std::size_t result = ZSTD_decompressStream(context_.get(), &out, &in);
      if (ZSTD_isError(result) != 0) throw std::runtime_error(ZSTD_getErrorName(result));
      is_whole = result == 0;
    } while (in.pos < in.size && out.pos < most);
    input.remove_prefix(in.pos);
    text.resize(out.pos);
    return text;
  }

 private:
  const std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context_{ZSTD_createDCtx(),
                                                                      ZSTD_freeDCtx};
};

}  // namespace

std::string_view packing_of(std::string_view start) {
  using namespace std::string_view_literals;
  static constexpr std::pair<std::string_view, std::string_view> kMagic[] = {
      {"\x1f\x8b", "gzip"},     {"\x28\xb5\x2f\xfd", "zstd"}, {"\x50\x2a\x4d\x18", "zstd"},
      {"\xfd\x37zXZ", "xz"},    {"PK\x03\x04", "zip"},        {"\x04\x22\x4d\x18", "lz4"},
      {"\x1f\x9d", "compress"}, {"7z\xbc\xaf", "7z"},         {"LZIP\x01", "lzip"},
      {"\x5d\0\0"sv, "lzma"}};
  for (const auto& [magic, name] : kMagic) {
    if (start.starts_with(magic)) return name;
  }
  // Its mark is all letters, so the block after it must agree.
  const std::string_view block = start.substr(std::min<std::size_t>(4, start.size()));
  return start.starts_with("BZh") && (block.starts_with("1AY&SY") || block.starts_with("\x17rE8"))
             ? "bzip2"
             : "";
}

std::unique_ptr<Unpacker> Unpacker::make(std::string_view packing) {
  if (packing == "gzip") return std::make_unique<GzipUnpacker>();
  return packing == "zstd" ? std::make_unique<ZstdUnpacker>() : nullptr;
}

}  // namespace weft::connectors
