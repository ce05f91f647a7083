// Reads about 300 MB of records, counts and sums them by a string key in windows, and writes the
// rows. The peer is a loop that parses in place, knows the order of the fields, and checks nothing.
#include "weft/formats/formats.h"

#include <fcntl.h>
#include <unistd.h>

#include <charconv>
#include <cstring>
#include <filesystem>
#include <fstream>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_cat.h"
#include "bench/flows.h"

namespace bench {
namespace {

namespace flow = weft::flow;
namespace fs = std::filesystem;
using namespace std::chrono_literals;
using Int = std::int64_t;

constexpr Int kRecords = 3'500'000;
constexpr Int kWindowMillis = 600'000;

struct Sale {
  static constexpr auto fields() {
    return flow::fields("ts", &Sale::time, "user", &Sale::user, "cents", &Sale::cents);
  }

  std::chrono::sys_time<std::chrono::milliseconds> time;
  std::string user;
  Int cents = 0;
};

std::string path_of(const char* name) {
  return fs::temp_directory_path() / absl::StrCat("weft-formats-", getpid(), name);
}

// Gives the checksum: the count and the sum, added.
std::uint64_t write_inputs() {
  std::ofstream json(path_of("json"));
  std::ofstream csv(path_of("csv"));
  csv << "ts,user,cents,country,page\n";
  std::uint64_t total = kRecords;
  for (Int i = 0; i < kRecords; ++i) {
    const Int time = 1'767'225'600'000 + i;
    const std::uint64_t user = mix(i) % 1000;
    const std::uint64_t cents = mix(i) >> 48;
    json << absl::StrCat(R"({"ts":)", time, R"(,"user":"user-)", user, R"(","cents":)", cents,
                         R"(,"country":"NZ","page":"/item/)", i % 100, "\"}\n");
    csv << absl::StrCat(time, ",user-", user, ",", cents, ",NZ,/item/", i % 100, "\n");
    total += cents;
  }
  return total;
}

// The same, from the rows that were written.
std::uint64_t total_of_rows() {
  std::ifstream rows(path_of("out"));
  std::uint64_t total = 0;
  for (std::string row; std::getline(rows, row);) {
    const std::size_t count = row.find("\"value\":[") + 9;
    total += std::stoull(row.substr(count)) + std::stoull(row.substr(row.find(',', count) + 1));
  }
  return total;
}

void plain_loop() {
  absl::flat_hash_map<std::string, std::pair<Int, Int>> totals;
  std::ofstream out(path_of("out"));
  Int end = 0;
  const auto write_rows = [&] {
    for (const auto& [user, it] : totals) {
      out << absl::StrCat(R"({"key":")", user, R"(","end":)", end, R"(,"value":[)", it.first, ",",
                          it.second, "]}\n");
    }
    totals.clear();
  };
  const int file = open(path_of("json").c_str(), O_RDONLY | O_CLOEXEC);
  std::vector<char> buffer(std::size_t{256} << 10);
  for (ssize_t kept = 0, got = 0;
       (got = read(file, buffer.data() + kept, buffer.size() - kept)) > 0;) {
    std::string_view rest(buffer.data(), kept + got);
    for (std::size_t length = 0; (length = rest.find('\n')) != rest.npos;
         rest.remove_prefix(length + 1)) {
      Int time = 0;
      Int cents = 0;
      const char* const last = rest.data() + length;
      const char* const user = std::from_chars(rest.data() + 6, last, time).ptr + 9;
      const auto* const quote = static_cast<const char*>(std::memchr(user, '"', last - user));
      std::from_chars(quote + 10, last, cents);
      if (time >= end) write_rows(), end = time - time % kWindowMillis + kWindowMillis;
      auto& [count, sum] = totals[absl::string_view(user, quote - user)];
      ++count;
      sum += cents;
    }
    std::memmove(buffer.data(), rest.data(), rest.size());
    kept = std::ssize(rest);
  }
  close(file);
  write_rows();
}

Contender checked(std::string name, const std::function<void()>& work) {
  return {std::move(name),
          [work] { return Sample{timed([&] { return work(), 0; }).value, total_of_rows()}; }};
}

Contender with_weft(bool is_json, int threads) {
  return checked((is_json ? "json-" : "csv-") + std::to_string(threads), [=] {
    weft::Pool pool({.threads = threads});
    pool.spawn(
        (is_json ? flow::read_json<Sale>(path_of("json")) : flow::read_csv<Sale>(path_of("csv"))) |
        flow::timed(&Sale::time, {.disorder = 1s}) | flow::key_by(&Sale::user) |
        flow::aggregate(flow::tumbling(kWindowMillis * 1ms),
                        flow::all(flow::count(), flow::sum(&Sale::cents))) |
        flow::write_json(path_of("out")));
    require(pool.wait());
  });
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  using namespace bench;
  const std::uint64_t total = write_inputs();
  const int result = run_all(argc, argv,
                             {{"records",
                               "ns a record",
                               kRecords,
                               constant(total),
                               {checked("loop", plain_loop), with_weft(true, 1), with_weft(true, 2),
                                with_weft(false, 1), with_weft(false, 2)},
                               {{"loop", "json-1", 0.7},
                                {"json-1", "json-2", 1.7},
                                {"json-1", "csv-1", 1},
                                {"json-2", "csv-2", 1}}}});
  for (const char* name : {"json", "csv", "out"}) fs::remove(path_of(name));
  return result;
}
