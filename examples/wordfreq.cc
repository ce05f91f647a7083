// wordfreq [--threads=N] [--top=N] [--unicode] [FILE...]
//
// Prints the most frequent words of the files, or of standard input, as "COUNT WORD". A word is a
// run of ASCII letters and bytes above 127, with ASCII in lower case. A byte-order mark is not part
// of the text, and UTF-16 that has one is read as the same text in UTF-8.
//
// With --unicode, a word is a run of letters and their marks in any script, in Unicode's caseless
// normal form (NFKC, case folded). Text that is not UTF-8 draws a warning either way.
#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdlib>
#include <iostream>
#include <memory>
#include <set>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "absl/flags/usage.h"
#include "utf8proc.h"
#include "weft/weft.h"

ABSL_FLAG(int, threads, 0, "Worker threads; 0 means one for each available CPU");
ABSL_FLAG(std::int64_t, top, 20, "How many words to print");
ABSL_FLAG(bool, unicode, false, "Find words and fold case by Unicode's rules");

namespace {

// A byte as it stands in a word, or 0 if it is between words.
constexpr std::array<char, 256> kFolded = [] {
  std::array<char, 256> folded{};
  for (int c = 'a'; c <= 'z'; ++c) folded[c] = folded[c - 'a' + 'A'] = static_cast<char>(c);
  for (int c = 128; c < 256; ++c) folded[c] = static_cast<char>(c);
  return folded;
}();

char fold(char c) { return kFolded[static_cast<unsigned char>(c)]; }

template <typename T>
T value_of(absl::StatusOr<T> result) {
  if (!result.ok()) throw weft::StatusError(result.status());
  return *std::move(result);
}

// The character at the front of `text`, and its length; or -1 and 1, for a byte that begins none.
std::pair<utf8proc_int32_t, std::size_t> first_character(std::string_view text) {
  utf8proc_int32_t code = -1;
  const auto length = utf8proc_iterate(reinterpret_cast<const utf8proc_uint8_t*>(text.data()),
                                       static_cast<utf8proc_ssize_t>(text.size()), &code);
  return length > 0 ? std::pair(code, static_cast<std::size_t>(length))
                    : std::pair(-1, std::size_t{1});
}

bool is_utf8(std::string_view text) {
  for (std::size_t at = 0; at < text.size();) {
    if (static_cast<unsigned char>(text[at]) < 0x80) {
      ++at;
      continue;
    }
    const auto [code, length] = first_character(text.substr(at));
    if (code < 0) return false;
    at += length;
  }
  return true;
}

void append_caseless(std::string& out, std::string_view word) {
  utf8proc_uint8_t* folded = nullptr;
  const auto options = static_cast<utf8proc_option_t>(UTF8PROC_STABLE | UTF8PROC_COMPOSE |
                                                      UTF8PROC_COMPAT | UTF8PROC_CASEFOLD);
  const auto size = utf8proc_map(reinterpret_cast<const utf8proc_uint8_t*>(word.data()),
                                 static_cast<utf8proc_ssize_t>(word.size()), &folded, options);
  const std::unique_ptr<utf8proc_uint8_t, decltype(&std::free)> owned(folded, std::free);
  if (size < 0) throw std::runtime_error(utf8proc_errmsg(size));
  out.append(folded, folded + size).push_back('\0');
}

// The words of `text`, each followed by a NUL.
std::string unicode_words(std::string_view text) {
  std::string words;
  std::size_t start = 0;
  for (std::size_t at = 0; at <= text.size();) {
    const auto [code, length] = first_character(text.substr(at));
    const utf8proc_category_t kind = code < 0 ? UTF8PROC_CATEGORY_CN : utf8proc_category(code);
    const bool letter = kind >= UTF8PROC_CATEGORY_LU && kind <= UTF8PROC_CATEGORY_LO;
    const bool mark = kind >= UTF8PROC_CATEGORY_MN && kind <= UTF8PROC_CATEGORY_ME && at > start;
    if (!letter && !mark) {
      if (at > start) append_caseless(words, text.substr(start, at - start));
      start = at + length;
    }
    at += length;
  }
  return words;
}

struct Piece {
  const std::string* path = nullptr;
  std::string text;
};

weft::Task<absl::StatusOr<weft::io::Stream>> open_input(std::string path) {
  if (path == "-") co_return weft::io::standard_input();
  co_return co_await weft::io::open_file(std::move(path));
}

// Writes the files in pieces that end between words.
weft::Task<> read_pieces(const std::vector<std::string>* paths, weft::Out<Piece> out) {
  for (const std::string& path : *paths) {
    const weft::io::Stream file = value_of(co_await open_input(path));
    weft::io::TextDecoder decoder;
    std::string piece;
    for (bool more = true; more;) {
      std::string chunk = value_of(co_await file.read_chunk());
      more = !chunk.empty();
      chunk = decoder.decode(std::move(chunk));
      std::size_t end = chunk.size();
      while (more && end > 0 && fold(chunk[end - 1]) != 0) --end;
      if (more && end == 0) {
        piece += chunk;
        continue;
      }
      piece.append(chunk, 0, end);
      Piece whole{&path, std::exchange(piece, chunk.substr(end))};
      co_await out.write(std::move(whole));
    }
  }
}

struct PieceCounts {
  std::unique_ptr<std::string> text;  // What the keys point into.
  absl::flat_hash_map<std::string_view, std::uint32_t> counts;
  const std::string* not_utf8 = nullptr;  // Its file, if so.
};

PieceCounts count_piece(Piece piece, bool unicode) {
  PieceCounts result{nullptr, {}, is_utf8(piece.text) ? nullptr : piece.path};
  result.text =
      std::make_unique<std::string>(unicode ? unicode_words(piece.text) : std::move(piece.text));
  std::string& text = *result.text;
  if (!unicode) std::ranges::transform(text, text.begin(), fold);
  result.counts.reserve(1024);
  for (const char* at = text.c_str(); at < text.c_str() + text.size(); ++at) {
    if (*at == 0) continue;
    const std::string_view word(at);
    ++result.counts[word];
    at += word.size();
  }
  return result;
}

using Totals = absl::flat_hash_map<std::string, std::uint64_t>;

void print_top(const Totals& totals, std::size_t top) {
  std::vector<const Totals::value_type*> entries;
  entries.reserve(totals.size());
  for (const auto& entry : totals) entries.push_back(&entry);
  const auto end = entries.begin() + static_cast<std::ptrdiff_t>(std::min(top, entries.size()));
  std::partial_sort(entries.begin(), end, entries.end(), [](const auto* a, const auto* b) {
    return a->second != b->second ? a->second > b->second : a->first < b->first;
  });
  entries.erase(end, entries.end());
  for (const auto* entry : entries) std::cout << entry->second << ' ' << entry->first << '\n';
}

int fail(std::string_view message) {
  std::cerr << "wordfreq: " << message << '\n';
  return 1;
}

}  // namespace

int main(int argc, char** argv) {
  absl::SetProgramUsageMessage("[--threads=N] [--top=N] [--unicode] [FILE...]");
  const std::vector<char*> arguments = absl::ParseCommandLine(argc, argv);
  std::vector<std::string> paths(arguments.begin() + 1, arguments.end());
  if (paths.empty()) paths = {"-"};
  const int threads = absl::GetFlag(FLAGS_threads);
  const std::int64_t top = absl::GetFlag(FLAGS_top);
  if (threads < 0 || threads > weft::Pool::kMaxThreads) {
    return fail("--threads must be from 0 to 4096");
  }
  if (top < 0) return fail("--top cannot be negative");

  Totals totals;
  std::set<const std::string*> warned;
  const auto count = [unicode = absl::GetFlag(FLAGS_unicode)](Piece piece) {
    return count_piece(std::move(piece), unicode);
  };
  const auto add = [&](const PieceCounts& piece) {
    if (piece.not_utf8 != nullptr && warned.insert(piece.not_utf8).second) {
      std::cerr << "wordfreq: warning: "
                << (*piece.not_utf8 == "-" ? "standard input" : *piece.not_utf8)
                << " is not UTF-8, so some of its words may be wrong\n";
    }
    for (const auto& [word, times] : piece.counts) {
      totals[absl::string_view(word.data(), word.size())] += times;
    }
  };
  weft::Pool pool({.threads = threads, .strict = true});
  pool.spawn(weft::chip(read_pieces, &paths) | weft::chips::parallel(pool.threads(), count) |
             weft::chips::procedure(add));
  if (const absl::Status status = pool.wait(); !status.ok()) {
    return fail(std::string(status.message()));
  }

  std::ios::sync_with_stdio(false);
  print_top(totals, static_cast<std::size_t>(top));
  return std::cout.flush() ? 0 : fail("cannot write to standard output");
}
