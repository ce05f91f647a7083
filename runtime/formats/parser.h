// What the two formats have in common, for reading.
#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <string_view>

#include "runtime/flow/files/reader.h"
#include "runtime/formats/scalars.h"
#include "weft/formats/formats.h"

namespace weft::internal {

using connectors::Framer;

// Where a lane's records go.
class Records {
 public:
  // A new one, to be filled.
  virtual void* add() = 0;
  // Throws if that part of the piece is too long for one.
  virtual void check_length(std::string_view text) = 0;
  // The last was bad.
  virtual void reject(std::string_view text, BadValue fault) = 0;

 protected:
  ~Records() = default;
};

// One lane's.
class RecordParser {
 public:
  virtual ~RecordParser() = default;

  // Throws `BadValue` only for a fault that no record is to blame for.
  virtual void parse(std::string_view piece, const std::string& notes, Records& records) = 0;
};

struct RecordTerms {
  const Shape& shape;
  Conventions conventions;
  char delimiter;
  bool follows;
  std::size_t max_length;
};

class RecordFramer : public Framer {
 public:
  explicit RecordFramer(std::size_t longest) : Framer(longest, /*counts=*/true) {}

  static std::string too_long(std::size_t longest) {
    return "a record is longer than " + std::to_string(longest) +
           " bytes, or has a quote that is never closed. The option max_length raises that limit";
  }

  void note_too_long() const override { throw BadText{too_long(max_length)}; }
};

}  // namespace weft::internal
