#include "runtime/flow/blueprint.h"

#include <filesystem>
#include <map>
#include <set>
#include <stdexcept>
#include <utility>

#include "absl/strings/str_join.h"
#include "runtime/chips/recipe.h"
#include "runtime/flow/ends.h"
#include "runtime/flow/holder.h"
#include "runtime/flow/meter.h"
#include "runtime/flow/schemas.h"
#include "weft/core/internal/text.h"

namespace weft::internal {
namespace {

void refuse_if_unsavable(const Outline::Entry& entry, const TableType& table) {
  if (table.schema.unsavable == nullptr) return;
  throw std::invalid_argument(
      "weft: the job cannot be checkpointed, because operator " + quoted(entry.name) + " keeps a " +
      readable_name(*table.schema.unsavable) +
      ", which cannot be saved. A type of your own needs a default constructor, and a member "
      "`static constexpr auto fields()` that returns `weft::flow::fields(\"name\", &Type::member, "
      "...)`; or a `serialize`. A container's comparator or hash may have no state");
}

// One that is named by where it is keeps that name, whatever else the job gains or loses.
void set_address(SavedOperator& record, const char* verb, const std::string& kind,
                 const std::string& address) {
  if (kind.empty()) return;
  record.kind = kind;
  const bool is_path = record.is_file() || record.is_folder();
  record.address = is_path ? std::filesystem::path(address).lexically_normal().string() : address;
  if (std::exchange(record.named, false)) record.landmarks[0] = record.name;
  record.name =
      verb + record.address + (record.landmarks[0].empty() ? "" : " as " + record.landmarks[0]);
}

SavedOperator describe_entry(const Outline::Entry& entry) {
  using enum SavedOperator::Role;
  const Operator& op = entry.op();
  SavedOperator record{
      .name = entry.state_name, .named = !op.state_name.empty(), .kind = op.own_name};
  if (const auto* source = op.as<SourceOperator>()) {
    if (source->make_reader == nullptr) {
      throw std::invalid_argument(
          "weft: the job cannot be checkpointed, because " + quoted(entry.name) +
          " is a chip, which cannot be replayed. Use flow::generate, flow::read_lines, "
          "nats::read_stream, a flow::Inbox or a connector of your own");
    }
    record.terms = source->terms;
    // The files of one reader share its name, whatever their order.
    if (record.named && !(source->path + source->address).empty()) record.name = op.state_name;
    set_address(record, "read ", source->kind, source->path + source->address);
  } else if (const auto* keyed = op.as<KeyedOperator>()) {
    record.role = kKeyed;
    record.terms = keyed->terms;
    record.left_inputs = static_cast<std::uint32_t>(keyed->left_inputs);
    record.fires_timers = keyed->has_on_timer && entry.timed;
    record.tables = keyed->tables();
    for (const TableType& table : record.tables) refuse_if_unsavable(entry, table);
  } else if (const auto* sink = op.as<SinkOperator>()) {
    record.role = kSink;
    if (sink->chip != nullptr) {
      check_replayed_sink(sink->chip);
      record.terms = sink->chip->name;
      const auto* body = dynamic_cast<const WriterBody*>(sink->chip->body.get());
      if (body != nullptr && !body->is_standard_output())
        set_address(record, "write ", body->kind, body->address);
    }
  } else {
    record.role = op.as<TimingOperator>() != nullptr ? kTiming : kClock;
  }
  // One that holds no values may still inherit some.
  const HeldValues* const held = held_values_of(op);
  if (held != nullptr && entry.timed && (held->savable || entry.holds)) {
    TableType table = waiting_table(*held);
    if (entry.holds) refuse_if_unsavable(entry, table);
    if (table.schema.unsavable == nullptr) record.tables.push_back(std::move(table));
  }
  return record;
}

std::uint32_t origin_of(const Outline& outline, std::size_t index) {
  while (!outline.entries[index].record) index = outline.entries[index].inputs.front();
  return static_cast<std::uint32_t>(outline.entries[index].record.value_or(0));
}

void set_landmarks(std::vector<SavedOperator>& records) {
  using enum SavedOperator::Role;
  std::map<std::pair<std::size_t, std::size_t>, std::set<std::string>> names;
  for (const SavedOperator& it : records) {
    if (it.role == kClock || (!it.named && it.address.empty())) continue;
    const std::size_t kind = it.role == kTiming ? 1 : it.role == kKeyed ? 2 : 3;
    for (const std::size_t earlier : lineage_of(records, it.origins)) {
      names[{earlier, kind}].insert(it.name);
    }
  }
  for (const auto& [at, all] : names)
    records[at.first].landmarks[at.second] = absl::StrJoin(all, "\n");
}

}  // namespace

std::vector<SavedOperator> describe_job(const Outline& outline) {
  std::vector<SavedOperator> records;
  std::map<std::string, int> uses;
  for (const Outline::Entry& entry : outline.entries) {
    if (!entry.record) continue;
    SavedOperator& record = records.emplace_back(describe_entry(entry));
    if (!record.address.empty() && ++uses[record.name] > 1) {
      record.name += '#' + std::to_string(uses[record.name]);
    }
    for (TableType& table : record.tables) label_alternatives(table.schema);
    record.gets_late = entry.gets_late;
    if (const Outline::Entry* const merge = outline.merge_of(entry)) {
      const MergeOperator& op = *merge->op().as<MergeOperator>();
      const auto* const keyed = entry.op().as<KeyedOperator>();
      record.side_inputs = static_cast<std::uint32_t>(op.side_inputs);
      record.fires_clock_timers = keyed != nullptr && keyed->has_on_timer && !op.tick.is_infinite();
    }
    for (const std::size_t feeder : outline.feeders_of(entry)) {
      record.origins.push_back(origin_of(outline, feeder));
    }
  }
  set_landmarks(records);
  return records;
}

}  // namespace weft::internal
