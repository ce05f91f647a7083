// to_sqlite INPUT DATABASE STATE [CHECKPOINT_MS]
//
// Puts each line of a file, folder or pattern in the table `lines` of an SQLite database, with its
// file and number. Kill it at any moment and run it again: each line is there once.
#include <chrono>
#include <cstdlib>
#include <iostream>

#include "examples/sqlite_sink.h"

namespace flow = weft::flow;

int main(int argc, char** argv) {
  if (argc != 4 && argc != 5) {
    std::cerr << "usage: to_sqlite INPUT DATABASE STATE [CHECKPOINT_MS]\n";
    return 2;
  }
  const auto as_row = [](const flow::Line& line) {
    return example::Row{line.file, std::to_string(line.number), line.text};
  };
  const flow::Job job =
      flow::read_numbered_lines({argv[1]}) | flow::map(as_row) |
      example::write_sqlite(
          argv[2], "lines",
          "CREATE TABLE IF NOT EXISTS lines (file TEXT, number INTEGER, text TEXT)",
          "INSERT INTO lines VALUES (?, ?, ?)");
  const std::chrono::milliseconds every(argc == 5 ? std::atoi(argv[4]) : 1000);
  weft::Pool pool;
  pool.spawn(flow::checkpointed(job, {.folder = argv[3], .every = every}));
  const absl::Status status = pool.wait();
  if (!status.ok()) std::cerr << status << '\n';
  return status.ok() ? 0 : 1;
}
