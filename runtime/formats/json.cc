// Records that fit a pattern are read by that. Where few do, the rest of a piece is parsed as one
// array, which is much faster than one at a time. If that fails, each is parsed alone.
#include "runtime/formats/json.h"

#include <algorithm>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "runtime/formats/json_pattern.h"
#include "simdjson.h"

namespace weft::internal {
namespace {

namespace dom = simdjson::dom;

class JsonReader final : public RecordParser, public JsonValues {
 public:
  explicit JsonReader(const RecordTerms& terms)
      : shape_(terms.shape), conventions_(terms.conventions) {
    conventions_.decimal = '\0';
    conventions_.doubts_points = false;
    // One more level is for the array that they are put in.
    if (all_.allocate(0, kDeepestRecord + 2) != 0 || one_.allocate(0, kDeepestRecord + 1) != 0)
      throw std::bad_alloc();
  }

  void parse(std::string_view piece, const std::string& notes, Records& records) override {
    is_array_ = notes == kJsonArray;
    if (simdjson::validate_utf8(piece)) read_while_alike(piece, records);
    texts_.clear();
    const std::size_t size = piece.size();
    while (find_record(piece)) texts_.push_back(take_record(piece));
    dom::array elements;
    const bool is_parsed = parse_together(size, elements);
    auto next = is_parsed ? elements.begin() : dom::array::iterator();
    for (const std::string_view text : texts_) {
      read_record(text, is_parsed ? std::optional(*next++) : std::nullopt, records.add(), records);
    }
  }

  void set(const Shape& shape, void* value, std::string_view text) override {
    fill(shape, value, parse_alone(text));
  }

 private:
  // Removes what is before the next one, and gives false if there is none.
  bool find_record(std::string_view& piece) const {
    const auto is_between = [this](char it) {
      return it == '\n' || it == ' ' || it == '\r' || it == '\t' || (it == ',' && is_array_);
    };
    while (!piece.empty() && is_between(piece.front())) piece.remove_prefix(1);
    return !piece.empty();
  }

  // It must cut wherever the framer may have. A stray word before an object is a record of its own.
  std::string_view take_record(std::string_view& piece) const {
    std::size_t end = is_array_ ? piece.find_first_of("{}[]\"") : piece.find('\n');
    if (is_array_ && (end == 0 || end == piece.npos || piece[end] != '{'))
      end = end_of_element(piece);
    std::string_view text = piece.substr(0, end > 0 ? end : piece.size());
    piece.remove_prefix(text.size());
    while (text.ends_with('\r') || text.ends_with(' ')) text.remove_suffix(1);
    return text;
  }

  void read_while_alike(std::string_view& piece, Records& records) {
    constexpr int kFitsForAMiss = 2;
    for (int credit = 8; credit > 0 && find_record(piece);) {
      void* const record = records.add();
      const std::size_t length = pattern_.read(piece, record);
      const std::string_view rest = piece.substr(length);
      if (length > 0 && (is_array_ || rest.starts_with('\n') || rest.starts_with("\r\n")) &&
          is_array_ == is_pattern_of_array_) {
        piece = rest;
        ++credit;
        continue;
      }
      const std::string_view text = take_record(piece);
      if (read_record(text, std::nullopt, record, records)) {
        pattern_.learn(text, record);
        is_pattern_of_array_ = is_array_;
      }
      credit -= kFitsForAMiss;
    }
  }

  bool read_record(std::string_view text, const std::optional<dom::element>& parsed, void* record,
                   Records& records) {
    records.check_length(text);
    try {
      fill(shape_, record, parsed ? *parsed : parse_alone(text));
      return true;
    } catch (BadValue& fault) {
      records.reject(text, std::move(fault));
      return false;
    }
  }

  bool parse_together(std::size_t size, dom::array& elements) {
    if (texts_.empty()) return false;
    joined_.resize(std::max(joined_.size(), size + texts_.size() + 1 + simdjson::SIMDJSON_PADDING));
    char* end = joined_.data();
    for (const std::string_view text : texts_) {
      if (text.front() != '{' || text.back() != '}') return false;
      *end++ = ',';
      end = std::ranges::copy(text, end).out;
    }
    joined_.front() = '[';
    *end++ = ']';
    return all_.parse(joined_.data(), end - joined_.data(), /*realloc_if_needed=*/false)
                   .get(elements) == 0 &&
           elements.size() == texts_.size();
  }

  dom::element parse_alone(std::string_view text) {
    dom::element element;
    const simdjson::error_code error = one_.parse(text.data(), text.size()).get(element);
    if (error == simdjson::SUCCESS) return element;
    if (error == simdjson::MEMALLOC) throw std::bad_alloc();
    if (error == simdjson::DEPTH_ERROR)
      throw BadValue{"it is nested more than " + std::to_string(kDeepestRecord) + " deep"};
    if (error == simdjson::UTF8_ERROR) throw BadValue{"it is not UTF-8. Save the file as that"};
    throw BadValue{text == "{"
                       ? "it is not whole. Put each object on one line, or all of them in one array"
                       : std::string("it is not valid JSON: ") + simdjson::error_message(error)};
  }

  [[noreturn]] static void refuse(const char* found, const Shape& shape) {
    const char* const wanted = shape.kind == Kind::kBool ? "true or false"
                               : shape.kind >= Kind::kSigned && shape.kind <= Kind::kFloat
                                   ? "a number"
                               : is_scalar(shape)                                   ? "a string"
                               : shape.kind == Kind::kRecord || is_named_map(shape) ? "an object"
                                                                                    : "an array";
    throw BadValue{std::string(found) + " stands where " + wanted + " should"};
  }

  void fill(const Shape& shape, void* value, dom::element element) {
    const dom::element_type type = element.type();
    if (shape.kind == Kind::kOptional) {
      if (type == dom::element_type::NULL_VALUE) return shape.clear(value);
      return void(
          shape.add(value, [&](void* inside) { fill(shape.parts[0].shape(), inside, element); }));
    }
    switch (type) {
      case dom::element_type::INT64:
        return set_number(shape, value, element.get_int64().value_unsafe());
      case dom::element_type::UINT64:
        return set_number(shape, value, element.get_uint64().value_unsafe());
      case dom::element_type::DOUBLE:
        return set_number(shape, value, element.get_double().value_unsafe());
      case dom::element_type::STRING:
        if (!is_scalar(shape)) refuse("a string", shape);
        return set_from_text(shape, value, element.get_string().value_unsafe(), conventions_);
      case dom::element_type::BOOL:
        if (shape.kind != Kind::kBool) refuse("true or false", shape);
        return set_from_text(shape, value, element.get_bool().value_unsafe() ? "1" : "0",
                             conventions_);
      case dom::element_type::OBJECT:
        if (shape.kind == Kind::kRecord)
          return fill_record(shape, value, element.get_object().value_unsafe());
        if (!is_named_map(shape)) refuse("an object", shape);
        return fill_map(shape, value, element.get_object().value_unsafe());
      case dom::element_type::ARRAY:
        if (is_scalar(shape) || shape.kind == Kind::kRecord) refuse("an array", shape);
        return fill_from_array(shape, value, element.get_array().value_unsafe());
      default:
        throw BadValue{"it is null, and the field is not optional"};
    }
  }

  // Members are mostly in the order of the fields.
  void fill_record(const Shape& shape, void* record, dom::object object) {
    const std::size_t count = shape.parts.size();
    absl::InlinedVector<bool, 64> is_set(count);
    std::size_t left = count;
    std::size_t expected = 0;
    for (const auto [name, element] : object) {
      std::size_t index = expected;
      if (index == count || shape.parts[index].name != name) {
        index = std::ranges::find(shape.parts, name, &Shape::Part::name) - shape.parts.begin();
        if (index == count) continue;
      }
      const Shape::Part& part = shape.parts[index];
      try {
        if (std::exchange(is_set[index], true)) throw BadValue{"it is given twice"};
        fill(part.shape(), part.in(record, index), element);
      } catch (BadValue& fault) {
        fault.note_place(name);
        throw;
      }
      expected = index + 1;
      --left;
    }
    for (std::size_t index = 0; left > 0 && index < count; ++index) {
      const Shape::Part& part = shape.parts[index];
      if (is_set[index]) continue;
      if (part.shape().kind != Kind::kOptional)
        throw BadValue{"it is missing, and is not optional", std::string(part.name)};
      part.shape().clear(part.in(record, index));
    }
  }

  void fill_map(const Shape& shape, void* map, dom::object object) {
    const std::vector<Shape::Part>& pair = shape.parts[0].shape().parts;
    shape.clear(map);
    for (const dom::key_value_pair member : object) {
      const auto fill_entry = [&](void* entry) {
        *static_cast<std::string*>(pair[0].in(entry, 0)) = member.key;
        fill(pair[1].shape(), pair[1].in(entry, 1), member.value);
      };
      try {
        if (!shape.add(map, fill_entry)) throw BadValue{"it is given twice"};
      } catch (BadValue& fault) {
        fault.note_place(member.key);
        throw;
      }
    }
  }

  void fill_from_array(const Shape& shape, void* all, dom::array array) {
    if (shape.kind != Kind::kTuple) {
      shape.clear(all);
    } else if (array.size() != shape.parts.size()) {
      throw BadValue{"it has " + std::to_string(array.size()) + " elements, and should have " +
                     std::to_string(shape.parts.size())};
    }
    std::size_t index = 0;
    try {
      for (const dom::element element : array) {
        if (shape.kind == Kind::kTuple) {
          fill(shape.parts[index].shape(), shape.parts[index].in(all, index), element);
        } else if (!shape.add(all, [&](void* it) { fill(shape.parts[0].shape(), it, element); })) {
          throw BadValue{"it is given twice"};
        }
        ++index;
      }
    } catch (BadValue& fault) {
      fault.note_place(std::to_string(index));
      throw;
    }
  }

  const Shape& shape_;
  Conventions conventions_;
  JsonPattern pattern_{shape_, conventions_};
  bool is_array_ = false;
  bool is_pattern_of_array_ = false;  // It may then have line breaks.
  dom::parser all_;
  dom::parser one_;
  std::vector<std::string_view> texts_;
  std::vector<char> joined_;
};

}  // namespace

std::unique_ptr<RecordParser> json_parser(const RecordTerms& terms) {
  return std::make_unique<JsonReader>(terms);
}
std::unique_ptr<JsonValues> json_values(const RecordTerms& terms) {
  return std::make_unique<JsonReader>(terms);
}

}  // namespace weft::internal
