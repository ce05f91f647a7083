// The formats layer: files of JSON and CSV, as flows of a type that has `fields`.
//
//   flow::read_csv<Sale>("sales.csv") | flow::timed(&Sale::time) | flow::key_by(&Sale::user)
//       | flow::aggregate(flow::tumbling(1h), flow::sum(&Sale::cents)) | flow::write_json("totals")
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <memory>
#include <optional>
#include <stop_token>
#include <string>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "weft/flow/flow.h"
#include "weft/formats/internal/shape.h"

namespace weft {
namespace flow {

// A record that could not be read.
struct BadRecord {
  // So that it can be written, and be in a checkpoint.
  static constexpr auto fields() {
    return flow::fields("file", &BadRecord::file, "line", &BadRecord::line, "field",
                        &BadRecord::field, "cause", &BadRecord::cause, "text", &BadRecord::text);
  }

  std::string file;        // Its path.
  std::uint64_t line = 0;  // On which the record starts, from 1.
  std::string field;       // Such as "user.id". It is empty if the fault is not in one field.
  std::string cause;       // What is wrong.
  std::string text;        // The record. A byte that is not UTF-8 is shown as \xHH.
};

// Read this in place of `T` to get the bad records among the good. `flow::split` parts them.
template <typename T>
using OrBad = std::variant<T, BadRecord>;

// For `read_json` and `read_csv`.
struct RecordOptions {
  // As for `read_lines`.
  bool follow = false;
  std::stop_token stop_token = {};
  std::function<void(const absl::Status&)> on_gap = nullptr;

  // Given each bad record, by one worker at a time and in no order. The job goes on unless it
  // throws. After a crash it may be given one again. Without it, the first fails the job with
  // InvalidArgument.
  std::function<void(const BadRecord&)> on_bad = nullptr;

  // How times are written, as for `absl::ParseTime`: "%d/%m/%Y %H:%M". By default they are ISO 8601
  // or numbers.
  std::string time_format = {};
  // That of a time which has no offset, such as "Europe/Paris".
  std::string time_zone = "UTC";

  // For CSV: what parts the cells, and what starts a number's fraction. By default the file shows
  // it.
  char delimiter = '\0';
  char decimal = '\0';

  // The bytes of the longest record, from 128 KiB to 1 GiB. A longer one fails the job.
  std::size_t max_length = std::size_t{1} << 20;

  // As for `read_lines`. A CSV file's header is read wherever the job starts.
  std::uint64_t from_byte = 0;
  std::optional<absl::Time> from_time = std::nullopt;
  bool from_end = false;
  Duration complete_after = std::chrono::seconds(5);
  bool rotated = false;
};

// One path or several.
struct Paths {
  // From any way of writing those.
  Paths(std::vector<std::string> paths) : all(std::move(paths)) {}
  Paths(std::initializer_list<std::string> paths) : all(paths) {}
  template <typename Path>
    requires std::is_constructible_v<std::string, const Path&>
  Paths(const Path& path) : all{std::string(path)} {}

  std::vector<std::string> all;  // As they were given.
};

}  // namespace flow

namespace internal {

enum class RecordFormat : std::uint8_t { kJson, kCsv };

// A batch of `T` or `OrBad<T>`.
struct RecordBatch {
  Shape::Get shape;
  BatchPtr (*make)();
  void* (*add)(Batch& batch);
  void (*drop_last)(Batch& batch);
  void (*add_bad)(Batch& batch, flow::BadRecord&& bad);  // Null for the first.
};

template <typename T>
struct RecordIn : std::type_identity<T> {};
template <typename T>
struct RecordIn<flow::OrBad<T>> : std::type_identity<T> {};

Inputs record_inputs(RecordFormat format, const std::vector<std::string>& paths,
                     const flow::RecordOptions& options, const RecordBatch& batch);

template <typename Value>
Flow<Value> read_records(RecordFormat format, const flow::Paths& paths,
                         const flow::RecordOptions& options) {
  using T = typename RecordIn<Value>::type;
  static_assert(
      HasFields<T> && std::is_default_constructible_v<T>,
      "To read records, their type needs a default constructor and a member `static "
      "constexpr auto fields()` that returns weft::flow::fields(\"name\", &Type::member, ...).");
  RecordBatch ops = {record_shape<T>,
                     []() -> BatchPtr { return std::make_unique<BatchOf<Value>>(); },
                     [](Batch& batch) -> void* {
                       Value& value = BatchOf<Value>::of(batch).cells.emplace_back(Value()).value;
                       if constexpr (std::is_same_v<T, Value>) {
                         return std::addressof(value);
                       } else {
                         return std::get_if<0>(&value);
                       }
                     },
                     [](Batch& batch) { BatchOf<Value>::of(batch).cells.pop_back(); }, nullptr};
  if constexpr (!std::is_same_v<T, Value>) {
    ops.add_bad = [](Batch& batch, flow::BadRecord&& bad) {
      BatchOf<Value>::of(batch).add(std::move(bad));
    };
  }
  return FlowAccess::make<Value>(record_inputs(format, paths.all, options, ops));
}

struct RecordSink {
  std::function<std::string(const void* record)> encode;
  Sink<std::string> lines;
};

RecordSink record_sink(RecordFormat format, std::string path, const Shape& shape,
                       std::optional<flow::RollOptions> rolling);

inline auto write_records(RecordFormat format, std::string path,
                          std::optional<flow::RollOptions> rolling = std::nullopt) {
  return StepOf([format, path = std::move(path),
                 rolling = std::move(rolling)]<typename T, typename Time, typename KeyOf>(
                    Flow<T, Time, KeyOf> records) {
    static_assert(HasFields<T>,
                  "To write records, their type needs a member `static constexpr auto fields()`.");
    RecordSink sink = record_sink(format, path, record_shape<T>(), rolling);
    const auto encode = [f = std::move(sink.encode)](const T& it) { return f(std::addressof(it)); };
    return records | flow::map(encode) | std::move(sink.lines);
  });
}

}  // namespace internal

namespace flow {

// The records of some files, by `T::fields()`. Each file has a JSON object on each line, or is one
// array of objects. It is read as by `read_lines`, on every worker. Members that `T` lacks are
// ignored, and only an optional field may be missing or null. It throws `std::invalid_argument` for
// a bad option.
template <typename T>
Flow<T> read_json(const Paths& paths, const RecordOptions& options = {}) {
  return internal::read_records<T>(internal::RecordFormat::kJson, paths, options);
}

// The same for CSV. Each file's header names its columns, in any order and letter case.
template <typename T>
Flow<T> read_csv(const Paths& paths, const RecordOptions& options = {}) {
  return internal::read_records<T>(internal::RecordFormat::kCsv, paths, options);
}

// A sink for a flow of a type that has `fields`, as a window's results do. It writes an object on
// each line, as `write_lines` would. A value that would not read back the same fails the job with
// InvalidArgument.
inline auto write_json(std::string path) {
  return internal::write_records(internal::RecordFormat::kJson, std::move(path));
}

// The same for CSV, with a header. Text that a spreadsheet would take for a formula gets an
// apostrophe in front, which `read_csv` removes.
inline auto write_csv(std::string path) {
  return internal::write_records(internal::RecordFormat::kCsv, std::move(path));
}

// The same two, into a row of files as `write_files` makes. They set the header, and the suffix
// unless that is changed.
inline auto write_json_files(std::string folder, RollOptions options = {}) {
  return internal::write_records(internal::RecordFormat::kJson, std::move(folder),
                                 std::move(options));
}
inline auto write_csv_files(std::string folder, RollOptions options = {}) {
  return internal::write_records(internal::RecordFormat::kCsv, std::move(folder),
                                 std::move(options));
}

}  // namespace flow
}  // namespace weft
