// The text that a file holds: its bytes, unpacked if they are compressed.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "runtime/flow/files/unpacker.h"
#include "runtime/flow/toolbox/disk.h"

namespace weft::connectors {

// Its members block, and throw `StatusError` if the disk fails.
class FileText {
 public:
  enum class Use : std::uint8_t {
    kOnce,
    kSummed,
    // It may also be truncated. It then reads nothing more; and the zeros are skipped that a writer
    // leaves before its next line, if that keeps its offset.
    kLog,
  };

  FileText(DiskFile file, Use use);

  const DiskFile& file() const { return file_; }
  // The same file, opened again; or none, for while it is not used.
  void set_file(DiskFile file) { file_ = std::move(file); }
  std::string_view packing() const { return packing_; }
  bool is_plain() const { return packing_.empty(); }
  bool is_readable() const { return is_plain() || packing_ == "gzip" || packing_ == "zstd"; }

  // The next bytes, up to `most`. They are empty at the end, or where it is damaged. It may use the
  // memory of `spare`.
  std::string read(std::size_t most, std::string spare = {});
  // Why a compressed text has ended early, or nothing.
  const std::string& damage() const { return damage_; }
  // Of all that it has read. Not for `kOnce`.
  Prefix prefix() const { return digest_.prefix(); }

  void rewind();
  // Its first bytes. If it is compressed, that rewinds it.
  std::string start(std::size_t size);
  // Reads just that much from the start, and gives whether that was the same.
  bool pass(const Prefix& prefix);
  // Whether it is the start of `whole`, as far as both ends show. That is plain.
  bool is_start_of(FileText& whole);

  // These two are for a log that is plain. The second shows a file that was truncated and has
  // regrown.
  std::uint64_t size();
  bool still_ends_as_read() const;

 private:
  std::string next_bytes(std::size_t most, std::string spare);
  std::string next_unpacked(std::size_t most);
  void find_text();

  DiskFile file_;
  Use use_;
  std::string_view packing_;
  RunningDigest digest_;
  std::uint64_t offset_ = 0;  // In the text.
  // If it is plain: where the text begins, once there is any; and the last bytes read.
  std::optional<std::uint64_t> base_;
  std::string tail_;
  // If it is not.
  std::unique_ptr<Unpacker> unpacker_;
  std::string packed_;
  std::size_t packed_used_ = 0;
  std::uint64_t packed_offset_ = 0;
  std::string damage_;
};

}  // namespace weft::connectors
