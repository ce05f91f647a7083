// A record with every kind of field, and reading text as a job would, but with no job.
#pragma once

#include <functional>
#include <map>

#include "runtime/formats/json.h"
#include "runtime/formats/writing.h"

namespace weft::test {

struct Place {
  bool operator==(const Place&) const = default;
  static constexpr auto fields() { return flow::fields("city", &Place::city, "at", &Place::at); }

  std::string city;
  std::array<float, 2> at = {};
};

// The quick ways of reading take only such as this.
struct Flat {
  bool operator==(const Flat&) const = default;
  static constexpr auto fields() {
    return flow::fields("ts", &Flat::time, "user", &Flat::user, "cents", &Flat::cents, "rate",
                        &Flat::rate, "paid", &Flat::paid, "coupon", &Flat::coupon, "count",
                        &Flat::count);
  }

  std::chrono::sys_time<std::chrono::milliseconds> time;
  std::string user;
  std::int64_t cents = 0;
  double rate = 0;
  bool paid = false;
  std::optional<std::string> coupon;
  std::optional<std::uint8_t> count;
};

struct Sample : Flat {
  bool operator==(const Sample&) const = default;
  static constexpr auto fields() {
    return flow::fields("ts", &Sample::time, "user", &Sample::user, "cents", &Sample::cents, "rate",
                        &Sample::rate, "paid", &Sample::paid, "coupon", &Sample::coupon, "count",
                        &Sample::count, "place", &Sample::place, "tags", &Sample::tags, "odds",
                        &Sample::odds);
  }

  Place place;
  std::optional<std::map<std::string, std::vector<int>>> tags;
  std::optional<std::map<int, std::chrono::seconds>> odds;
};

template <typename T>
struct Reading : internal::Records {
  // `chunk` gives the length of each read. The reader restarts from its saved bytes after each,
  // with a new parser, which has yet to learn a quick way.
  Reading(bool is_json, std::string_view text, const std::function<std::size_t()>& chunk) {
    using namespace internal;
    const RecordTerms terms = {record_shape<T>(), {}, '\0', false, std::size_t{1} << 20};
    const auto framer = (is_json ? json_framer : csv_framer)(terms);

    try {
      connectors::Blocks blocks;
      for (bool ended = false; !ended;) {
        const std::string bytes(text.substr(0, std::max<std::size_t>(chunk(), 16)));
        text.remove_prefix(bytes.size());
        ended = bytes.empty();
        const connectors::TextBlock block = blocks.add(bytes, *framer, 1 + chunk() % 3, "");
        for (const auto& part : block.parts) {
          line_ = part.line;
          piece_ = block.text.data() + part.begin;
          (is_json ? json_parser : csv_parser)(terms)->parse({piece_, part.end - part.begin},
                                                             block.notes, *this);
        }
        const std::string saved = to_bytes(blocks, blocks.line, blocks.notes);
        blocks = {};
        Loader{saved}(blocks, blocks.line, blocks.notes);
      }
    } catch (const StatusError& error) {
      failure = error.what();
    }
  }
  virtual ~Reading() = default;

  void* add() override { return &good.emplace_back(); }
  void check_length(std::string_view /*text*/) override {}
  void reject(std::string_view text, internal::BadValue fault) override {
    good.pop_back();
    bad.push_back(std::to_string(line_ + std::count(piece_, &text.front(), '\n')) + ' ' +
                  fault.field + ": " + fault.cause);
  }

  // All that it found. A NaN equals itself in this.
  std::string summary() const {
    if (!failure.empty()) return failure;
    std::string text;
    for (const T& it : good) text += internal::json_line(internal::record_shape<T>(), &it) + '\n';
    for (const std::string& it : bad) text += it + '\n';
    return text;
  }

  std::vector<T> good;
  std::vector<std::string> bad;
  std::string failure;

 private:
  const char* piece_ = nullptr;
  std::uint64_t line_ = 0;
};

template <typename T>
std::string as_csv(const std::vector<T>& all) {
  const auto columns = internal::columns_of(internal::record_shape<T>());
  const std::string header = internal::csv_header(columns);
  std::string text = header + '\n';
  for (const T& it : all) text += internal::csv_line(columns, header, &it) + '\n';
  return text;
}

}  // namespace weft::test
