// Gathering a text's bytes into blocks of whole records, which the lanes can then read at once.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "weft/flow/connector/tools.h"
#include "weft/io/decoder.h"

namespace weft::connectors {

// Where a text's records end. This one's are lines. What it finds may not depend on how much of the
// text it is shown. Its members may throw `BadText`.
class Framer {
 public:
  struct BadText {
    std::string cause;
  };

  explicit Framer(std::size_t longest, bool counts = false)
      : max_length(longest), counts_lines(counts) {}
  virtual ~Framer() = default;

  // While there are no `notes`: removes what is before the first record, such as a header, and
  // notes what that says. Gives false if it needs more of the text.
  virtual bool take_start(std::string_view& /*text*/, bool /*ended*/,
                          std::string& /*notes*/) const {
    return true;
  }
  // For a text that has the notes of one that was truncated: the same, if it starts afresh.
  virtual void take_new_start(std::string_view& /*text*/, std::string& /*notes*/) const {}
  // Whether a record could end in it.
  virtual bool may_end_in(std::string_view chunk) const { return chunk.find('\n') != chunk.npos; }
  // The first end of a record that is after `least`; or else the last; or else 0.
  virtual std::size_t find_end(std::string_view text, std::size_t least,
                               const std::string& notes) const;
  // What is left at the end of the text is one more record, once this has trimmed it.
  virtual void trim_last(std::string_view& /*rest*/, const std::string& /*notes*/) const {}
  // If this returns, no more of that unfinished record is kept until a line ends.
  virtual void note_too_long() const {}

  const std::size_t max_length;
  const bool counts_lines;
};

struct TextBlock {
  struct Part {
    std::size_t begin;
    std::size_t end;
    std::uint64_t line;  // If they are counted.
  };

  std::string text = {};
  std::vector<Part> parts = {};
  std::string path = {};
  std::string notes = {};
};

class Blocks {
 public:
  // An empty chunk is the end of the text. The result has about so many parts, or none. Throws
  // `StatusError`.
  TextBlock add(std::string chunk, const Framer& framer, std::size_t parts,
                const std::string& path);
  // For the text that goes on where this was truncated.
  Blocks run_on();

  bool is_at_start() const { return at_start_; }
  std::size_t unfinished() const { return partial_.size(); }
  void drop_unfinished() { partial_.clear(); }

  // Format 1 has only these, and not the three below.
  template <typename A>
  void serialize(A& archive) {
    archive(at_start_, partial_, decoder_);
  }

  std::uint64_t line = 1;  // On which the unfinished record starts, or 0 if they were not counted.
  std::string notes;
  // So many of the unfinished bytes come before the job's start. A framer may have held whole
  // records back among them, which are not given.
  std::uint64_t passed_over = 0;

 private:
  TextBlock cut(std::string text, bool ended, const Framer& framer, std::size_t parts);

  io::TextDecoder decoder_;
  std::string partial_;
  bool at_start_ = true;
};

}  // namespace weft::connectors
