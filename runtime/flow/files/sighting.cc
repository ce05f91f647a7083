#include "runtime/flow/files/sighting.h"

#include "weft/core/errors.h"

namespace weft::connectors {

FileText* Sighting::text() {
  if (!std::exchange(is_opened_, true)) {
    std::optional<DiskFile> file;
    try {
      file = DiskFile::find(path);
    } catch (const StatusError& error) {
      if (!absl::IsPermissionDenied(error.status())) throw;
      return nullptr;
    }
    if (!file || !Stamp::of(*file).is_same_file(stamp)) throw FileMoved();
    text_.emplace(*std::move(file), FileText::Use::kLog);
    if (!text_->is_readable()) return text_.reset(), nullptr;
    // One that is being compressed may not have all of its mark yet.
    if (path != stem && text_->is_plain() && stamp.size < kMagicBytes) return &*text_;
    head_ = text_->start(kHeadBytes);
    is_damaged_ = head_.empty() && !text_->damage().empty();
  }
  return text_ ? &*text_ : nullptr;
}

const std::string& Sighting::head() { return text(), head_; }

bool Sighting::continues(const Generation& generation) {
  FileText* const own = text();
  // Compressing a file keeps its time.
  if (own == nullptr) return generation.is_drained() && stamp.modified == generation.stamp.modified;
  return is_at_position = head_.starts_with(generation.head) && own->pass(generation.read);
}

Bystander Sighting::as_bystander(bool is_copy) {
  const std::uint64_t length = text() != nullptr && text()->is_plain() ? text()->size() : 0;
  return {head(), length, stamp, path, is_copy};
}

bool Sighting::is(const Bystander& bystander) {
  if (stamp.is_same_file(bystander.stamp) && (stamp.made != 0 || path == bystander.path)) {
    return !bystander.is_copy || head().starts_with(bystander.head);
  }
  FileText* const own = text();
  if (own == nullptr) return stamp.modified == bystander.stamp.modified;
  if (head_ != bystander.head) return false;
  if (stamp.modified == bystander.stamp.modified || stamp.size == bystander.stamp.size) return true;
  if (own->is_plain()) return false;
  // The same start proves little, since each generation may open with the same words.
  is_at_position = false;
  own->rewind();
  while (!own->read(std::size_t{1} << 18).empty() && own->prefix().length <= bystander.length) {
  }
  return own->prefix().length == bystander.length;
}

}  // namespace weft::connectors
