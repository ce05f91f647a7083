// `write_files`. Its position is the number of the file that is open, with that one's length and
// checksum. The files before it are complete, and the checkpoint's commit publishes them.
#include <fcntl.h>

#include <filesystem>
#include <map>
#include <stdexcept>
#include <utility>

#include "runtime/flow/files/file_row.h"
#include "weft/flow/connector/sink.h"
#include "weft/flow/sources.h"

namespace weft {
namespace connectors {
namespace {

class RollingWriter final : public flow::SinkWriter<std::string> {
 public:
  RollingWriter(const std::string& folder, flow::RollOptions options, std::string address)
      : options_(std::move(options)),
        address_(std::move(address)),
        header_(options_.header.empty() ? "" : options_.header + '\n'),
        row_(folder, options_.prefix, options_.suffix) {}

  Task<> open(flow::Start start) override {
    start_ = std::move(start);
    if (start_.from == flow::Start::From::kNoCheckpoints) start_.identity.clear();
    if (start_.position) flow::unpack(*start_.position, prepared_);
    if (start_.finished && !prepared_.owes) co_return;
    const auto check = [this] {
      row_.lock(/*may_create=*/false);
      is_ahead_ = plan().stored != prepared_.made;
    };
    co_await flow::on_disk(check, "check " + address_);
  }

  Task<> recover() override {
    if (start_.finished && !prepared_.owes) co_return;
    co_await flow::on_disk([this] { recover_now(); }, "open " + address_);
  }

  Task<> write(flow::Values<std::string> lines) override {
    for (const std::string& line : lines) {
      if (!replay_.admits(line)) continue;
      if (length_ > 0 && length_ + line.size() >= options_.max_bytes) roll();
      if (length_ == 0) begun_ = now(), add(header_);
      add(line);
      add("\n");
      lines_ = replay_.made();
    }
    co_return;
  }

  Task<> flush() override {
    if (!unwritten_.empty()) co_await flow::on_disk([this] { write_now(); }, "write " + address_);
  }

  Task<> prepare(flow::Next next) override {
    if (next == flow::Next::kNothing) replay_.note_end();
    co_await flush();
    if (length_ > 0 && (next != flow::Next::kMore || now() >= options_.max_age.after(begun_)))
      roll();
    const Prefix open = length_ > 0 ? digest_.prefix() : Prefix();
    if (open != prepared_.open && length_ > 0) to_sync_[number_] = length_;
    for (const auto& [number, length] : std::exchange(rolled_, {})) {
      to_sync_[number] = length;
      to_publish_.insert(number);
    }
    is_ahead_ = replay_.is_ahead();
    prepared_ = {number_, before_, replay_.made(), open, length_ > 0 || !to_publish_.empty(), true};
  }

  Task<> sync() override {
    if (!to_sync_.empty()) co_await flow::on_disk([this] { sync_now(); }, "sync " + address_);
  }

  Task<> commit() override {
    if (!to_publish_.empty()) co_await flow::on_disk([this] { publish(); }, "publish " + address_);
  }

  std::string position() const override { return flow::pack(prepared_); }
  bool owes_values() const override { return prepared_.owes; }
  bool is_ahead() const override { return is_ahead_; }

 private:
  struct Place {
    template <typename A>
    void serialize(A& archive) {
      archive(number, before, made, open, owes, has_begun);
    }

    std::uint64_t number = 1;
    Tally before = {};  // The lines of the files before that.
    Tally made = {};    // All that the job has given it.
    Prefix open = {};
    bool owes = false;
    bool has_begun = false;  // The folder's mark is this sink's.
  };

  // What `recover` is to do.
  struct Plan {
    Place place;
    Tally stored;
    std::set<std::uint64_t> to_publish = {};
    std::set<std::uint64_t> to_remove = {};
  };

  [[noreturn]] void refuse(absl::StatusCode code, const std::string& why) const {
    throw StatusError(absl::Status(code, "weft: the job cannot write " + address_ + ": " + why));
  }

  Plan plan_afresh(const std::optional<FileRow::Mark>& mark, const FileRow::Numbers& found) const {
    std::uint64_t next = std::max(prepared_.number, mark ? mark->next : 1);
    for (const auto* numbers : {&found.published, &found.hidden}) {
      if (numbers->empty()) continue;
      next = std::max(next, *numbers->rbegin() + 1);
      if (start_.identity.empty() && (!mark || mark->identity.empty())) continue;
      refuse(absl::StatusCode::kFailedPrecondition,
             "the folder has such files from another job, published or hidden. Move them away, or "
             "give this one another folder or prefix");
    }
    return {{.number = next, .before = prepared_.made, .made = prepared_.made}, prepared_.made};
  }

  Plan plan() const {
    const std::optional<FileRow::Mark> mark = row_.read_mark();
    const FileRow::Numbers found = row_.list();
    if (!mark || start_.identity.empty() || mark->identity != start_.identity) {
      if (prepared_.owes)
        refuse(absl::StatusCode::kDataLoss,
               "its hidden files, which it had yet to publish, have gone");
      if (prepared_.has_begun && start_.from != flow::Start::From::kLatest)
        refuse(
            absl::StatusCode::kFailedPrecondition,
            "it has gone back to an earlier checkpoint, and the folder's hidden mark, which says "
            "what it has had since, has gone. Give it another folder");
      return plan_afresh(mark, found);
    }
    Plan plan = {prepared_, prepared_.made};
    if (mark->next > prepared_.number || mark->lines.count > prepared_.made.count) {
      plan = {{mark->next, mark->lines, prepared_.made}, mark->lines};
    }
    static_cast<void>(Replay(plan.place.made, plan.stored, address_));
    const std::uint64_t open = plan.place.number;
    for (std::uint64_t number = mark->next; number < open; ++number) {
      if (!found.hidden.contains(number))
        refuse(absl::StatusCode::kDataLoss, row_.hidden_path(number) + " has gone");
    }
    if (plan.place.open.length > 0) {
      const std::optional<DiskFile> file = DiskFile::find(row_.hidden_path(open));
      if (!file || !file->match(plan.place.open))
        refuse(absl::StatusCode::kDataLoss, row_.hidden_path(open) + " has gone, or has changed");
    }
    for (const std::uint64_t number : found.hidden) {
      if (number < open) plan.to_publish.insert(number);
      if (number > open || (number == open && plan.place.open.length == 0))
        plan.to_remove.insert(number);
    }
    return plan;
  }

  // The file that was open is complete as the checkpoint had it, since the header may have changed.
  void recover_now() {
    row_.lock(/*may_create=*/true);
    Plan planned = plan();
    if (start_.identity.empty() && !row_.list().hidden.empty()) {
      start_.warn(absl::DataLossError("weft: an earlier run left unfinished files of " + address_ +
                                      ", under hidden names. They are left as they are"));
    }
    for (const std::uint64_t number : planned.to_remove) remove_file(row_.hidden_path(number));
    prepared_ = planned.place;
    prepared_.has_begun = true;
    replay_ = {prepared_.made, planned.stored, address_};
    number_ = prepared_.number;
    before_ = prepared_.before;
    lines_ = planned.stored;
    length_ = prepared_.open.length;
    if (length_ > 0) DiskFile(row_.hidden_path(number_), O_WRONLY).truncate(length_), roll();
    to_publish_ = std::move(planned.to_publish);
    publish();
  }

  void add(std::string_view text) {
    unwritten_[number_] += text;
    length_ += text.size();
  }

  void roll() {
    rolled_[number_++] = std::exchange(length_, 0);
    before_ = lines_;
  }

  void write_now() {
    for (const auto& [number, text] : std::exchange(unwritten_, {})) {
      if (std::exchange(number_of_file_, number) != number) {
        file_ = DiskFile(row_.hidden_path(number), O_WRONLY | O_CREAT | O_EXCL);
        digest_ = {};
      }
      file_.write(digest_.prefix().length, text);
      digest_.add(text);
    }
  }

  void sync_now() {
    for (const auto& [number, length] : std::exchange(to_sync_, {})) {
      const std::optional<DiskFile> file = DiskFile::find(row_.hidden_path(number));
      if (!file || std::cmp_less(file->status().st_size, length))
        refuse(absl::StatusCode::kDataLoss, row_.hidden_path(number) + " was removed or cut short");
      file->sync();
    }
    row_.sync_folder();
  }

  void publish() {
    row_.publish({start_.identity, prepared_.number, prepared_.before},
                 std::exchange(to_publish_, {}));
    prepared_.owes = prepared_.open.length > 0;
  }

  const flow::RollOptions options_;
  const std::string address_;
  const std::string header_;  // With its line feed.
  FileRow row_;
  flow::Start start_;

  // For writes.
  Replay replay_;
  std::uint64_t number_ = 1;  // Of the file that is open.
  std::uint64_t length_ = 0;
  TimePoint begun_;
  Tally before_;
  Tally lines_;  // Of all the files, with that one.
  std::map<std::uint64_t, std::string> unwritten_;
  std::map<std::uint64_t, std::uint64_t> rolled_;  // Their lengths.
  std::uint64_t number_of_file_ = 0;
  DiskFile file_;
  RunningDigest digest_;

  // For commits.
  Place prepared_;
  bool is_ahead_ = false;
  std::map<std::uint64_t, std::uint64_t> to_sync_;
  std::set<std::uint64_t> to_publish_;
};

}  // namespace
}  // namespace connectors

Sink<std::string> flow::write_files(std::string folder, RollOptions options) {
  const std::string name = options.prefix + '*' + options.suffix;
  if (folder.empty() || options.max_bytes == 0 || name.starts_with('.') ||
      (options.prefix + options.suffix).find_first_of(std::string("/*?\0", 4)) != name.npos) {
    throw std::invalid_argument(
        "weft: flow::write_files needs a folder, a max_bytes of more than zero, and a prefix and "
        "suffix that have no '/', '*' or '?' and make no hidden name");
  }
  const std::string address = std::filesystem::path(folder) / name;
  const auto make = [=] {
    return std::make_unique<connectors::RollingWriter>(folder, options, address);
  };
  return write_to<std::string>({"weft/folder", address, /*overlaps=*/true}, make)
      .named("write_files");
}

}  // namespace weft
