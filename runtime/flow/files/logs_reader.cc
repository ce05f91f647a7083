// The reader of a folder or pattern of rotated logs. A partition is a log with all its rotations,
// and ends only once those have gone.
#include <algorithm>
#include <filesystem>
#include <map>
#include <set>
#include <utility>

#include "runtime/flow/files/file_reader.h"
#include "runtime/flow/files/folder.h"
#include "runtime/flow/files/folder_readers.h"

namespace weft::connectors {
namespace {

// By their paths: the number of each one's partition, and its position.
using SavedLogs = std::map<std::string, std::pair<std::uint64_t, std::string>>;

class LogsReader final : public flow::PartitionedReader<TextPiece> {
 public:
  LogsReader(std::string address, Reading reading)
      : address_(std::move(address)), reading_(std::move(reading)) {}

  Task<> open(flow::Start start) override {
    reading_.begin(start);
    start_ = std::move(start);
    is_new_ = !start_.position;
    SavedLogs saved;
    if (!is_new_) flow::unpack(after_kind(*start_.position, address_, true), saved, last_, inodes_);
    for (const auto& [path, it] : saved) co_await add(path, it.first, it.second);
  }

  Task<flow::PartitionList> list() override {
    const std::vector<Listed> files =
        co_await flow::on_disk([this] { return list_files(address_); }, "list " + address_);
    std::set<std::string> names;
    for (const Listed& it : files) names.insert(it.path);
    co_await flow::on_disk([&, time = now()] { forget_those_not_in(names, time); },
                           "list " + address_);
    for (const auto& [path, log] : logs_) names.insert(path);
    std::set<Inode> inodes;
    std::size_t count = 0;
    for (const Listed& it : files) {
      const Inode inode = {it.stamp.inode, it.stamp.made};
      const bool is_known = !inodes.insert(inode).second || inodes_.contains(inode);
      if (!logs_.contains(it.path) && (is_known || !is_a_log(it, names))) continue;
      check_count(++count);
      if (logs_.contains(it.path)) continue;
      co_await add(it.path, ++last_, std::nullopt);
      if (!is_new_) warn_of_rotations(it);
    }
    inodes_ = std::move(inodes);
    is_new_ = false;
    flow::PartitionList listed;
    for (const auto& [path, log] : logs_)
      listed.names.push_back(std::to_string(log.number) + ' ' + path);
    co_return listed;
  }

  Task<flow::ReadResult> read(flow::Partition& partition, flow::Request request,
                              flow::Output<TextPiece>& out) override {
    const auto found = logs_.find(partition.name.substr(partition.name.find(' ') + 1));
    if (found == logs_.end() || found->second.number != std::stoull(partition.name))
      co_return flow::Supply::kEnded;
    Log& log = found->second;
    const flow::ReadResult result = co_await log.reader->read(request, out);
    log.is_drained = log.gone_since && result.supply == flow::Supply::kCaughtUp;
    co_return result;
  }

  std::string position() const override {
    SavedLogs saved;
    for (const auto& [path, log] : logs_) saved[path] = {log.number, log.reader->position()};
    return flow::pack(true, saved, last_, inodes_);
  }

  Task<> close() override {
    for (const auto& [path, log] : logs_) co_await log.reader->close();
  }

 private:
  using Inode = std::pair<std::uint64_t, std::int64_t>;

  struct Log {
    std::uint64_t number = 0;
    std::unique_ptr<flow::SourceReader<TextPiece>> reader = nullptr;
    std::optional<TimePoint> gone_since = std::nullopt;
    bool is_drained = false;  // Since then.
  };

  // Each keeps its file open, and lists its folder four times a second.
  void check_count(std::size_t count) const {
    constexpr std::size_t kMostLogs = 500;
    if (count <= kMostLogs) return;
    throw StatusError(absl::ResourceExhaustedError("weft: " + address_ + " stands for over " +
                                                   std::to_string(kMostLogs) + " rotated logs"));
  }

  // It may only be between two steps of a rotation, and will come back beside its rotations.
  static bool may_come_back(const std::string& path, const Log& log) {
    std::vector<Generation> generations;
    flow::unpack(FilePosition::from(log.reader->position()).log, generations);
    const Listing listing = list_rotations(path, {});
    return listing.live ||
           std::ranges::any_of(generations,
                               [](const auto& it) { return it.lines.unfinished() > 0; }) ||
           std::ranges::any_of(listing.others, [&](const auto& it) { return it.stem != path; });
  }

  void forget_those_not_in(const std::set<std::string>& names, TimePoint time) {
    for (auto it = logs_.begin(); it != logs_.end();) {
      auto& [path, log] = *it;
      log.gone_since =
          names.contains(path) ? std::nullopt : std::optional(log.gone_since.value_or(time));
      const bool is_over = log.gone_since && log.is_drained &&
                           time >= reading_.options.complete_after.after(*log.gone_since) &&
                           !may_come_back(path, log);
      it = is_over ? logs_.erase(it) : std::next(it);
    }
  }

  void warn(const std::string& text) const {
    reading_.report({{absl::DataLossError("weft: " + text), false}});
  }

  void warn_of_doubt(const Listed& file, const std::string& log) const {
    warn(file.path + " may be a rotation of " + log +
         ", so it is not followed as a log of its own. If it is one, give the reader its path too");
  }

  // If a rotation were taken for a log, its lines would come twice.
  bool is_a_log(const Listed& file, const std::set<std::string>& names) const {
    const std::filesystem::path stem = file.stem;
    const bool is_packed = file.path != file.stem;
    for (const std::string& name : names) {
      if (!file.stem.starts_with(std::string_view(name).substr(0, name.rfind('.')))) continue;
      const std::filesystem::path log = name;
      if (log.parent_path() != stem.parent_path()) continue;
      const Tag tag = Tag::of(stem.filename(), log.filename());
      if (tag.kind == Tag::Kind::kNone) continue;
      if (!tag.is_telling() && !is_packed) warn_of_doubt(file, name);
      return false;
    }
    if (is_packed && !is_new_ && !logs_.contains(file.stem))
      warn(file.path + " has come, and is not read, since it is of no log that the job follows");
    if (is_packed) return false;
    if (Tag::of(stem.filename(), stem.stem()).shape != "after.N") return true;
    warn_of_doubt(file, "a log that is not there");
    return false;
  }

  void warn_of_rotations(const Listed& log) const {
    const Listing listing = list_rotations(log.path, {});
    const auto is_unread = [this](const Listed& it) { return !logs_.contains(it.path); };
    if (std::ranges::any_of(listing.others, is_unread))
      warn("the new log " + log.path + " has rotations already, which are not read");
  }

  Task<> add(std::string path, std::uint64_t number, std::optional<std::string> position) {
    Reading own = reading_;
    if (!is_new_) own.options.from_time.reset(), own.options.from_end = false;
    Log log = {number, file_reader(path, std::move(own))};
    flow::Start start = start_;
    start.position = std::move(position);
    co_await log.reader->open(std::move(start));
    logs_[path] = std::move(log);
  }

  const std::string address_;
  Reading reading_;
  flow::Start start_;
  bool is_new_ = true;  // The job has never listed the folder.
  std::uint64_t last_ = 0;
  std::map<std::string, Log> logs_;
  std::set<Inode> inodes_;  // As last listed. One that has a new name is not a new log.
};

}  // namespace

std::unique_ptr<flow::PartitionedReader<TextPiece>> logs_reader(std::string address,
                                                                Reading reading) {
  return std::make_unique<LogsReader>(std::move(address), std::move(reading));
}

std::vector<Listed> logs_in(std::string_view position) {
  SavedLogs saved;
  flow::unpack(position, saved);
  std::vector<Listed> files;
  files.reserve(saved.size());
  for (const auto& [path, it] : saved)
    files.push_back({path, path, {.inode = FilePosition::from(it.second).inode}});
  return files;
}

}  // namespace weft::connectors
