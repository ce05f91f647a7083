#include "runtime/formats/json_pattern.h"

#include <algorithm>
#include <charconv>

namespace weft::internal {
namespace {

bool is_next(const char* at, const char* end, std::string_view text) {
  return std::string_view(at, end).starts_with(text);
}

// JSON allows no zero in front, and has a negative zero only as a fraction.
[[gnu::always_inline]] inline const char* take_json_int(const char* at, const char* end,
                                                        std::int64_t& number) {
  const char* const after = take_int64(at, end, number);
  if (after == nullptr) return nullptr;
  const char* const first = at + (*at == '-' ? 1 : 0);
  return *first != '0' || after == first + 1 ? after : nullptr;
}

}  // namespace

JsonPattern::Literal::Literal(std::string_view bytes) : text(bytes) {
  const std::size_t size = std::min(bytes.size(), sizeof(words));
  std::memcpy(words.data(), bytes.data(), size);
  std::memset(masks.data(), -1, size);
}

// They are short, so a call of memcmp would cost more than the comparing.
[[gnu::always_inline]] inline bool JsonPattern::Literal::is_at(const char* at,
                                                               const char* end) const {
  if (text.size() > sizeof(words) || end - at < std::ssize(words) * 8)
    return is_next(at, end, text);
  return (((word_at(at) & masks[0]) ^ words[0]) | ((word_at(at + 8) & masks[1]) ^ words[1])) == 0;
}

void JsonPattern::learn(std::string_view text, void* record) {
  steps_.clear();
  after_.reset();
  absent_.clear();
  std::vector<bool> is_given(shape_.parts.size());
  for (std::size_t open = 0; (open = text.find('"')) != text.npos;) {
    const std::size_t close =
        find_stop(&text[open] + 1, text.data() + text.size(), '\\') - text.data();
    if (text[close] != '"') return;
    const std::string_view name = text.substr(open + 1, close - open - 1);
    const std::size_t value = text.find_first_not_of(": \t\r\n", close + 1);
    Step& step = steps_.emplace_back(Step{Literal(text.substr(0, value)), {}});
    const std::size_t index =
        std::ranges::find(shape_.parts, name, &Shape::Part::name) - shape_.parts.begin();
    if (index < shape_.parts.size()) {
      is_given[index] = true;
      step.field = {shape_.parts[index].shape(), shape_.parts[index].in(record, index), record};
    }
    const char* const end = take_other(&text[value], text.data() + text.size(), nullptr, nullptr);
    if (end == nullptr || std::string_view(",} \t\r\n").find(*end) == text.npos) return;
    text.remove_prefix(end - text.data());
  }
  for (std::size_t index = 0; index < is_given.size(); ++index) {
    const Shape::Part& part = shape_.parts[index];
    if (!is_given[index]) absent_.emplace_back(part.shape(), part.in(record, index), record);
  }
  after_.emplace(text);
}

// With no shape, it only finds the end.
const char* JsonPattern::take_other(const char* at, const char* end, const Shape* shape,
                                    void* value) const {
  if (at == end) return nullptr;
  const bool is_optional = shape != nullptr && shape->kind == Kind::kOptional;
  if (is_next(at, end, "null")) {
    if (is_optional) shape->clear(value);
    return is_optional || shape == nullptr ? at + 4 : nullptr;
  }
  if (is_optional) {
    shape->add(value,
               [&](void* inside) { at = take_other(at, end, &shape->parts[0].shape(), inside); });
    return at;
  }
  if (shape != nullptr && !is_scalar(*shape)) return nullptr;
  if (*at == '"') {
    const char* const close = find_stop(at + 1, end, '\\');
    if (close == end || *close != '"') return nullptr;
    if (shape != nullptr) set_from_text(*shape, value, {at + 1, close}, conventions_);
    return close + 1;
  }
  if (is_next(at, end, "true") || is_next(at, end, "false")) {
    if (shape != nullptr && shape->kind != Kind::kBool) return nullptr;
    if (shape != nullptr) *static_cast<bool*>(value) = *at == 't';
    return at + (*at == 't' ? 4 : 5);
  }
  std::int64_t whole = 0;
  const char* const point = take_json_int(at, end, whole);
  if (point == nullptr || point == end) return nullptr;
  if (*point != '.') {
    if (shape != nullptr) set_number(*shape, value, whole);
    return point;
  }
  std::int64_t fraction = 0;
  const char* const last =
      point + 1 != end && point[1] != '-' ? take_int64(point + 1, end, fraction) : nullptr;
  if (last == nullptr || shape == nullptr) return last;
  double number = 0;
  std::from_chars(at, last, number);
  set_number(*shape, value, number);
  return last;
}

[[gnu::always_inline]] inline const char* JsonPattern::take_value(const char* at, const char* end,
                                                                  const QuickField& field,
                                                                  void* record) const {
  using enum QuickField::How;
  if (at != end && *at == '"' && (field.how == kString || field.how == kSkip)) {
    const char* const close = find_stop(at + 1, end, '\\');
    if (close == end || *close != '"') return nullptr;
    if (field.how == kString) field.set(record, {at + 1, close});
    return close + 1;
  }
  std::int64_t number = 0;
  const char* const after = field.how == kInt64 ? take_json_int(at, end, number) : nullptr;
  if (after == nullptr || after == end || *after == '.')
    return take_other(at, end, field.shape, field.in(record));
  field.set(record, number);
  return after;
}

std::size_t JsonPattern::read(std::string_view text, void* record) const {
  if (!after_) return 0;
  const char* at = text.data();
  const char* const end = at + std::min(text.size(), kLongestQuick);
  try {
    for (const Step& step : steps_) {
      if (!step.before.is_at(at, end)) return 0;
      at = take_value(at + step.before.text.size(), end, step.field, record);
      if (at == nullptr) return 0;
    }
  } catch (const BadValue&) {
    return 0;
  }
  for (const QuickField& field : absent_) field.shape->clear(field.in(record));
  return after_->is_at(at, end) ? at + after_->text.size() - text.data() : 0;
}

}  // namespace weft::internal
