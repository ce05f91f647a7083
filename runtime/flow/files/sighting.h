// A file that a survey has come across. It is opened only if its stamp does not settle what it is.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <utility>

#include "runtime/flow/files/generation.h"

namespace weft::connectors {

// Thrown if a file is not where it was listed.
struct FileMoved {};

class Sighting : public Listed {
 public:
  explicit Sighting(Listed listed) : Listed(std::move(listed)) {}

  // Null if it cannot be read, for its permissions or its kind of compression.
  FileText* text();
  const std::string& head();
  bool is_empty() {
    return stamp.size == 0 || (text() != nullptr && head().empty() && !is_damaged_);
  }
  bool is_damaged() { return text() != nullptr && is_damaged_; }
  // Whether one's text could be the start of the other's.
  bool agrees_with(const std::string& other) {
    return head().starts_with(other) || other.starts_with(head());
  }

  // Whether it has all that was read of a generation. If so, its text is at the end of that.
  bool continues(const Generation& generation);
  Bystander as_bystander(bool is_copy = false);
  // Whether it is that one, after any renaming and compression.
  bool is(const Bystander& bystander);

  bool is_claimed = false;
  bool is_at_position = false;  // The last `continues` gave true.

 private:
  bool is_opened_ = false;
  bool is_damaged_ = false;  // At its very start.
  std::optional<FileText> text_;
  std::string head_;
};

}  // namespace weft::connectors
