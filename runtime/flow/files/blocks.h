// Gathering a text's bytes into blocks that end with a line.
#pragma once

#include <cstddef>
#include <string>
#include <utility>

#include "weft/io/decoder.h"

namespace weft::internal {

struct DecoderAccess {
  template <typename A>
  static void serialize(A& archive, io::TextDecoder& decoder) {
    archive(decoder.encoding_, decoder.held_);
  }
};

class Blocks {
 public:
  // An empty chunk is the end of the text. The result may be empty. Of a line that is longer than
  // `max_length`, it may keep only enough to show that.
  std::string add(std::string chunk, std::size_t max_length) {
    const bool ended = at_start_ = chunk.empty();
    chunk = decoder_.decode(std::move(chunk));
    if (ended) decoder_ = {};
    const std::size_t last = chunk.rfind('\n');
    if (last == std::string::npos && !ended) {
      // The line may yet end in a carriage return.
      if (partial_.size() <= max_length || partial_.size() - max_length < 2) partial_ += chunk;
      return {};
    }
    std::string rest = ended ? std::string() : chunk.substr(last + 1);
    chunk.resize(chunk.size() - rest.size());
    chunk.insert(0, std::exchange(partial_, std::move(rest)));
    return chunk;
  }

  bool is_at_start() const { return at_start_; }
  std::size_t unfinished() const { return partial_.size(); }

  template <typename A>
  void serialize(A& archive) {
    archive(at_start_, partial_);
    DecoderAccess::serialize(archive, decoder_);
  }

 private:
  io::TextDecoder decoder_;
  std::string partial_;
  bool at_start_ = true;
};

}  // namespace weft::internal
