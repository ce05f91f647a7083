#include "runtime/flow/files/file_text.h"

#include <unistd.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace weft::connectors {
namespace {

constexpr std::size_t kStepBytes = std::size_t{64} * 1024;
constexpr std::size_t kTailBytes = 256;

}  // namespace

FileText::FileText(DiskFile file, Use use)
    : file_(std::move(file)), use_(use), packing_(packing_of(file_.read(0, kMagicBytes))) {
  if (use_ != Use::kLog) base_ = 0;
}

void FileText::find_text() {
  if (base_) return;
  std::uint64_t offset = std::max<off_t>(lseek(file_.fd(), 0, SEEK_DATA), 0);
  for (std::string bytes; !(bytes = file_.read(offset, 4096)).empty(); offset += bytes.size()) {
    const std::size_t first = bytes.find_first_not_of('\0');
    if (first != std::string::npos) return void(base_ = offset + first);
  }
}

std::uint64_t FileText::size() {
  find_text();
  const std::uint64_t all = file_.status().st_size;
  return all - std::min(all, base_.value_or(all));
}

std::string FileText::next_unpacked(std::size_t most) {
  if (unpacker_ == nullptr) unpacker_ = Unpacker::make(packing_);
  damage_.clear();
  for (;;) {
    std::string_view input = std::string_view(packed_).substr(packed_used_);
    std::string text;
    try {
      text = unpacker_->unpack(input, most);
    } catch (const std::runtime_error& error) {
      damage_ = error.what();
      return {};
    }
    packed_used_ = packed_.size() - input.size();
    if (use_ == Use::kLog && offset_ == 0 && !text.empty()) {
      if (text.erase(0, text.find_first_not_of('\0')).empty()) continue;
    }
    if (!text.empty()) return text;
    packed_ = file_.read(packed_offset_, kStepBytes);
    packed_offset_ += packed_.size();
    packed_used_ = 0;
    if (!packed_.empty()) continue;
    if (!unpacker_->is_whole) damage_ = "it is cut short";
    return {};
  }
}

std::string FileText::next_bytes(std::size_t most, std::string spare) {
  // Some files, such as those of /proc, claim to be empty.
  const std::uint64_t all = size();
  if (!base_) return {};
  std::string bytes = file_.read(
      *base_ + offset_, std::min<std::uint64_t>(most, all > offset_ ? all - offset_ : 4096),
      std::move(spare));
  if (use_ != Use::kLog) return bytes;
  if (!still_ends_as_read()) return {};
  tail_.append(bytes, bytes.size() - std::min(bytes.size(), kTailBytes));
  tail_.erase(0, tail_.size() - std::min(tail_.size(), kTailBytes));
  return bytes;
}

std::string FileText::read(std::size_t most, std::string spare) {
  std::string bytes = is_plain() ? next_bytes(most, std::move(spare)) : next_unpacked(most);
  offset_ += bytes.size();
  if (use_ != Use::kOnce) digest_.add(bytes);
  return bytes;
}

bool FileText::still_ends_as_read() const {
  return !base_ || file_.read(*base_ + offset_ - tail_.size(), tail_.size()) == tail_;
}

void FileText::rewind() {
  digest_ = {};
  offset_ = packed_offset_ = packed_used_ = 0;
  tail_.clear();
  packed_ = {};
  unpacker_.reset();
}

std::string FileText::start(std::size_t size) {
  if (is_plain()) return find_text(), base_ ? file_.read(*base_, size) : "";
  rewind();
  std::string bytes;
  for (std::string more; bytes.size() < size && !(more = read(size - bytes.size())).empty();) {
    bytes += more;
  }
  rewind();
  return bytes;
}

bool FileText::pass(const Prefix& prefix) {
  rewind();
  if (is_plain() && size() < prefix.length) return false;
  while (offset_ < prefix.length) {
    if (read(std::min<std::uint64_t>(4 * kStepBytes, prefix.length - offset_)).empty())
      return false;
  }
  return digest_.prefix() == prefix;
}

bool FileText::is_start_of(FileText& whole) {
  if (!whole.start(kStepBytes).starts_with(start(kStepBytes))) return false;
  if (!is_plain() || !base_ || !whole.base_) return true;
  const std::uint64_t end = size();
  const std::uint64_t length = std::min<std::uint64_t>(end, kTailBytes);
  return file_.read(*base_ + end - length, length) ==
         whole.file_.read(*whole.base_ + end - length, length);
}

}  // namespace weft::connectors
