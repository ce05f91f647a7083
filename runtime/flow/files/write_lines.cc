// `write_lines`. In a checkpointed job its position is the length and checksum of the file, which
// is synced before the checkpoint is stored, and cut back to that length by the next run.
#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <deque>
#include <mutex>
#include <optional>
#include <utility>

#include "runtime/chips/file_body.h"
#include "runtime/flow/claims.h"
#include "runtime/flow/disk.h"
#include "runtime/flow/ends.h"
#include "runtime/flow/files/reader.h"

namespace weft {
namespace internal {
namespace {

// It empties nothing.
Task<io::Stream> open_output(const std::string& path) {
  absl::StatusOr<io::Stream> file = path == "-" ? io::standard_output() : io::Stream();
  if (path != "-") file = co_await io::open_file(path, io::FileMode::kAppend);
  if (!file.ok()) throw StatusError(file.status());
  co_return *std::move(file);
}

Task<> write_file(std::string path, std::string header, In<std::string> in) {
  const io::Stream file = co_await open_output(path);
  std::optional<FileClaim> shared;
  std::optional<OutputClaim> owned;
  const auto take = [&] {
    const auto use = use_of(file, path == "-" ? FileUse::Kind::kAdds : FileUse::Kind::kOwns);
    if (!use) return;
    if (path == "-") return void(shared.emplace(*use));
    owned.emplace(file.fd(), *use);
    checked_call(ftruncate(file.fd(), 0), "truncate", path);
  };
  co_await on_disk(take, "claim " + path);
  if (!header.empty()) {
    const absl::Status status = co_await file.write(header);
    if (!status.ok()) throw StatusError(status);
  }
  co_await write_lines_to(file, std::move(in));
}

class LineWriter final : public Writer {
 public:
  LineWriter(std::string path, std::string header)
      : path_(std::move(path)), header_(std::move(header)) {}

  Task<> check(Resumed from) override {
    if (from.position) {
      Loader position(*from.position);
      position(safe_);
      was_suspended_ = from.is_latest && position.left() > 0 && position.next<bool>();
    }
    warn_ = std::move(from.warn);
    finished_ = from.finished;
    name_ = std::move(from.name);
    co_await on_disk([this] { check_now(); }, "check " + path_);
  }

  Task<bool> resume() override {
    if (finished_) co_return false;  // Whatever follows in the file is not the job's.
    if (safe_.length == 0) text_ = header_;
    if (special_) {
      stream_ = co_await open_output(path_);
      if (auto use = use_of(stream_, FileUse::Kind::kAdds)) shared_.emplace(*std::move(use));
      co_return false;
    }
    co_await on_disk(
        [this] {
          if (!file_) take_file();
          cut_back();
          sync_parent(path_);
        },
        "open " + path_);
    co_return false;
  }

  Task<bool> write(Batch& batch) override {
    for (const Cell<std::string>& line : BatchOf<std::string>::of(batch).cells) {
      text_.append(line.value).push_back('\n');
    }
    co_return true;
  }

  Task<> flush() override {
    if (text_.empty()) co_return;
    if (special_) {
      const absl::Status status = co_await stream_.write(text_);
      if (!status.ok()) throw StatusError(status);
    } else {
      co_await on_disk(
          [this] {
            check_holds(digest_.prefix());
            file_.write(digest_.prefix().length, text_);
            digest_.add(text_);
          },
          "write " + path_);
    }
    text_.clear();
  }

  Task<> cut(bool last) override {
    co_await flush();  // The header, if no line has come.
    const std::lock_guard hold(mutex_);
    has_last_cut_ = last;
    cuts_.push_back(digest_.prefix());
  }

  Task<std::string> prepare() override {
    const Prefix before = safe_;
    if (const std::lock_guard hold(mutex_); !cuts_.empty()) {
      safe_ = cuts_.front();
      cuts_.pop_front();
      was_suspended_ = has_last_cut_ && cuts_.empty();
    }
    const auto sync = [&] {
      if (safe_ != before) file_.sync();
      check_holds(safe_);
    };
    if (file_) co_await on_disk(sync, "sync " + path_);
    co_return to_bytes(safe_, was_suspended_);
  }

 private:
  void take_file() {
    file_ = DiskFile(path_, O_WRONLY | O_CREAT);
    owned_.emplace(file_.fd(), FileUse{FileUse::Kind::kOwns, path_, inode_of(file_.status())},
                   name_);
  }

  void cut_back() {
    const std::uint64_t extra = file_.status().st_size - safe_.length;
    if (extra == 0) return;
    if (was_suspended_) {
      warn_(absl::FailedPreconditionError(
          "weft: " + path_ + " has gained " + std::to_string(extra) +
          " bytes since the job was suspended, and they are cut off. That does no harm if a later "
          "run wrote them and was cut short. If anything else did, they are lost"));
    }
    file_.truncate(safe_.length);
  }

  void check_holds(const Prefix& written) const {
    const struct stat status = file_.status();
    if (status.st_nlink > 0 && std::cmp_greater_equal(status.st_size, written.length)) return;
    throw StatusError(absl::DataLossError("weft: " + path_ + " was " +
                                          (status.st_nlink > 0 ? "cut short" : "removed") +
                                          " while the job was writing it"));
  }

  void check_now() {
    special_ = is_special(path_);
    if (!special_ && !finished_ && access(path_.c_str(), F_OK) == 0) take_file();
    if (safe_.length == 0) return;
    const std::optional<DiskFile> file = special_ ? std::nullopt : DiskFile::find(path_);
    std::optional<RunningDigest> digest = file ? file->match(safe_) : std::nullopt;
    if (!digest) {
      throw StatusError(absl::FailedPreconditionError(
          "weft: " + path_ + " does not begin with the " + std::to_string(safe_.length) +
          " bytes that the job had written at its checkpoint. Put the file back, or remove the "
          "checkpoints to start afresh. If the job had stopped writing it, discard can forget it"));
    }
    if (file->read(0, header_.size()) != header_) {
      throw StatusError(absl::FailedPreconditionError(
          "weft: " + path_ + " has other columns than the job now writes. Give it another file"));
    }
    digest_ = *std::move(digest);
  }

  const std::string path_;
  const std::string header_;  // With its line feed.
  std::string name_;
  std::function<void(const absl::Status&)> warn_;
  bool finished_ = false;
  bool was_suspended_ = false;  // At `safe_`, so no more of that run follows it.
  bool special_ = false;        // A pipe or the like, which cannot take anything back.
  io::Stream stream_;
  std::optional<FileClaim> shared_;
  DiskFile file_;
  std::optional<OutputClaim> owned_;
  RunningDigest digest_;
  std::string text_;
  Prefix safe_ = digest_.prefix();
  std::mutex mutex_;
  // Guarded by it.
  std::deque<Prefix> cuts_;
  bool has_last_cut_ = false;
};

}  // namespace

Sink<std::string> lines_after_header(std::string path, std::string header) {
  const Label label("write_lines", "R+", 256);
  if (!header.empty()) header += '\n';
  return chip_from_body<In<std::string>>(
      std::make_unique<WriterBody>(
          ChipAccess::recipe(make_chip<In<std::string>>(label, write_file, path, header)),
          [path, header] { return std::make_unique<LineWriter>(path, header); },
          /*alone=*/path != "-", path),
      label);
}

}  // namespace internal

Sink<std::string> flow::write_lines(std::string path) {
  return internal::lines_after_header(std::move(path), "");
}

}  // namespace weft
