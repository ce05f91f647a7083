// A sentence starts as the shortest that takes one chosen alternative. The bytes that the limit
// leaves over are its *slack*, which random choices elsewhere use up.
#include "weft/text/sentences.h"

#include <algorithm>
#include <random>
#include <utility>

#include "absl/strings/ascii.h"
#include "runtime/text/derivations.h"
#include "runtime/text/utf8.h"
#include "weft/core/errors.h"

namespace weft::text {

using internal::Derivations;
using internal::kNoNode;
using internal::NodeId;

class Sentences::Maker {
 public:
  // Throws StatusError.
  Maker(const Grammar& grammar, const SentenceOptions& options)
      : table_(grammar),
        start_(usable_start(table_, grammar)),
        derivations_(table_, start_, grammar.alphabet),
        bytes_(grammar.alphabet == Alphabet::kBytes),
        most_(options.max_size),
        random_(options.seed),
        taken_(parts_.size()) {
    if (const std::uint64_t least = parts_[start_].least; least > most_) {
      throw StatusError(absl::InvalidArgumentError(
          "rule " + table_[start_].name +
          (least == Derivations::kNever
               ? " has no sentence of any useful size"
               : " has no sentence of under " + std::to_string(least) + " bytes")));
    }
    for (NodeId index = 0; index < parts_.size(); ++index) {
      if (index != start_ && (!parts_[index].alternative || parts_[index].least_whole > most_))
        continue;
      wanted_.push_back(index);
      std::swap(wanted_.back(), wanted_[below(wanted_.size())]);
    }
  }

  bool covered() const { return wanted_.empty(); }

  std::vector<std::string> out_of_reach() const {
    std::vector<bool> rules(table_.size());
    for (const Part& part : parts_) {
      if (part.alternative && part.least_whole > most_) rules[part.rule] = true;
    }
    return table_.names(rules);
  }

  std::string next() {
    constexpr std::uint64_t kStepsAByte = 64;
    const NodeId goal = wanted_.empty() ? start_ : wanted_.back();
    route_.clear();
    for (NodeId index = goal; index != start_; index = parts_[index].parent)
      route_.push_back(parts_[index].place);
    slack_ = below(most_ - parts_[goal].least_whole + 1);
    fuel_ = kStepsAByte * (slack_ + 16);
    std::string out;
    for (pending_.assign(1, {start_, true}); !pending_.empty();) {
      const Pending next = pending_.back();
      pending_.pop_back();
      expand(next, out);
    }
    while (!wanted_.empty() && taken_[wanted_.back()]) wanted_.pop_back();
    return out;
  }

 private:
  using Part = Derivations::Part;

  struct Pending {
    NodeId part;
    bool on_route = false;
    std::uint64_t copies = 1;
  };

  static NodeId usable_start(const internal::RuleTable& table, const Grammar& grammar) {
    const absl::StatusOr<NodeId> start = table.usable_start(grammar.start);
    if (!start.ok()) throw StatusError(start.status());
    return *start;
  }

  // Not a standard distribution, since those differ between libraries.
  std::uint64_t below(std::uint64_t bound) { return random_() % bound; }

  // Out of fuel, it takes the shortest way, and leaves out what would be empty.
  void expand(const Pending& next, std::string& out) {
    const Part& part = parts_[next.part];
    if (fuel_ == 0 && part.least == 0 && !next.on_route) return;
    constexpr std::size_t kMostPending = 1 << 20;
    fuel_ = fuel_ == 0 || pending_.size() > kMostPending ? 0 : fuel_ - 1;
    taken_[next.part] = true;
    if (next.copies > 1) pending_.push_back({next.part, false, next.copies - 1});
    const bool leads = next.on_route && !route_.empty();
    const std::size_t way = leads ? route_.back() : part.children.size();
    if (leads) route_.pop_back();
    if (part.kind == Part::kTerminal) return write(part, out);
    if (part.kind == Part::kChoice)
      return pending_.push_back({leads ? part.children[way] : choose(part), leads});
    const std::uint64_t copies =
        Derivations::copies(part) + (part.kind == Part::kMore ? extra(part) : 0);
    for (std::size_t i = part.children.size(); i-- > 0;)
      pending_.push_back({part.children[i], i == way, copies});
  }

  NodeId choose(const Part& choice) {
    NodeId chosen = choice.best;
    std::uint64_t weights = 0;
    for (const NodeId child : choice.children) {
      if (fuel_ == 0 || parts_[child].least - choice.least > slack_) continue;
      const std::uint64_t weight = taken_[child] ? 1 : 8;
      weights += weight;
      if (below(weights) < weight) chosen = child;
    }
    slack_ -= parts_[chosen].least - choice.least;
    return chosen;
  }

  // Mostly a few more, and now and then many.
  std::uint64_t extra(const Part& more) {
    const std::uint64_t each = parts_[more.children.front()].least;
    const std::uint64_t room = std::min(more.source->most - Derivations::copies(more),
                                        slack_ / std::max<std::uint64_t>(each, 1));
    const std::uint64_t count =
        fuel_ == 0 ? 0 : below((below(8) == 0 ? room : std::min<std::uint64_t>(room, 3)) + 1);
    slack_ -= count * each;
    return count;
  }

  void write(const Part& terminal, std::string& out) {
    using Terminal = internal::ExpressionNode::Terminal;
    const internal::ExpressionNode& node = *terminal.source;
    if (node.terminal != Terminal::kRange) {
      for (const char c : node.text) {
        const bool flips =
            node.terminal == Terminal::kCaseless && absl::ascii_isalpha(c) && below(4) == 0;
        out += static_cast<char>(flips ? c ^ 0x20 : c);
      }
      return;
    }
    // The length comes first, or a wide range would hardly ever give ASCII. Its ends are likely
    // too.
    const auto [first, last] = derivations_.characters(
        node, terminal.least + (below(4) == 0 ? below(std::min<std::uint64_t>(slack_, 3) + 1) : 0));
    const std::uint64_t edge = below(8);
    char32_t code = edge == 0   ? first
                    : edge == 1 ? last
                                : first + static_cast<char32_t>(below(last - first + 1));
    if (code >= 0xd800 && code <= 0xdfff) code = first;
    const std::size_t before = out.size();
    if (bytes_) {
      out += static_cast<char>(code);
    } else {
      const auto encodings = internal::utf8_ranges(code, code);
      for (const internal::ByteRange& byte : encodings.front())
        out += static_cast<char>(byte.first);
    }
    slack_ -= out.size() - before - terminal.least;
  }

  const internal::RuleTable table_;
  const NodeId start_;
  const Derivations derivations_;
  const std::vector<Part>& parts_ = derivations_.parts;
  const bool bytes_;
  const std::uint64_t most_;
  std::mt19937_64 random_;
  std::vector<bool> taken_;
  std::vector<NodeId> wanted_;

  std::vector<std::size_t> route_;  // The children that lead to the goal, last first.
  std::vector<Pending> pending_;
  std::uint64_t slack_ = 0;
  std::uint64_t fuel_ = 0;
};

absl::StatusOr<Sentences> Sentences::make(const Grammar& grammar, const SentenceOptions& options) {
  if (options.max_size > std::size_t{64} << 20) {
    return absl::ResourceExhaustedError("a sentence's size can be at most 64 MiB");
  }
  try {
    return Sentences(std::make_unique<Maker>(grammar, options));
  } catch (const StatusError& error) {
    return error.status();
  }
}

Sentences::Sentences(std::unique_ptr<Maker> maker) : maker_(std::move(maker)) {}
Sentences::Sentences(Sentences&&) noexcept = default;
Sentences& Sentences::operator=(Sentences&&) noexcept = default;
Sentences::~Sentences() = default;

std::string Sentences::next() { return maker_->next(); }
bool Sentences::covered() const { return maker_->covered(); }
std::vector<std::string> Sentences::out_of_reach() const { return maker_->out_of_reach(); }

}  // namespace weft::text
