// Most files write every object alike. A *pattern* is the text round the values of one that is
// known to be good. Another with the same text round plain values is then valid too, and needs no
// parser.
#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "runtime/formats/quick.h"

namespace weft::internal {

class JsonPattern {
 public:
  JsonPattern(const Shape& shape, const Conventions& conventions)
      : shape_(shape), conventions_(conventions) {}

  // From the text that `record` has just been read from. There is none if that has anything nested.
  void learn(std::string_view text, void* record);

  // Fills `record` from the start of `text`, which is UTF-8, and gives the object's length; or 0.
  std::size_t read(std::string_view text, void* record) const;

 private:
  struct Literal {
    explicit Literal(std::string_view bytes);
    bool is_at(const char* at, const char* end) const;

    std::string text;
    std::array<std::uint64_t, 2> words = {};  // Its first bytes.
    std::array<std::uint64_t, 2> masks = {};
  };

  struct Step {
    Literal before;
    QuickField field;
  };

  const char* take_value(const char* at, const char* end, const QuickField& field,
                         void* record) const;
  const char* take_other(const char* at, const char* end, const Shape* shape, void* value) const;

  const Shape& shape_;
  const Conventions& conventions_;

  std::vector<Step> steps_;
  std::optional<Literal> after_;    // Unless there is no pattern.
  std::vector<QuickField> absent_;  // They are all optional.
};

}  // namespace weft::internal
