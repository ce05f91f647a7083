// A log is written and rotated as logrotate would, a step at a time. Between any two steps its
// follower may read, save its place, or crash and go back to that. No line may come twice or in
// part, and none may be missing unless its file was removed and a gap was reported.
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <deque>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <map>
#include <sstream>

#include "runtime/flow/files/line_file.h"
#include "stress/driver.h"
#include "tests/flow/packing.h"

namespace stress {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;
using weft::connectors::DiskFile;
using weft::connectors::FilePosition;
using weft::connectors::LineFile;

constexpr std::string_view kHeader = "# every file may start with this";

struct Habits {
  explicit Habits(Random& random)
      : copies(random.one_in(3)),
        appends(!copies || random.one_in(2)),
        lags(!copies && random.one_in(2)),
        has_header(!copies && random.one_in(3)),
        is_linked(random.one_in(4)),
        naming(random.below(3)),
        ending(random.one_in(3)   ? ""
               : random.one_in(2) ? ".gz"
                                  : ".zst"),
        delays(lags || random.one_in(2)),
        kept(random.one_in(3) ? random.between(2, 4) : 1000) {}

  bool copies;   // And truncates.
  bool appends;  // Otherwise a truncation leaves a hole.
  bool lags;     // A second writer keeps the old file until the next rotation.
  bool has_header;
  bool is_linked;
  int naming;          // Numbers, a date after the name, or one inside it.
  std::string ending;  // Of a compressed file.
  bool delays;         // It compresses at the next rotation.
  int kept;
};

// The writers and logrotate.
class World {
 public:
  explicit World(Random& random) : random_(random), habits(random) {
    std::string name = (fs::temp_directory_path() / "weft-logs-XXXXXX").string();
    folder_ = mkdtemp(name.data());
    fs::create_directory(folder_ / "real");
    live_ = folder_ / (habits.is_linked ? "real/c.log" : "app.log");
    if (habits.is_linked) fs::create_symlink("real/c.log", path());
    reopen();
    for (int left = random.below(3); left > 0; --left) {
      write(random.between(1, 5));
      for (plan_rotation(); is_rotating();) step();
    }
    lines.clear();
    late_ = {};
    has_removed = false;
  }
  World(const World&) = delete;
  World& operator=(const World&) = delete;
  ~World() { fs::remove_all(folder_); }

  std::string path() const { return folder_ / "app.log"; }
  bool is_rotating() const { return !steps_.empty(); }

  void act() {
    if (is_rotating() && random_.one_in(2)) return step();
    if (!is_rotating() && random_.one_in(5)) return plan_rotation();
    // What comes between a copy and a truncation is lost to every reader.
    if (is_copying_) return;
    if (late_ && random_.one_in(3)) return put(late_, next_line());
    write(random_.one_in(10) ? random_.between(1, 300) : random_.between(1, 5));
    if (!habits.copies || !random_.one_in(3)) return;
    rest_ = next_line();
    const std::size_t part = random_.below(static_cast<int>(rest_.size()));
    put(writer_, rest_.substr(0, part));
    rest_.erase(0, part);
  }

  void finish() {
    while (is_rotating()) step();
    write(1);
  }

 private:
  std::string next_line() {
    lines.push_back("line " + std::to_string(++written_) + std::string(random_.below(40), '.'));
    return lines.back() + '\n';
  }

  static void put(const DiskFile& file, const std::string& text) {
    check(::write(file.fd(), text.data(), text.size()) == std::ssize(text), "the disk is full");
  }

  void write(int count) {
    std::string text = std::exchange(rest_, {});
    for (; count > 0; --count) text += next_line();
    put(writer_, text);
  }

  void reopen() {
    DiskFile old = std::exchange(
        writer_, DiskFile(live_, O_WRONLY | O_CREAT | (habits.appends ? O_APPEND : 0)));
    if (habits.lags) late_ = std::move(old);
    if (habits.has_header) put(writer_, std::string(kHeader) + '\n');
  }

  std::string name_at(int age) const {
    const std::string date = std::to_string(20260100 + rotations_ - age);
    if (habits.naming == 0) return live_.string() + '.' + std::to_string(age);
    if (habits.naming == 1) return live_.string() + '-' + date;
    return fs::path(live_).replace_extension(date + ".log");
  }

  static std::string text_of(const std::string& path) {
    return (std::stringstream() << std::ifstream(path).rdbuf()).str();
  }

  // Its inode is not used again within one tick of the file system's clock, as it could not be in
  // life.
  bool remove(const std::string& path) {
    const auto now = std::chrono::steady_clock::now();
    while (!removed_.empty() && now - removed_.front().first > 20ms) removed_.pop_front();
    if (std::optional<DiskFile> file = DiskFile::find(path))
      removed_.emplace_back(now, *std::move(file));
    return fs::remove(path);
  }

  // In two steps, so that a part of it can be seen.
  void plan_writing(const std::string& path, const std::function<std::string()>& make) {
    const auto bytes = std::make_shared<std::string>();
    steps_.emplace_back([=, this] {
      *bytes = make();
      std::ofstream(path) << bytes->substr(0, random_.below(static_cast<int>(bytes->size()) + 1));
    });
    steps_.emplace_back(
        [=] { std::ofstream(path, std::ios::app) << bytes->substr(fs::file_size(path)); });
  }

  void plan_packing(const std::string& path) {
    if (habits.ending.empty()) return;
    const std::string packed = path + habits.ending;
    const auto pack = habits.ending == ".gz" ? weft::test::gzipped : weft::test::in_zstd;
    plan_writing(packed, [=] { return pack(text_of(path)); });
    steps_.emplace_back([=, this, keeps_time = !random_.one_in(5)] {
      if (keeps_time) fs::last_write_time(packed, fs::last_write_time(path));
      remove(path);
    });
  }

  void plan_rotation() {
    ++rotations_;
    late_ = {};
    const int before = std::min(rotations_ - 1, habits.kept);
    for (int age = before; habits.naming == 0 && age > 0; --age) {
      steps_.emplace_back([=, this] {
        const std::string ending = fs::exists(name_at(age)) ? "" : habits.ending;
        fs::rename(name_at(age) + ending, name_at(age + 1) + ending);
      });
    }
    if (habits.delays && before > 0) plan_packing(name_at(2));
    if (habits.copies) {
      plan_writing(name_at(1), [this] { return is_copying_ = true, text_of(live_); });
      steps_.emplace_back([this] { is_copying_ = false, fs::resize_file(live_, 0); });
    } else {
      steps_.emplace_back([this] { fs::rename(live_, name_at(1)); });
      if (random_.one_in(2)) steps_.emplace_back([this] { std::ofstream(live_).flush(); });
      steps_.emplace_back([this] { reopen(); });
    }
    if (!habits.delays) plan_packing(name_at(1));
    if (before < habits.kept) return;
    steps_.emplace_back(
        [this] { has_removed |= remove(name_at(habits.kept + 1) + habits.ending); });
  }

  void step() {
    steps_.front()();
    steps_.pop_front();
  }

  Random& random_;
  fs::path folder_;
  fs::path live_;
  DiskFile writer_;
  DiskFile late_;
  std::string rest_;  // Of a line that is half written.
  std::deque<std::function<void()>> steps_;
  std::deque<std::pair<std::chrono::steady_clock::time_point, DiskFile>> removed_;
  bool is_copying_ = false;
  int rotations_ = 0;
  int written_ = 0;

 public:
  const Habits habits;
  std::vector<std::string> lines;
  bool has_removed = false;
};

class Job {
 public:
  explicit Job(std::string path) : path_(std::move(path)) {
    crash();
    while (!has_started_) (void)read(0, 50ms);
    save();
  }

  // Gives false if it has all for now.
  bool read(std::size_t most, std::chrono::milliseconds after) {
    using Kind = LineFile::Got::Kind;
    now_ += after;
    const LineFile::Got got = has_started_ ? log_->read(most, 1, now_) : log_->start(now_);
    has_started_ |= got.kind != Kind::kChanging;
    std::istringstream text(
        got.block.parts.empty() ? "" : got.block.text.substr(0, got.block.parts.back().end));
    for (std::string line; std::getline(text, line);) {
      if (line != kHeader) lines.push_back(line);
    }
    gaps.insert(gaps.end(), got.gaps.begin(), got.gaps.end());
    return got.kind != Kind::kAllSoFar;
  }

  void save() {
    if (!has_started_) return;
    position_ = log_->position().bytes();
    saved_lines_ = lines.size();
    saved_gaps_ = gaps.size();
  }

  void crash() {
    lines.resize(saved_lines_);
    gaps.resize(saved_gaps_);
    has_started_ = false;
    log_ = weft::connectors::followed_log(
        {path_, std::make_shared<weft::connectors::Framer>(1000), true,
         position_.empty() ? std::nullopt : std::optional(FilePosition::from(position_))});
  }

  std::vector<std::string> lines;
  std::vector<weft::connectors::Gap> gaps;

 private:
  const std::string path_;
  std::unique_ptr<LineFile> log_;
  bool has_started_ = false;
  weft::TimePoint now_;
  std::string position_;
  std::size_t saved_lines_ = 0;
  std::size_t saved_gaps_ = 0;
};

void compare(const World& world, const Job& job) {
  if (job.lines == world.lines &&
      std::ranges::none_of(job.gaps, &weft::connectors::Gap::is_certain))
    return;
  const Habits& it = world.habits;
  std::ostringstream about;
  about << " (copies " << it.copies << ", appends " << it.appends << ", lags " << it.lags
        << ", header " << it.has_header << ", naming " << it.naming << ", ending " << it.ending
        << ", delays " << it.delays << ", kept " << it.kept << ')';
  for (const auto& gap : job.gaps) about << '\n' << gap.status;
  const bool may_lose = world.has_removed && !job.gaps.empty();
  check(world.has_removed || std::ranges::none_of(job.gaps, &weft::connectors::Gap::is_certain),
        "nothing was removed, but lines are said to be lost" + about.str());
  std::map<std::string, int> counts;
  for (const std::string& line : world.lines) counts[line] = 0;
  for (const std::string& line : job.lines) {
    const auto count = counts.find(line);
    if (count == counts.end()) {
      check(may_lose && it.copies, "a line was never written: " + line + about.str());
    } else if (++count->second > 1) {
      fail("a line came twice: " + line + about.str());
    }
  }
  if (may_lose) return;
  for (const auto& [line, count] : counts) {
    if (count == 0) fail("a line is missing: " + line + about.str());
  }
  if (it.lags) return;
  const auto [got, wanted] = std::ranges::mismatch(job.lines, world.lines);
  fail(*got + " came before " + *wanted + about.str());
}

void round(Random& random) {
  World world(random);
  Job job(world.path());
  const int laziness = random.between(1, 12);
  for (int turns = random.between(5, 40); turns > 0; --turns) {
    for (int acts = random.between(1, laziness); acts > 0; --acts) world.act();
    for (int reads = random.below(4); reads > 0; --reads) {
      // A rotation takes a moment, and a job that is behind takes long to look again.
      const bool is_long = !world.is_rotating() && random.one_in(laziness > 2 ? 1 : 5);
      job.read(random.one_in(3) ? random.between(16, 100) : 1 << 16, is_long ? 3s : 5ms);
    }
    if (random.one_in(4)) job.save();
    if (random.one_in(10)) job.crash();
  }
  world.finish();
  while (job.read(1 << 16, 3s)) {
  }
  compare(world, job);
}

}  // namespace
}  // namespace stress

int main(int argc, char** argv) { return stress::run_rounds(argc, argv, stress::round); }
