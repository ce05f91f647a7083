// weft state, and weft savepoint.
#include <algorithm>
#include <iostream>
#include <ranges>
#include <stdexcept>

#include "tools/weft/commands.h"
#include "tools/weft/state_json.h"
#include "tools/weft/state_report.h"
#include "weft/core/internal/text.h"
#include "weft/core/wait.h"

namespace weft::tool {
namespace {

using internal::Checkpoint;
using internal::Store;

absl::StatusOr<std::string> verify(Store& store, std::uint64_t number) {
  const absl::StatusOr<Checkpoint> checkpoint = value_of(sync_wait(read_checkpoint(store, number)));
  if (!checkpoint.ok()) return checkpoint.status();
  try {
    return report_on(*checkpoint);
  } catch (const std::out_of_range& error) {
    return absl::DataLossError(error.what());
  }
}

// One that a running job removes meanwhile is left out.
int list_checkpoints(Store& store) {
  int code = 0;
  for (bool shown = false; !shown;) {
    const std::vector<std::uint64_t> numbers = value_of(sync_wait(store.look()));
    if (numbers.empty()) throw std::runtime_error("there are no checkpoints in " + store.name());
    for (std::size_t left = numbers.size(); left-- > 0;) {
      const std::uint64_t number = numbers[left];
      const absl::StatusOr<std::string> report = verify(store, number);
      if (report.ok()) {
        std::cout << *report;
      } else if (std::ranges::count(value_of(sync_wait(store.look())), number) > 0) {
        std::cout << "checkpoint " << number
                  << (absl::IsDataLoss(report.status()) ? ": damaged: " : ": unreadable: ")
                  << report.status().message() << '\n';
        code = 1;
      } else {
        continue;
      }
      shown = true;
    }
  }
  return code;
}

void dump(Store& store, const std::string& name) {
  std::string damage;
  const Checkpoint checkpoint = value_of(sync_wait(read_latest_beside_job(store, damage)));
  if (!damage.empty()) std::cerr << damage << '\n';
  if (checkpoint.format_1) {
    throw std::runtime_error(
        "the checkpoint is in format 1, which does not know its types. Run the job until it has "
        "stored one more");
  }
  std::string known;
  for (const internal::SavedOperator& op : checkpoint.head.operators) {
    if (op.tables.empty()) continue;
    if (op.name == name) return print_state(checkpoint, op, [](auto line) { std::cout << line; });
    known += ' ' + internal::quoted(op.name);
  }
  throw std::runtime_error("no operator with state is named " + internal::quoted(name) +
                           ". There are:" + (known.empty() ? " none" : known));
}

}  // namespace

int state(const StateOptions& options) {
  const std::shared_ptr<Store> store = internal::folder_store(options.folder);
  int code = 0;
  options.dump ? dump(*store, *options.dump) : void(code = list_checkpoints(*store));
  if (!std::cout.flush()) throw std::runtime_error("cannot write to standard output");
  return code;
}

int savepoint(const std::string& folder, const std::string& to) {
  const absl::Status status = sync_wait(flow::keep_savepoint(folder, to));
  if (!status.ok()) throw StatusError(status);
  return 0;
}

}  // namespace weft::tool
