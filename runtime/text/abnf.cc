// Joining the files, and the core rules, into one grammar.
#include "weft/text/abnf.h"

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdio>
#include <map>
#include <stdexcept>
#include <system_error>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "absl/strings/ascii.h"
#include "runtime/text/abnf_parser.h"
#include "runtime/text/expression.h"

namespace weft::text {
namespace {

using internal::AbnfDefinition;

constexpr std::size_t kLargestSource = std::size_t{16} << 20;

// Appendix B.1 of RFC 5234.
constexpr const char* kCoreRules = R"(
ALPHA = %x41-5A / %x61-7A
BIT = %x30-31
CHAR = %x01-7F
CR = %x0D
CRLF = CR LF
CTL = %x00-1F / %x7F
DIGIT = %x30-39
DQUOTE = %x22
HEXDIG = DIGIT / %x41-46 / %x61-66
HTAB = %x09
LF = %x0A
LWSP = *([CRLF] WSP)
OCTET = %x00-FF
SP = %x20
VCHAR = %x21-7E
WSP = SP / HTAB
)";

class Linker {
 public:
  explicit Linker(const std::vector<AbnfSource>& sources) : core_file_(sources.size()) {
    for (const AbnfSource& source : sources) {
      files_.push_back(internal::read_definitions(source, files_.size()));
    }
    files_.push_back(internal::read_definitions({"core rules", kCoreRules}, core_file_));
  }

  Grammar link(std::string start) && {
    for (std::size_t file = 0; file < files_.size(); ++file) {
      for (const AbnfDefinition& d : files_[file]) {
        written_.insert(absl::AsciiStrToLower(d.rule.name));
        if (d.extends) extended_.emplace(file, absl::AsciiStrToLower(d.rule.name));
      }
    }
    // In order of precedence: a file's own definition, a core rule, prose, and an extension of
    // nothing.
    each_definition([](const AbnfDefinition& d) { return !d.extends && !d.prose; });
    each_definition([](const AbnfDefinition& d) { return !d.extends && d.prose; });
    part_false_twins();
    each_definition([](const AbnfDefinition& d) { return d.extends; });

    Grammar grammar(start.empty() ? files_.front().front().rule.name : std::move(start));
    if (const auto known = names_.find(absl::AsciiStrToLower(grammar.start));
        known != names_.end()) {
      grammar.start = resolve(grammar.start, known->second.begin()->first);
    }
    // Every rule of the files in its own order, and then the core rules that those lead to.
    for (std::size_t file = 0; file < core_file_; ++file) {
      for (const AbnfDefinition& definition : files_[file]) use(*find(definition.rule.name, file));
    }
    std::ranges::sort(used_, {}, [](const Meaning* meaning) { return meaning->order; });
    // NOLINTNEXTLINE(modernize-loop-convert): the vector grows.
    for (std::size_t i = 0; i < used_.size(); ++i) {
      for (const auto& [file, rule] : used_[i]->rules) {
        grammar.rules.push_back({used_[i]->name, with_names_resolved(rule.body, file), rule.place});
      }
    }
    return grammar;
  }

 private:
  struct Meaning {
    std::string name;
    std::pair<std::size_t, std::size_t> order;
    std::vector<std::pair<std::size_t, Rule>> rules = {};  // Each with its file.
    Meaning* twin = nullptr;  // An earlier file's that means the same, and stands for this one.
    bool used = false;
  };

  // A name's meanings, by the file that defines each.
  using Meanings = std::map<std::size_t, Meaning>;

  template <typename Wanted>
  void each_definition(Wanted wanted) {
    for (std::size_t file = 0; file < files_.size(); ++file) {
      for (std::size_t index = 0; index < files_[file].size(); ++index) {
        if (wanted(files_[file][index])) define(files_[file][index], file, index);
      }
    }
  }

  void define(const AbnfDefinition& definition, std::size_t file, std::size_t index) {
    const Rule& rule = definition.rule;
    Meaning* known = find(rule.name, file);
    Meanings& meanings = names_[absl::AsciiStrToLower(rule.name)];
    if (known != nullptr && definition.extends) return known->rules.push_back({file, rule});
    if (known != nullptr && definition.prose) return;
    if (const auto own = meanings.find(file); own != meanings.end()) {
      const Rule& first = own->second.rules.front().second;
      if (same(first, rule)) return;
      const std::string what =
          "is defined twice, also at " + first.place + ": use =/ to add alternatives";
      own->second.twin = nullptr;
      return own->second.rules.push_back(
          {file, {rule.name, internal::fault(what, rule.place), rule.place}});
    }
    Meaning meaning{rule.name, {file, index}, {{file, rule}}};
    if (!meanings.empty()) {
      do {
        meaning.name += "#" + std::to_string(file + 1);
      } while (written_.contains(absl::AsciiStrToLower(meaning.name)));
      written_.insert(absl::AsciiStrToLower(meaning.name));
      Meaning& first = meanings.begin()->second;
      if (same(first.rules.front().second, rule) && !extends(first.order.first, rule.name) &&
          !extends(file, rule.name)) {
        meaning.twin = &first;
      }
    }
    Meaning& made = meanings.emplace(file, std::move(meaning)).first->second;
    if (made.twin != nullptr) twins_.push_back(&made);
  }

  bool extends(std::size_t file, const std::string& name) const {
    return extended_.contains(std::pair(file, absl::AsciiStrToLower(name)));
  }

  // The same text means the same only if each name in it does. Parting one pair may part those that
  // use it.
  void part_false_twins() {
    const auto each_name = [](const Meaning& meaning, const auto& visit) {
      internal::for_each_node(meaning.rules.front().second.body,
                              [&](const internal::ExpressionNode& node) {
                                if (node.kind == Expression::Kind::kNonterminal) visit(node.text);
                              });
    };
    absl::flat_hash_map<std::string, std::vector<Meaning*>> users;
    for (Meaning* meaning : twins_) {
      each_name(*meaning, [&](const std::string& name) {
        users[absl::AsciiStrToLower(name)].push_back(meaning);
      });
    }
    while (!twins_.empty()) {
      Meaning& meaning = *twins_.back();
      twins_.pop_back();
      if (meaning.twin == nullptr) continue;
      bool alike = true;
      each_name(meaning, [&](const std::string& name) {
        alike = alike && find(name, meaning.order.first) == find(name, meaning.twin->order.first);
      });
      if (alike) continue;
      meaning.twin = nullptr;
      const std::vector<Meaning*>& affected =
          users[absl::AsciiStrToLower(meaning.rules.front().second.name)];
      twins_.insert(twins_.end(), affected.begin(), affected.end());
    }
  }

  static bool same(const Rule& a, const Rule& b) {
    return a.body.to_string() == b.body.to_string();
  }

  // The file's own meaning, or else the core rule's, or else the first.
  Meaning* find(const std::string& name, std::size_t file) {
    const auto entry = names_.find(absl::AsciiStrToLower(name));
    if (entry == names_.end()) return nullptr;
    Meanings& meanings = entry->second;
    auto found = meanings.find(file);
    if (found == meanings.end()) found = meanings.find(core_file_);
    Meaning& meaning = (found != meanings.end() ? found : meanings.begin())->second;
    return meaning.twin != nullptr ? meaning.twin : &meaning;
  }

  void use(Meaning& meaning) {
    if (!std::exchange(meaning.used, true)) used_.push_back(&meaning);
  }

  std::string resolve(const std::string& name, std::size_t file) {
    Meaning* meaning = find(name, file);
    if (meaning == nullptr) return name;
    use(*meaning);
    return meaning->name;
  }

  Expression with_names_resolved(const Expression& expression, std::size_t file) {
    if (expression.kind() == Expression::Kind::kTerminal) return expression;
    internal::ExpressionNode node = internal::node_of(expression);
    if (node.kind == Expression::Kind::kNonterminal) node.text = resolve(node.text, file);
    for (Expression& part : node.parts) part = with_names_resolved(part, file);
    node.size = 1;
    return internal::ExpressionAccess::make(std::move(node));
  }

  const std::size_t core_file_;
  std::vector<std::vector<AbnfDefinition>> files_;
  absl::flat_hash_map<std::string, Meanings> names_;                   // In lower case.
  absl::flat_hash_set<std::string> written_;                           // The same.
  absl::flat_hash_set<std::pair<std::size_t, std::string>> extended_;  // By "=/", with the file.
  std::vector<Meaning*> twins_;
  std::vector<Meaning*> used_;
};

// Reads just past the limit, at most.
absl::StatusOr<std::string> read_file(const std::string& path) {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "rbe"),
                                                             std::fclose);
  std::string text;
  std::array<char, 16384> block;
  while (file != nullptr && text.size() <= kLargestSource && std::feof(file.get()) == 0 &&
         std::ferror(file.get()) == 0) {
    text.append(block.data(), std::fread(block.data(), 1, block.size(), file.get()));
  }
  if (file == nullptr || std::ferror(file.get()) != 0) {
    return absl::ErrnoToStatus(errno, "cannot read " + path);
  }
  return text;
}

}  // namespace

absl::StatusOr<Grammar> read_abnf(const std::vector<AbnfSource>& sources, std::string start,
                                  Alphabet alphabet) {
  if (sources.empty()) return absl::InvalidArgumentError("there is no ABNF source to read");
  for (const AbnfSource& source : sources) {
    if (source.text.size() > kLargestSource) {
      return absl::ResourceExhaustedError(source.name + " is over 16 MiB");
    }
  }
  try {
    Grammar grammar = Linker(sources).link(std::move(start));
    grammar.alphabet = alphabet;
    return grammar;
  } catch (const StatusError& error) {
    return error.status();
  } catch (const std::invalid_argument& error) {
    return absl::ResourceExhaustedError(error.what());
  }
}

absl::StatusOr<Grammar> load_abnf(const std::vector<std::string>& paths, std::string start,
                                  Alphabet alphabet) {
  std::vector<AbnfSource> sources;
  for (const std::string& path : paths) {
    absl::StatusOr<std::string> text = read_file(path);
    if (!text.ok()) return text.status();
    sources.push_back({path, *std::move(text)});
  }
  return read_abnf(sources, std::move(start), alphabet);
}

}  // namespace weft::text
