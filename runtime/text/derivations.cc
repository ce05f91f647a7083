// Both searches are Dijkstra's, the first in Knuth's form for grammars.
#include "runtime/text/derivations.h"

#include <algorithm>
#include <array>
#include <functional>
#include <queue>
#include <utility>

#include "weft/core/errors.h"

namespace weft::internal {
namespace {

using Sized = std::pair<std::uint64_t, NodeId>;
using ShortestFirst = std::priority_queue<Sized, std::vector<Sized>, std::greater<>>;

}  // namespace

Derivations::Derivations(const RuleTable& table, NodeId start, text::Alphabet alphabet)
    : parts(table.size()), table_(table), alphabet_(alphabet) {
  const std::vector<bool> reached = table.reached_from(start);
  for (NodeId rule = 0; rule < table.size(); ++rule) {
    if (!reached[rule]) continue;
    const NodeId body = add(table[rule].body, rule);
    parts[rule] = {.rule = rule, .children = {body}};
  }
  find_shortest();
  find_ways(start);
}

std::uint64_t Derivations::copies(const Part& part) {
  if (part.kind != Part::kTimes && part.kind != Part::kMore) return 1;
  return part.source->least + (part.kind == Part::kMore ? 1 : 0);
}

Derivations::Characters Derivations::characters(const ExpressionNode& range,
                                                std::uint64_t room) const {
  constexpr std::array<std::uint64_t, 4> kLastOfLength = {0x7f, 0x7ff, 0xffff, 0x10ffff};
  const bool bytes = alphabet_ == text::Alphabet::kBytes;
  const auto is_surrogate = [](std::uint64_t code) { return code >= 0xd800 && code <= 0xdfff; };
  const std::uint64_t last =
      std::min(range.most, bytes ? 0xff : kLastOfLength[std::min<std::uint64_t>(room, 4) - 1]);
  return {static_cast<char32_t>(is_surrogate(range.least) ? 0xe000 : range.least),
          static_cast<char32_t>(is_surrogate(last) ? 0xd7ff : last)};
}

NodeId Derivations::add(Part part) {
  if (parts.size() == kMostSteps) throw StatusError(too_large());
  for (const NodeId child : part.children) parts[child].alternative |= part.kind == Part::kChoice;
  parts.push_back(std::move(part));
  return static_cast<NodeId>(parts.size() - 1);
}

NodeId Derivations::add(const text::Expression& expression, NodeId rule) {
  using enum text::Expression::Kind;
  const ExpressionNode& node = node_of(expression);
  if (node.kind == kNonterminal) return add({Part::kAll, rule, &node, {table_.find(node.text)}});
  if (node.kind == kTerminal) {
    if (node.terminal != ExpressionNode::Terminal::kCustom)
      return add({Part::kTerminal, rule, &node});
    throw StatusError(
        absl::InvalidArgumentError("no sentence can be made for terminal <" + node.text + ">"));
  }
  std::vector<NodeId> children;
  if (node.kind != kRepetition) {
    for (const text::Expression& part : node.parts) children.push_back(add(part, rule));
    return add({node.kind == kAlternatives ? Part::kChoice : Part::kAll, rule, &node, children});
  }
  if (const absl::Status status = check_count(node, table_[rule]); !status.ok())
    throw StatusError(status);
  if (node.most > 0) children.push_back(add(node.parts[0], rule));
  const NodeId fewest =
      add({Part::kTimes, rule, &node, node.least > 0 ? children : std::vector<NodeId>()});
  if (node.most == node.least) return fewest;
  return add({Part::kChoice, rule, &node, {fewest, add({Part::kMore, rule, &node, children})}});
}

void Derivations::find_shortest() {
  std::vector<Edge> uses;
  std::vector<std::size_t> unknown(parts.size());
  std::vector<std::uint64_t> sums(parts.size());
  ShortestFirst queue;
  for (NodeId index = 0; index < parts.size(); ++index) {
    const Part& part = parts[index];
    for (const NodeId child : part.children) uses.push_back({child, index});
    unknown[index] = part.kind == Part::kChoice ? 1 : part.children.size();
    if (part.kind != Part::kTerminal) {
      if (unknown[index] == 0) queue.emplace(0, index);
    } else if (part.source->terminal != ExpressionNode::Terminal::kRange) {
      queue.emplace(part.source->text.size(), index);
    } else {
      for (std::uint64_t size = 1; size <= 4; ++size) {
        const Characters some = characters(*part.source, size);
        if (some.first <= some.last) queue.emplace(size, index);
      }
    }
  }
  const NodeLists users = successors(parts.size(), uses);
  while (!queue.empty()) {
    const auto [size, index] = queue.top();
    queue.pop();
    if (size >= kNever || parts[index].least != kNever) continue;
    parts[index].least = size;
    for (const NodeId user : users[index]) {
      if (unknown[user] == 0) continue;
      sums[user] = std::min(sums[user] + size * copies(parts[user]), kNever);
      parts[user].best = index;
      if (--unknown[user] == 0) queue.emplace(sums[user], user);
    }
  }
}

void Derivations::find_ways(NodeId start) {
  ShortestFirst queue;
  queue.emplace(parts[start].least_whole = parts[start].least, start);
  while (!queue.empty()) {
    const auto [whole, index] = queue.top();
    queue.pop();
    const Part& part = parts[index];
    if (whole != part.least_whole || whole >= kNever) continue;
    for (std::size_t place = 0; place < part.children.size(); ++place) {
      Part& child = parts[part.children[place]];
      const std::uint64_t with =
          whole + (part.kind == Part::kChoice ? child.least - part.least : 0);
      if (with >= child.least_whole) continue;
      child.parent = index;
      child.place = place;
      queue.emplace(child.least_whole = with, part.children[place]);
    }
  }
}

}  // namespace weft::internal
