#include "runtime/flow/files/folder_readers.h"

#include <utility>

#include "runtime/flow/files/folder_files.h"

namespace weft::connectors {
namespace {

class FilesReader final : public flow::PartitionedReader<TextPiece> {
 public:
  FilesReader(std::string address, Reading reading)
      : address_(std::move(address)), reading_(std::move(reading)), files_(address_, reading_) {}

  Task<> open(flow::Start start) override {
    reading_.begin(start);
    has_ended_ = start.finished;
    if (start.position) flow::unpack(after_kind(*start.position, address_, false), files_.state);
    co_return;
  }

  Task<flow::PartitionList> list() override {
    const TimePoint time = now();
    const std::vector<Gap> gaps = co_await flow::on_disk(
        [&] { return files_.look(time, /*takes_more=*/true); }, "list " + address_);
    reading_.report(gaps);
    if (has_ended_) co_await read_to_ends();
    flow::PartitionList listed{.is_final = !reading_.options.follow};
    for (const std::uint64_t turn : files_.turns()) listed.names.push_back(std::to_string(turn));
    co_return listed;
  }

  Task<flow::ReadResult> read(flow::Partition& partition, flow::Request request,
                              flow::Output<TextPiece>& out) override {
    using enum flow::Supply;
    LineFile::Got got = co_await read_turn(std::stoull(partition.name), reading_.bytes_for(request),
                                           request.workers);
    const flow::Supply supply = got.kind == Kind::kMore       ? kMore
                                : got.kind == Kind::kAllSoFar ? kCaughtUp
                                : got.kind == Kind::kEnd      ? kEnded
                                                              : kUnknown;
    co_return reading_.give(std::move(got), supply, out);
  }

  std::string position() const override { return flow::pack(false, files_.state); }

  Task<> close() override {
    for (const auto& [turn, file] : files_.state.tracked) {
      if (!file.is_done && reading_.options.stop_token.stop_requested())
        reading_.warn_of_unfinished(file.path, file.lines.unfinished());
    }
    co_return;
  }

 private:
  using Kind = LineFile::Got::Kind;

  Task<LineFile::Got> read_turn(std::uint64_t turn, std::size_t most, std::size_t parts) {
    return flow::on_disk([=, this, time = now()] { return files_.read(turn, most, parts, time); },
                         "read " + address_);
  }

  // So that only the files which have gained text are listed, and not those that were just touched.
  Task<> read_to_ends() {
    const std::vector<std::uint64_t> turns = files_.turns();
    for (const std::uint64_t turn : turns) co_await read_turn(turn, 1, 1);
  }

  const std::string address_;
  Reading reading_;
  FolderFiles files_;
  bool has_ended_ = false;  // In an earlier run.
};

}  // namespace

std::string_view after_kind(std::string_view position, const std::string& address, bool rotated) {
  bool was_rotated = false;
  position = flow::unpack(position, was_rotated);
  if (was_rotated == rotated) return position;
  throw StatusError(absl::FailedPreconditionError(
      "weft: the job has read " + address + (rotated ? " without" : " with") +
      " the option `rotated`, which cannot be changed. Put it back, or start a new job"));
}

std::unique_ptr<flow::PartitionedReader<TextPiece>> folder_reader(std::string address,
                                                                  Reading reading) {
  if (reading.options.rotated) return logs_reader(std::move(address), std::move(reading));
  return std::make_unique<FilesReader>(std::move(address), std::move(reading));
}

std::vector<Listed> files_read_from_folder(std::string_view position) {
  std::vector<Listed> files;
  bool is_rotated = false;
  position = flow::unpack(position, is_rotated);
  if (is_rotated) return logs_in(position);
  FolderFiles::State folder;
  flow::unpack(position, folder);
  for (const auto& [turn, it] : folder.tracked) {
    if (it.had.length > 0) files.push_back({it.path, it.path, it.stamp});
  }
  return files;
}

}  // namespace weft::connectors
