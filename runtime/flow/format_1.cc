#include "runtime/flow/format_1.h"

#include <algorithm>
#include <stdexcept>

#include "weft/core/errors.h"
#include "weft/core/internal/text.h"
#include "weft/flow/internal/archive.h"

namespace weft::internal {
namespace {

constexpr std::string_view kHolding = " holding ";

std::string line_for(const Outline::Entry& entry) {
  const Operator& op = entry.op();
  std::string shape;
  if (const auto* source = op.as<SourceOperator>(); source != nullptr && source->path.empty()) {
    shape = source->terms;
  }
  if (const auto* timing = op.as<TimingOperator>())
    shape = (timing->keeps_stragglers ? "disorder " : "") + std::to_string(timing->lateness);
  if (const auto* keyed = op.as<KeyedOperator>()) shape = keyed->format_1_shape();
  if (entry.holds) shape.append(kHolding).append(held_values_of(op)->format_1_shape());
  std::string line = entry.name + " (";
  for (const std::size_t& input : entry.inputs) {
    line.append(&input == entry.inputs.data() ? "" : " ").append(std::to_string(input));
  }
  return line + (shape.empty() ? ")" : ") " + shape);
}

// Fewer operators held values then.
bool is_same_line(const std::string& before, std::string_view after) {
  if (before == after) return true;
  if (!after.starts_with(before)) return false;
  after.remove_prefix(before.size());
  return after.starts_with(kHolding) || after.substr(1).starts_with(kHolding);
}

// That of a merge belongs to the operator behind it.
std::size_t record_for(const Outline& outline, std::size_t entry) {
  if (outline.entries.at(entry).record) return *outline.entries[entry].record;
  for (const Outline::Entry& each : outline.entries) {
    if (each.record && outline.merge_of(each) == &outline.entries[entry]) return *each.record;
  }
  Loader::refuse("it has state for an operator that keeps none");
}

}  // namespace

void Format1::resume(const Outline& outline, Head& today, const std::string& place) const {
  std::vector<std::string> lines = {"version " + today.version};
  for (const Outline::Entry& entry : outline.entries) lines.push_back(line_for(entry));
  const auto [was, is] = std::ranges::mismatch(description, lines, is_same_line);
  if (was != description.end() || is != lines.end()) {
    throw StatusError(absl::FailedPreconditionError(
        "weft: the checkpoints in " + place + " are of a different job: it had " +
        (was == description.end() ? "nothing" : quoted(*was)) + " where this has " +
        (is == lines.end() ? "nothing" : quoted(*is)) +
        ". They are in format 1, so run the job as it was until it has stored one more, and then "
        "change it"));
  }
  today.job = job;
  today.finished = finished;
  for (std::size_t index = 0; index < outline.entries.size(); ++index) {
    const auto record = outline.entries[index].record;
    if (!record) continue;
    today.operators[*record].identity = job + '-' + std::to_string(index);
    today.operators[*record].ended = finished;
  }
  for (const Part& part : parts) {
    SavedOperator& op = today.operators[record_for(outline, part.entry)];
    if (part.role == Role::kMerge) {
      for (Loader loader(part.bytes); loader.left() > 0;) op.merge.push_back(loader.next<Nanos>());
      if (op.role == SavedOperator::Role::kClock) op.watermark = op.merge.at(0);
    } else if (part.role != Role::kHolder && op.role != SavedOperator::Role::kKeyed) {
      op.position = part.bytes;
    }
  }
}

absl::StatusOr<Format1> decode_format_1(std::string_view body) {
  Format1 image;
  std::uint64_t unused = 0;
  try {
    Loader{body}(image.job, image.description, image.finished, unused, image.parts);
  } catch (const std::out_of_range& error) {
    return absl::DataLossError(error.what());
  }
  return image;
}

}  // namespace weft::internal
