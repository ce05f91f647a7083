// Starting a checkpointed job from its last checkpoint, or from a savepoint. Nothing outside is
// changed until all has been checked.
#pragma once

#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "runtime/flow/checkpointer.h"
#include "runtime/flow/inheritance.h"
#include "runtime/flow/layout.h"

namespace weft::internal {

class Recovery {
 public:
  // Throws `std::invalid_argument` if the job cannot be checkpointed.
  Recovery(const Outline& outline, const JobPlan& plan);

  // Finds what each operator starts from. It gives those that have values waiting for them.
  Task<std::set<const Node*>> open(const Outline& outline, Checkpointer& checkpointer);

  // Gives everything in `layout` its seat and its state. Gives false if the job had finished.
  Task<bool> restore(const Outline& outline, Layout& layout, Checkpointer& checkpointer,
                     std::vector<std::unique_ptr<Writer>>& writers);

 private:
  Task<> find_start(Checkpointer& checkpointer);
  void claim_state(const Outline& outline, const std::string& place);
  std::string new_identity(const SavedOperator& op) const;
  flow::Start start_of(std::size_t record, const Checkpointer& checkpointer);

  void check_sources_can_go_back(const Outline& outline) const;
  // For a sink whose output has more than its position says. The second throws the first's reason.
  std::string why_not_ahead(const Outline& outline, std::size_t record) const;
  Task<> note_ahead(const Outline& outline, std::size_t record, Checkpointer& checkpointer);

  const flow::CheckpointOptions& options_;
  Head today_;
  std::optional<Checkpoint> saved_;
  bool is_savepoint_ = false;
  bool is_before_damage_ = false;
  Inheritance inheritance_;
};

}  // namespace weft::internal
