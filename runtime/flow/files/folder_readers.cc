#include "runtime/flow/files/folder_readers.h"

#include <filesystem>
#include <map>
#include <set>
#include <utility>

#include "runtime/flow/files/file_reader.h"
#include "runtime/flow/files/folder.h"
#include "runtime/flow/files/folder_files.h"

namespace weft::connectors {
namespace {

// A position begins with whether the files are rotated logs. It gives the rest.
std::string_view after_kind(std::string_view position, const std::string& address, bool rotated) {
  bool was_rotated = false;
  position = flow::unpack(position, was_rotated);
  if (was_rotated == rotated) return position;
  throw StatusError(absl::FailedPreconditionError(
      "weft: the job has read " + address + (rotated ? " without" : " with") +
      " the option `rotated`, which cannot be changed. Put it back, or start a new job"));
}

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

// A partition is a log, with all its rotations, and never ends.
class LogsReader final : public flow::PartitionedReader<TextPiece> {
 public:
  LogsReader(std::string address, Reading reading)
      : address_(std::move(address)), reading_(std::move(reading)) {}

  Task<> open(flow::Start start) override {
    reading_.begin(start);
    start_ = std::move(start);
    is_new_ = !start_.position;
    std::map<std::string, std::string> positions;
    if (!is_new_) flow::unpack(after_kind(*start_.position, address_, true), positions, inodes_);
    for (const auto& [path, position] : positions) co_await add(path, position);
  }

  Task<flow::PartitionList> list() override {
    const std::vector<Listed> files =
        co_await flow::on_disk([this] { return list_files(address_); }, "list " + address_);
    std::set<std::string> names;
    for (const auto& [path, log] : logs_) names.insert(path);
    for (const Listed& it : files) names.insert(it.path);
    std::set<Inode> inodes;
    for (const Listed& it : files) {
      const Inode inode = {it.stamp.inode, it.stamp.made};
      const bool is_known = inodes_.contains(inode) || inodes.contains(inode);
      if (!logs_.contains(it.path) && !is_known && !is_rotation(it, names)) {
        check_count();
        co_await add(it.path, std::nullopt);
        if (!is_new_) warn_of_rotations(it);
      }
      inodes.insert(inode);
    }
    inodes_ = std::move(inodes);
    is_new_ = false;
    flow::PartitionList listed;
    for (const auto& [path, log] : logs_) listed.names.push_back(path);
    co_return listed;
  }

  Task<flow::ReadResult> read(flow::Partition& partition, flow::Request request,
                              flow::Output<TextPiece>& out) override {
    return logs_.at(partition.name)->read(request, out);
  }

  std::string position() const override {
    std::map<std::string, std::string> positions;
    for (const auto& [path, log] : logs_) positions[path] = log->position();
    return flow::pack(true, positions, inodes_);
  }

  Task<> close() override {
    for (const auto& [path, log] : logs_) co_await log->close();
  }

 private:
  using Inode = std::pair<std::uint64_t, std::int64_t>;

  // Each keeps its file open, and lists its folder four times a second.
  void check_count() const {
    constexpr std::size_t kMostLogs = 500;
    if (logs_.size() < kMostLogs) return;
    throw StatusError(absl::ResourceExhaustedError("weft: " + address_ + " stands for over " +
                                                   std::to_string(kMostLogs) + " rotated logs"));
  }

  // If it were taken for a log when it is not one, its lines would come twice.
  bool is_rotation(const Listed& file, const std::set<std::string>& names) const {
    const std::filesystem::path stem = file.stem;
    for (const std::string& name : names) {
      if (!file.stem.starts_with(std::string_view(name).substr(0, name.rfind('.')))) continue;
      const std::filesystem::path log = name;
      if (log.parent_path() != stem.parent_path()) continue;
      const Tag tag = Tag::of(stem.filename(), log.filename());
      if (tag.kind == Tag::Kind::kNone) continue;
      if (!tag.is_telling() && file.path == file.stem) {
        reading_.report(
            {{absl::DataLossError("weft: " + file.path + " is named as a rotation of " + name +
                                  " may be, so it is not followed as a log. If it is one, "
                                  "give the reader its own path too"),
              false}});
      }
      return true;
    }
    return file.path != file.stem;
  }

  void warn_of_rotations(const Listed& log) const {
    if (list_rotations(log.path, {}).others.empty()) return;
    reading_.report({{absl::DataLossError("weft: the new log " + log.path +
                                          " has rotations already, which are not read"),
                      false}});
  }

  Task<> add(std::string path, std::optional<std::string> position) {
    Reading own = reading_;
    if (!is_new_) own.options.from_time.reset();
    std::unique_ptr<flow::SourceReader<TextPiece>> log = file_reader(path, std::move(own));
    flow::Start start = start_;
    start.position = std::move(position);
    co_await log->open(std::move(start));
    logs_[path] = std::move(log);
  }

  const std::string address_;
  Reading reading_;
  flow::Start start_;
  bool is_new_ = true;  // The job has never listed the folder.
  std::map<std::string, std::unique_ptr<flow::SourceReader<TextPiece>>> logs_;
  std::set<Inode> inodes_;  // As last listed. One that has a new name is not a new log.
};

}  // namespace

std::unique_ptr<flow::PartitionedReader<TextPiece>> folder_reader(std::string address,
                                                                  Reading reading) {
  if (reading.options.rotated)
    return std::make_unique<LogsReader>(std::move(address), std::move(reading));
  return std::make_unique<FilesReader>(std::move(address), std::move(reading));
}

std::vector<Listed> files_read_from_folder(std::string_view position) {
  std::vector<Listed> files;
  bool is_rotated = false;
  position = flow::unpack(position, is_rotated);
  if (is_rotated) {
    std::map<std::string, std::string> positions;
    flow::unpack(position, positions);
    for (const auto& [path, bytes] : positions) {
      files.push_back({path, path, {.inode = FilePosition::from(bytes).inode}});
    }
    return files;
  }
  FolderFiles::State folder;
  flow::unpack(position, folder);
  for (const auto& [turn, it] : folder.tracked) {
    if (it.had.length > 0) files.push_back({it.path, it.path, it.stamp});
  }
  return files;
}

}  // namespace weft::connectors
