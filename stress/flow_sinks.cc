#include "stress/flow_sinks.h"

#include <algorithm>
#include <chrono>
#include <filesystem>
#include <fstream>
#include <set>
#include <span>
#include <utility>

#include "weft/flow/connector/sink.h"
#include "weft/flow/sources.h"
#include "weft/weft.h"

namespace stress {
namespace {

namespace chips = weft::chips;
using Lines = std::vector<std::string>;
using weft::In;
using weft::Task;

Task<> store_slowly(Lines* stored, In<std::string> in) {
  for (int count = 1;; ++count) {
    std::string line = co_await in.read();
    if (count % 128 == 0) co_await weft::sleep_for(std::chrono::microseconds(200));
    stored->push_back(std::move(line));
  }
}

// Cancelling it loses what it has not stored.
Task<> hoard(Lines* stored, In<std::string> in) {
  Lines kept;
  while (std::optional<std::string> line = co_await in.next()) kept.push_back(*std::move(line));
  stored->insert(stored->end(), kept.begin(), kept.end());
}

Task<> pass_to_helper(Lines* stored, In<std::string> in) {
  auto [theirs, out] = weft::channel<std::string>(5);
  weft::spawn(hoard(stored, std::move(theirs)));
  for (;;) co_await out.write(co_await in.read());
}

class Appender final : public weft::flow::AtomicWriter<std::string> {
 public:
  Appender(Lines& lines, std::string& mark) : lines_(lines), mark_(mark) {}

  Task<std::string> read_mark(std::string /*identity*/) override { co_return mark_; }
  Task<bool> deliver(const weft::flow::Delivery<std::string>& it) override {
    co_await weft::yield();
    if (mark_ != it.old_mark) co_return false;
    lines_.insert(lines_.end(), it.values.begin(), it.values.end());
    mark_ = it.new_mark;
    co_await weft::yield();
    co_return true;
  }

 private:
  Lines& lines_;
  std::string& mark_;
};

std::string first_difference(const Lines& found, const Lines& expected) {
  const auto [a, b] = std::ranges::mismatch(found, expected);
  if (a == found.end() && b == expected.end()) return {};
  return "it has " + std::to_string(found.size()) + " lines for " +
         std::to_string(expected.size()) + ", and line " + std::to_string(a - found.begin()) +
         " is " + (a == found.end() ? "missing" : *a) + " for " +
         (b == expected.end() ? "none" : *b);
}

}  // namespace

CheckedSink::CheckedSink(Random& random, bool checkpointed, std::string path, Lines expected,
                         bool ordered)
    : kind_(checkpointed && (!ordered || random.one_in(2)) ? Kind::kFile
                                                           : static_cast<Kind>(random.below(7))),
      path_(std::move(path)),
      expected_(std::move(expected)),
      ordered_(ordered),
      repeats_(checkpointed) {
  if (!ordered) std::ranges::sort(expected_);
}

weft::Sink<std::string> CheckedSink::sink() {
  switch (kind_) {
    case Kind::kFunction:
      return chips::sink_to_list(&in_run_);
    case Kind::kSlow:
      return weft::chip(store_slowly, &in_run_);
    case Kind::kHoarder:
      return weft::chip(hoard, &in_run_);
    case Kind::kHelped:
      return weft::chip(pass_to_helper, &in_run_);
    case Kind::kBroadcast: {
      const auto store = [this](const Lines& some) {
        in_run_.insert(in_run_.end(), some.begin(), some.end());
      };
      const weft::Sink<std::string> batched =
          chips::batch<std::string>(70) | chips::procedure(store);
      return chips::broadcast(batched, chips::sink<std::string>());
    }
    case Kind::kAtomic:
      return weft::flow::write_atomically<std::string>(
          {"lines", path_}, [this] { return std::make_unique<Appender>(stored_, mark_); });
    case Kind::kRolled:
      return weft::flow::write_files(
          path_, {.max_bytes = 3000, .max_age = std::chrono::milliseconds(expected_.size() % 7)});
    case Kind::kFile:
      break;
  }
  return weft::flow::write_lines(path_);
}

// Lines may be alike, so it takes the latest start that fits.
std::string CheckedSink::check_run() {
  if (kind_ == Kind::kAtomic || kind_ == Kind::kRolled) {
    const Lines kept = lines_kept();
    const bool is_start = std::ranges::mismatch(kept, expected_).in1 == kept.end();
    return is_start || !ordered_ ? "" : path_ + ": " + first_difference(kept, expected_);
  }
  const Lines run = std::exchange(in_run_, {});
  if (!repeats_) stored_ = run;
  if (!repeats_ || run.empty()) return {};
  for (std::size_t start = stored_.size() + 1; start-- > 0;) {
    if (start + run.size() > expected_.size() ||
        !std::ranges::equal(run, std::span(expected_).subspan(start, run.size()))) {
      continue;
    }
    const std::size_t reached = std::max(stored_.size(), start + run.size());
    stored_.assign(expected_.begin(), expected_.begin() + static_cast<std::ptrdiff_t>(reached));
    return {};
  }
  return path_ + " had " + std::to_string(stored_.size()) + " lines, and the " +
         std::to_string(run.size()) + " from " + run.front() + " do not follow those";
}

Lines CheckedSink::lines_kept() const {
  std::set<std::string> paths;
  std::error_code none;
  if (kind_ == Kind::kFile) paths.insert(path_);
  for (const auto& entry : std::filesystem::directory_iterator(path_, none)) {
    if (entry.path().extension() == ".txt") paths.insert(entry.path());
  }
  Lines found = stored_;
  for (const std::string& path : paths) {
    std::ifstream file(path);
    for (std::string line; std::getline(file, line);) found.push_back(line);
  }
  return found;
}

std::string CheckedSink::check_end() const {
  Lines found = lines_kept();
  if (!ordered_) std::ranges::sort(found);
  const std::string difference = first_difference(found, expected_);
  return difference.empty() ? "" : path_ + ": " + difference;
}

void CheckedSink::tear() const {
  if (kind_ == Kind::kFile && std::filesystem::exists(path_)) {
    std::ofstream(path_, std::ios::app) << "half a li";
  }
}

}  // namespace stress
