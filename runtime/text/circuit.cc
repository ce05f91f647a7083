// A grammar as a circuit of fibres.
//
// Each nonterminal is a fibre, which remembers for every position who has called it there and where
// it has ended. Each symbol of a production is a fibre, which passes a token on once for each
// origin and position. So there are finitely many tokens, whatever the recursion. The channels are
// unbounded, so no fibre waits to write; and the last token to be handled stops the circuit.
#include <algorithm>
#include <atomic>
#include <limits>
#include <stop_token>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/match.h"
#include "runtime/text/budget.h"
#include "runtime/text/flat.h"
#include "runtime/text/utf8.h"
#include "weft/core/core.h"

namespace weft {
namespace internal {
namespace {

using text::Buffer;
using Terminal = ExpressionNode::Terminal;

// Fibres are numbered: the rules, and then the symbols.
struct Wiring {
  struct Stage {
    FlatGrammar::Symbol symbol;
    NodeId next;  // The next symbol, or the production's own rule.
  };

  NodeId start = 0;
  std::vector<std::vector<NodeId>> firsts;  // For each rule, where each production begins.
  std::vector<Stage> stages;
  text::Alphabet alphabet = {};
  text::Budget budget;
};

// A production that began at `origin` has come to `position`.
struct Token {
  std::size_t origin;
  std::size_t position;
  NodeId reply_to = kNoNode;  // If set, it calls a rule.
};

// The circuit for one input. It lives in the frame that waits for the fibres.
class Session {
 public:
  Session(const Wiring& wiring, Buffer start) : wiring_(wiring), start_(std::move(start)) {}

  Task<std::vector<std::size_t>> run() {
    ScopeOptions options;
    options.stop_token = finished_.get_token();
    (co_await ScopeAwaiter(power_up(), std::move(options), ScopeKind::kHidden)).IgnoreError();
    std::sort(ends_.begin(), ends_.end());
    co_return std::move(ends_);
  }

 private:
  static constexpr NodeId kResult = kNoNode - 1;

  Task<> power_up() {
    std::vector<In<Token>> ins;
    for (std::size_t i = 0; i < wiring_.firsts.size() + wiring_.stages.size(); ++i) {
      auto [in, out] = channel<Token>(std::numeric_limits<std::size_t>::max());
      ins.push_back(std::move(in));
      outs_.push_back(std::move(out));
    }
    send(wiring_.start, {0, start_.position(), kResult});
    for (NodeId i = 0; i < ins.size(); ++i) {
      spawn(i < wiring_.firsts.size()
                ? rule(i, std::move(ins[i]))
                : stage(wiring_.stages[i - wiring_.firsts.size()], std::move(ins[i])));
    }
    co_return;
  }

  void send(NodeId to, const Token& token) {
    // A token costs about as much as this many steps of the compiled form.
    constexpr std::uint64_t kWorkAToken = 40;
    constexpr std::size_t kBytesAToken = 48;
    if (to == kResult)
      return ends_.push_back(token.position);  // Only the start rule's fibre does this.
    const std::size_t in_flight = ++in_flight_;
    // Fibres do not keep in step, so the allowance is for the whole input: memory is the nearer
    // limit.
    check_budget(wiring_.budget, kWorkAToken * ++sent_,
                 kBytesAToken * (in_flight + remembered_.load()), start_.rest().size(),
                 100 * kWorkAToken, [] { return "on the fibres of its circuit"; });
    [[maybe_unused]] const bool still_running = outs_[to].try_write(token);
  }

  void handled() {
    if (--in_flight_ == 0) finished_.request_stop();
  }

  Task<> rule(NodeId self, In<Token> in) {
    struct Memo {
      std::vector<std::pair<NodeId, std::size_t>> callers;
      std::vector<std::size_t> ends;
    };
    absl::flat_hash_map<std::size_t, Memo> memos;
    absl::flat_hash_set<std::pair<std::size_t, std::size_t>> ended;
    for (;; handled()) {
      const Token token = co_await in.read();
      if (token.reply_to != kNoNode) {
        Memo& memo = memos[token.position];
        memo.callers.emplace_back(token.reply_to, token.origin);
        remembered_ += 2;
        for (const std::size_t end : memo.ends) send(token.reply_to, {token.origin, end});
        if (memo.callers.size() > 1) continue;
        for (const NodeId first : wiring_.firsts[self]) {
          send(first, {token.position, token.position});
        }
      } else if (ended.emplace(token.origin, token.position).second) {
        Memo& memo = memos[token.origin];
        memo.ends.push_back(token.position);
        ++remembered_;
        for (const auto& [caller, origin] : memo.callers) send(caller, {origin, token.position});
      }
    }
  }

  Task<> stage(const Wiring::Stage& self, In<Token> in) {
    absl::flat_hash_set<std::pair<std::size_t, std::size_t>> seen;
    for (;; handled()) {
      const Token token = co_await in.read();
      if (!seen.emplace(token.origin, token.position).second) continue;
      ++remembered_;
      if (self.symbol.rule != kNoNode) {
        send(self.symbol.rule, {token.origin, token.position, self.next});
        continue;
      }
      for (const std::size_t end : ends_of(node_of(self.symbol.leaf), token.position)) {
        send(self.next, {token.origin, end});
      }
    }
  }

  std::vector<std::size_t> ends_of(const ExpressionNode& terminal, std::size_t position) const {
    if (terminal.terminal == Terminal::kCustom) return custom_ends(terminal, start_.at(position));
    const std::string_view rest = start_.text().substr(position);
    std::size_t length = terminal.text.size();
    bool matched = rest.starts_with(terminal.text);
    if (terminal.terminal == Terminal::kCaseless) {
      matched = absl::StartsWithIgnoreCase({rest.data(), rest.size()}, terminal.text);
    } else if (terminal.terminal == Terminal::kRange) {
      const bool bytes = wiring_.alphabet == text::Alphabet::kBytes && !rest.empty();
      const Decoded next =
          bytes ? Decoded{static_cast<unsigned char>(rest[0]), 1} : decode_utf8(rest);
      length = next.length;
      matched = length > 0 && next.code_point >= terminal.least && next.code_point <= terminal.most;
    }
    return matched ? std::vector{position + length} : std::vector<std::size_t>();
  }

  const Wiring& wiring_;
  const Buffer start_;
  weft::vector<Out<Token>> outs_;
  std::vector<std::size_t> ends_;
  std::stop_source finished_;
  std::atomic<std::size_t> in_flight_ = 0;
  // For the budget.
  std::atomic<std::uint64_t> sent_ = 0;
  std::atomic<std::size_t> remembered_ = 0;
};

Task<> recognise(std::shared_ptr<const Wiring> wiring, In<Buffer> in, Out<Buffer> out) {
  for (;;) {
    const Buffer start = co_await in.read();
    const std::vector<std::size_t> ends = co_await Session(*wiring, start).run();
    for (const std::size_t end : ends) co_await out.write(start.at(end));
  }
}

}  // namespace
}  // namespace internal

absl::StatusOr<text::Recogniser> text::make_recogniser_from_grammar(const Grammar& grammar,
                                                                    const Budget& budget) {
  using internal::NodeId;
  const internal::RuleTable table(grammar);
  const absl::StatusOr<NodeId> start = table.usable_start(grammar.start);
  if (!start.ok()) return start.status();
  const auto flat = internal::flatten(table, table.reached_from(*start), internal::Counts::kExact);
  if (!flat.ok()) return flat.status();

  auto wiring = std::make_shared<internal::Wiring>();
  wiring->start = *start;
  wiring->alphabet = grammar.alphabet;
  wiring->budget = budget;
  wiring->firsts.resize(flat->origins.size());
  for (const auto& [rule, symbols] : flat->productions) {
    NodeId next = rule;
    for (auto symbol = symbols.rbegin(); symbol != symbols.rend(); ++symbol) {
      wiring->stages.push_back({*symbol, next});
      next = static_cast<NodeId>(wiring->firsts.size() + wiring->stages.size() - 1);
    }
    wiring->firsts[rule].push_back(next);
  }
  return internal::make_chip<In<Buffer>, Out<Buffer>>(
      {"grammar", "(RW*)+"}, internal::recognise,
      std::shared_ptr<const internal::Wiring>(std::move(wiring)));
}

}  // namespace weft
