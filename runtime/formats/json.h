// Reading JSON.
#pragma once

#include <cstddef>
#include <memory>
#include <string_view>

#include "runtime/formats/parser.h"

namespace weft::internal {

// The notes for a file that is one array.
inline constexpr std::string_view kJsonArray = "[";

inline constexpr int kDeepestRecord = 100;

// Whether it is a map that JSON has as an object. Any other is an array of pairs.
inline bool is_named_map(const Shape& shape) {
  return shape.kind == Kind::kMap && shape.parts[0].shape().parts[0].shape().kind == Kind::kString;
}

std::shared_ptr<const Framer> json_framer(const RecordTerms& terms);
std::unique_ptr<RecordParser> json_parser(const RecordTerms& terms);

// In an array: the length up to the end of the next object or array, or 0 if that has not ended.
std::size_t end_of_element(std::string_view text);

// For a cell of CSV that holds JSON.
class JsonValues {
 public:
  virtual ~JsonValues() = default;
  virtual void set(const Shape& shape, void* value, std::string_view text) = 0;
};

std::unique_ptr<JsonValues> json_values(const RecordTerms& terms);

}  // namespace weft::internal
