// An exactly-once sink for SQLite, from Weft's public headers alone. Each delivery is one
// transaction, which inserts the rows and moves the sink's mark on.
#pragma once

#include <sqlite3.h>

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "weft/flow/connector.h"

namespace example {

using Row = std::vector<std::string>;  // A value for each "?" of the statement.

class SqliteWriter final : public weft::flow::AtomicWriter<Row> {
 public:
  SqliteWriter(std::string path, std::string create, std::string insert)
      : path_(std::move(path)), create_(std::move(create)), insert_(std::move(insert)) {}
  ~SqliteWriter() override { sqlite3_close(db_); }  // That rolls back what a failure has left.

  weft::Task<std::string> read_mark(std::string identity) override {
    return weft::offload([this, identity] { return mark_of(identity); });
  }

  weft::Task<bool> deliver(const weft::flow::Delivery<Row>& delivery) override {
    return weft::offload([this, &delivery] {
      run("BEGIN IMMEDIATE");
      const bool is_next = mark_of(delivery.identity) == delivery.old_mark;
      if (is_next) {
        run(insert_, delivery.values);
        run("REPLACE INTO weft_marks VALUES (?, ?)", {{delivery.identity, delivery.new_mark}});
      }
      run("COMMIT");
      return is_next;
    });
  }

 private:
  std::string mark_of(const std::string& identity) {
    if (db_ == nullptr) {
      check(sqlite3_open(path_.c_str(), &db_));
      sqlite3_busy_timeout(db_, 10'000);
      run("PRAGMA synchronous = EXTRA");  // A commit must survive a loss of power.
      run(create_);
      run("CREATE TABLE IF NOT EXISTS weft_marks (identity TEXT PRIMARY KEY, mark TEXT)");
    }
    return run("SELECT mark FROM weft_marks WHERE identity = ?", {{identity}});
  }

  // Runs the statement for each row, and gives the first column of its last result.
  std::string run(const std::string& sql, const std::vector<Row>& rows = {Row()}) {
    sqlite3_stmt* raw = nullptr;
    check(sqlite3_prepare_v2(db_, sql.c_str(), -1, &raw, nullptr));
    const std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)> statement(raw, sqlite3_finalize);
    std::string result;
    for (const Row& row : rows) {
      int place = 0;
      for (const std::string& it : row)
        check(sqlite3_bind_text64(raw, ++place, it.data(), it.size(), SQLITE_STATIC, SQLITE_UTF8));
      while (check(sqlite3_step(raw)) == SQLITE_ROW) {
        const auto* const text = reinterpret_cast<const char*>(sqlite3_column_text(raw, 0));
        result = text != nullptr ? text : "";
      }
      sqlite3_reset(raw);
      sqlite3_clear_bindings(raw);
    }
    return result;
  }

  int check(int code) const {
    if (code == SQLITE_OK || code == SQLITE_ROW || code == SQLITE_DONE) return code;
    throw weft::StatusError(absl::UnavailableError(path_ + ": " + sqlite3_errmsg(db_)));
  }

  const std::string path_, create_, insert_;
  sqlite3* db_ = nullptr;
};

// `create` makes the table if need be, and `insert` is run for each row.
inline weft::Sink<Row> write_sqlite(const std::string& path, const std::string& table,
                                    const std::string& create, const std::string& insert) {
  const auto make = [=] { return std::make_unique<SqliteWriter>(path, create, insert); };
  return weft::flow::write_atomically<Row>({"sqlite", path + '/' + table}, make);
}

}  // namespace example
