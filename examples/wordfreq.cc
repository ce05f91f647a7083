// wordfreq [--threads=N] [--top=N] [FILE...]
//
// Prints the most frequent words of the files, or of standard input, as "COUNT WORD". A word is a
// run of ASCII letters and bytes above 127, with ASCII in lower case. A byte-order mark is not part
// of the text, and UTF-16 that has one is read as the same text in UTF-8.
#include <algorithm>
#include <array>
#include <cstdint>
#include <iostream>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "absl/flags/usage.h"
#include "weft/weft.h"

ABSL_FLAG(int, threads, 0, "Worker threads; 0 means one for each available CPU");
ABSL_FLAG(std::int64_t, top, 20, "How many words to print");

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

// Writes the files in pieces that end between words.
weft::Task<> read_pieces(std::vector<std::string> paths, weft::Out<std::string> out) {
  for (const std::string& path : paths) {
    const weft::io::Stream file =
        value_of(path == "-" ? weft::io::standard_input() : co_await weft::io::open_file(path));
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
      co_await out.write(std::move(piece));
      piece = chunk.substr(end);
    }
  }
}

struct PieceCounts {
  std::unique_ptr<std::string> text;  // What the keys point into.
  absl::flat_hash_map<std::string_view, std::uint32_t> counts;
};

PieceCounts count_piece(std::string piece) {
  PieceCounts result{std::make_unique<std::string>(std::move(piece)), {}};
  std::string& text = *result.text;
  std::ranges::transform(text, text.begin(), fold);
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
  absl::SetProgramUsageMessage("[--threads=N] [--top=N] [FILE...]");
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
  const auto add = [&totals](const PieceCounts& piece) {
    for (const auto& [word, count] : piece.counts) {
      totals[absl::string_view(word.data(), word.size())] += count;
    }
  };
  weft::Pool pool({.threads = threads, .strict = true});
  pool.spawn(weft::chip(read_pieces, std::move(paths)) |
             weft::chips::parallel(pool.threads(), count_piece) | weft::chips::procedure(add));
  if (const absl::Status status = pool.wait(); !status.ok()) {
    return fail(std::string(status.message()));
  }

  std::ios::sync_with_stdio(false);
  print_top(totals, static_cast<std::size_t>(top));
  return std::cout.flush() ? 0 : fail("cannot write to standard output");
}
