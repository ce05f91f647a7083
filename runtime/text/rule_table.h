// A grammar's nonterminals, numbered, with one body each and the graph of which uses which.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "runtime/core/base/graph.h"
#include "runtime/text/expression.h"

namespace weft::internal {

inline constexpr std::uint64_t kLargestRepetition = 100'000;
inline constexpr std::size_t kMostSteps = 2'000'000;

absl::Status too_large();
// Not OK if the repetition's count is over the limit.
absl::Status check_count(const ExpressionNode& repetition, const text::Rule& rule);

class RuleTable {
 public:
  explicit RuleTable(const text::Grammar& grammar);

  std::size_t size() const { return rules_.size(); }
  const text::Rule& operator[](NodeId rule) const { return rules_[rule]; }
  const NodeLists& uses() const { return uses_; }
  const NodeLists& users() const { return users_; }

  // kNoNode if it is not defined.
  NodeId find(const std::string& name) const;
  // The same, ignoring case if it must.
  NodeId find_loosely(const std::string& name) const;

  // For each rule; all false if `start` is kNoNode.
  std::vector<bool> reached_from(NodeId start) const;

  // The start rule, if it is defined and reaches nothing that an engine cannot match.
  absl::StatusOr<NodeId> usable_start(const std::string& name) const;

  std::vector<std::string> names(const std::vector<bool>& chosen) const;

 private:
  std::vector<text::Rule> rules_;
  absl::flat_hash_map<std::string, NodeId> numbers_;
  NodeLists uses_;
  NodeLists users_;
};

// What an engine could not match in `rule`, each as "PLACE: WHAT".
std::vector<std::string> faults_in(const RuleTable& table, NodeId rule);

}  // namespace weft::internal
