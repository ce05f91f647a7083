#include "runtime/flow/files/blocks.h"

#include <algorithm>
#include <utility>

#include "weft/core/errors.h"

namespace weft::connectors {
namespace {

bool is_unmarked_utf16(std::string_view start) {
  constexpr std::size_t kEnough = 8;
  if (start.size() < kEnough || start.starts_with("\xff\xfe") || start.starts_with("\xfe\xff"))
    return false;
  const std::size_t zeros_at = start.front() == '\0' ? 0 : 1;
  for (std::size_t i = 0; i < kEnough; ++i) {
    if ((start[i] == '\0') != (i % 2 == zeros_at)) return false;
  }
  return true;
}

// In runs that a byte can count, which the compiler makes many times faster than std::count.
std::uint64_t line_feeds_in(std::string_view text) {
  constexpr std::size_t kRun = 192;
  std::uint64_t all = 0;
  for (; text.size() >= kRun; text.remove_prefix(kRun)) {
    std::uint8_t some = 0;
    for (std::size_t i = 0; i < kRun; ++i) some += text[i] == '\n' ? 1 : 0;
    all += some;
  }
  return all + std::ranges::count(text, '\n');
}

}  // namespace

std::size_t Framer::find_end(std::string_view text, std::size_t least,
                             const std::string& /*notes*/) const {
  const std::size_t end = text.find('\n', least);
  return (end != text.npos ? end : text.rfind('\n')) + 1;
}

TextBlock Blocks::add(std::string chunk, const Framer& framer, std::size_t parts,
                      const std::string& path) {
  const bool ended = chunk.empty();
  // A line may yet end in a carriage return.
  const auto is_too_long = [&] {
    return partial_.size() > 2 && partial_.size() - 2 >= framer.max_length;
  };
  if (!framer.counts_lines) line = 0;
  try {
    if (at_start_ &&
        (chunk.starts_with({"\xff\xfe\0\0", 4}) || chunk.starts_with({"\0\0\xfe\xff", 4})))
      throw Framer::BadText{"it is UTF-32. Save it as UTF-8"};
    if (std::exchange(at_start_, ended) && is_unmarked_utf16(chunk)) {
      throw Framer::BadText{
          "it seems to be UTF-16 with no byte-order mark. Save it as UTF-8, or with a mark"};
    }
    chunk = decoder_.decode(std::move(chunk));
    if (ended) decoder_ = {};
    TextBlock block;
    if (ended || framer.may_end_in(chunk)) {
      block = cut(std::move(chunk.insert(0, partial_)), ended, framer, parts);
      block.path = path;
    } else if (!is_too_long()) {
      partial_ += chunk;
    }
    if (is_too_long()) framer.note_too_long();
    return block;
  } catch (const Framer::BadText& bad) {
    const std::string where = line > 0 ? ", line " + std::to_string(line) : "";
    throw StatusError(absl::InvalidArgumentError(path + where + ": " + bad.cause));
  }
}

TextBlock Blocks::cut(std::string text, bool ended, const Framer& framer, std::size_t parts) {
  TextBlock block;
  std::string_view rest = text;
  const auto take = [&](std::size_t length) {
    const std::size_t begin = rest.data() - text.data();
    block.parts.push_back({begin, begin + length, line});
    if (line > 0) line += line_feeds_in(rest.substr(0, length));
    rest.remove_prefix(length);
  };
  if (!notes.empty() && line == 1) framer.take_new_start(rest, notes);
  if (notes.empty() && !framer.take_start(rest, ended, notes)) {
    partial_ = std::move(text);
    return block;
  }
  const std::size_t start = text.size() - rest.size();
  if (const std::size_t old = std::exchange(passed_over, 0); old > start) {
    rest.remove_prefix(framer.find_end(rest.substr(0, old - start), old - start, notes));
  }
  if (line > 0) line += line_feeds_in(std::string_view(text).substr(0, text.size() - rest.size()));
  const std::size_t share = rest.size() / parts;
  for (std::size_t end = 0; (end = framer.find_end(rest, share, notes)) > 0;) take(end);
  if (ended) framer.trim_last(rest, notes);
  if (ended && !rest.empty()) take(rest.size());
  partial_ = rest;
  block.text = std::move(text);
  block.notes = notes;
  return block;
}

Blocks Blocks::run_on() {
  Blocks next;
  next.notes = notes;
  if (partial_.empty()) return next;
  next.decoder_ = std::exchange(decoder_, {});
  next.partial_ = std::exchange(partial_, {});
  next.at_start_ = false;
  return next;
}

}  // namespace weft::connectors
