// What the two kinds of source connector share.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "runtime/flow/ends.h"
#include "weft/flow/internal/any_reader.h"

namespace weft::internal {

// Throws `std::invalid_argument` for bad options. It leaves `make_reader` unset.
SourceOperator source_operator(const flow::SourceOptions& options);
Inputs source_node(const flow::SourceOptions& options, SourceOperator op);

Reader::Portion portion_of(Fetched fetched);

// Throws FailedPrecondition.
[[noreturn]] void refuse_more_after_end(const std::string& address);

// The position of a source that has partitions.
struct SavedPartitions {
  struct One {
    template <typename A>
    void serialize(A& archive) {
      archive(id, partition.name, partition.position, partition.ended);
    }

    std::uint64_t id = 0;
    flow::Partition partition = {};
  };

  static SavedPartitions from(std::string_view position);

  std::string own = {};
  std::uint64_t last_id = 0;
  std::vector<One> all = {};  // Those that have not ended are in the order of their ids.
};

}  // namespace weft::internal
