// `write_lines`. In a checkpointed job its position is the length and checksum of the file, which
// is synced before the checkpoint is stored, and cut back to that length by the next run.
#include <fcntl.h>
#include <unistd.h>

#include <optional>
#include <utility>

#include "runtime/flow/files/reader.h"
#include "runtime/flow/toolbox/disk.h"
#include "weft/flow/connector/sink.h"
#include "weft/io/stream.h"

namespace weft {
namespace connectors {
namespace {

// It empties nothing.
Task<io::Stream> open_output(const std::string& path) {
  absl::StatusOr<io::Stream> file = path == "-" ? io::standard_output() : io::Stream();
  if (path != "-") file = co_await io::open_file(path, io::FileMode::kAppend);
  if (!file.ok()) throw StatusError(file.status());
  co_return *std::move(file);
}

Task<> write_text(const io::Stream& stream, const std::string& text) {
  const absl::Status status = co_await stream.write(text);
  if (!status.ok()) throw StatusError(status);
}

Task<> write_file(std::string path, std::string header, In<std::string> in) {
  using enum flow::FileGuard::Use;
  const io::Stream file = co_await open_output(path);
  std::optional<flow::FileGuard> guard;
  const auto take = [&] {
    guard.emplace(file.fd(), file.name(), path == "-" ? kAdds : kOwns);
    if (!is_special(path)) checked_call(ftruncate(file.fd(), 0), "truncate", path);
  };
  co_await flow::on_disk(take, "claim " + path);
  if (!header.empty()) co_await write_text(file, header);
  for (;;) {
    std::string text = co_await in.read();
    text += '\n';
    while (text.size() < io::Stream::kLargestChunk) {
      const std::optional<std::string> line = in.try_read();
      if (!line) break;
      text.append(*line).push_back('\n');
    }
    co_await write_text(file, text);
  }
}

class LineWriter final : public flow::SinkWriter<std::string> {
 public:
  LineWriter(std::string path, std::string header)
      : path_(std::move(path)), header_(std::move(header)) {}

  Task<> open(flow::Start start) override {
    const std::string_view rest = start.position ? flow::unpack(*start.position, safe_) : "";
    if (!rest.empty() && start.from == flow::Start::From::kLatest)
      flow::unpack(rest, was_suspended_);
    warn_ = std::move(start.warn);
    finished_ = start.finished;
    name_ = std::move(start.identity);
    synced_ = safe_;
    co_await flow::on_disk([this] { check_now(); }, "check " + path_);
  }

  Task<> recover() override {
    if (finished_) co_return;  // Whatever follows in the file is not the job's.
    if (safe_.length == 0) text_ = header_;
    if (special_) {
      stream_ = co_await open_output(path_);
      guard_.emplace(stream_.fd(), stream_.name(), flow::FileGuard::Use::kAdds);
      co_return;
    }
    co_await flow::on_disk(
        [this] {
          if (!file_) take_file();
          cut_back();
          sync_parent(path_);
        },
        "open " + path_);
  }

  Task<> write(flow::Values<std::string> lines) override {
    for (const std::string& line : lines) text_.append(line).push_back('\n');
    co_return;
  }

  Task<> flush() override {
    if (text_.empty()) co_return;
    if (special_) {
      co_await write_text(stream_, text_);
    } else {
      co_await flow::on_disk(
          [this] {
            check_holds(digest_.prefix());
            file_.write(digest_.prefix().length, text_);
            digest_.add(text_);
          },
          "write " + path_);
    }
    text_.clear();
  }

  Task<> prepare(flow::Next next) override {
    co_await flush();  // The header, if no line has come.
    safe_ = digest_.prefix();
    was_suspended_ = next != flow::Next::kMore;
  }

  Task<> sync() override {
    const auto sync = [this] {
      if (std::exchange(synced_, safe_) != safe_) file_.sync();
      check_holds(safe_);
    };
    if (file_) co_await flow::on_disk(sync, "sync " + path_);
  }

  Task<> commit() override { co_return; }
  std::string position() const override { return flow::pack(safe_, was_suspended_); }
  bool owes_values() const override { return false; }

 private:
  void take_file() {
    file_ = DiskFile(path_, O_WRONLY | O_CREAT);
    guard_.emplace(file_.fd(), path_, flow::FileGuard::Use::kOwns, name_);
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
  DiskFile file_;
  std::optional<flow::FileGuard> guard_;
  RunningDigest digest_;
  std::string text_;
  Prefix safe_ = digest_.prefix();
  Prefix synced_;
};

}  // namespace

Sink<std::string> lines_after_header(std::string path, std::string header) {
  if (!header.empty()) header += '\n';
  const auto make = [path, header] { return std::make_unique<LineWriter>(path, header); };
  return flow::write_to<std::string>({"weft/file", path, /*overlaps=*/true}, make,
                                     chip(write_file, path, header).named("write_lines"))
      .named("write_lines");
}

}  // namespace connectors

Sink<std::string> flow::write_lines(std::string path) {
  return connectors::lines_after_header(std::move(path), "");
}

}  // namespace weft
