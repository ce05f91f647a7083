#include "runtime/flow/recovery.h"

#include <cxxabi.h>

#include <algorithm>
#include <cstdlib>
#include <map>
#include <memory>
#include <stdexcept>

#include "runtime/flow/digest.h"
#include "runtime/flow/merge.h"
#include "weft/core/internal/text.h"
#include "weft/flow/internal/archive.h"
#include "weft/io/offload.h"

namespace weft::internal {
namespace {

std::string readable_name(const std::type_info& type) {
  const std::unique_ptr<char, void (*)(void*)> name(
      abi::__cxa_demangle(type.name(), nullptr, nullptr, nullptr), std::free);
  return name != nullptr ? name.get() : type.name();
}

std::string describe_entry(const Outline& outline, const Outline::Entry& entry) {
  const Operator& op = *entry.node->op;
  if (op.kind == Operator::Kind::kSource && op.make_reader == nullptr) {
    throw std::invalid_argument(
        "weft: the job cannot be checkpointed, because " + quoted(entry.name) +
        " is a chip, which cannot be replayed. Use flow::generate, flow::read_lines or "
        "nats::read_stream");
  }
  Shape shape;
  if (op.describe) op.describe(shape);
  if (outline.holds_values(entry)) {
    shape.text += " holding ";
    op.held->describe(shape);
  }
  if (shape.unsavable != nullptr) {
    throw std::invalid_argument(
        "weft: the job cannot be checkpointed, because operator " + quoted(entry.name) +
        " keeps a " + readable_name(*shape.unsavable) +
        ", which cannot be saved. A type of your own needs a default constructor, and a member "
        "`template <typename Archive> void serialize(Archive& archive)` that calls "
        "`archive(each, of, its, members)`");
  }
  std::string line = entry.name + " (";
  for (const std::size_t& input : entry.inputs) {
    line.append(&input == entry.inputs.data() ? "" : " ").append(std::to_string(input));
  }
  return line + (shape.text.empty() ? ")" : ") " + shape.text);
}

void refuse_changed_job(const std::vector<std::string>& saved,
                        const std::vector<std::string>& today, const std::string& place) {
  if (saved == today) return;
  const auto [was, is] = std::ranges::mismatch(saved, today);
  throw StatusError(absl::FailedPreconditionError(
      "weft: the checkpoints in " + place + " are of a different job: it had " +
      (was == saved.end() ? "nothing" : quoted(*was)) + " where this has " +
      (is == today.end() ? "nothing" : quoted(*is)) +
      ". Run the job as it was, or give this one checkpoints of its own"));
}

void load_state(Layout& layout, const Image& image) {
  std::map<Slot, std::vector<Stage*>> stages;
  std::map<Slot, Meter*> meters;
  for (std::vector<Lane>& segment : layout.segments) {
    for (Lane& lane : segment) {
      lane.first_batch = image.first_batch;
      for (Lane::Step& step : lane.steps) {
        if (!step.slot) continue;
        stages[*step.slot].push_back(step.stage.get());
        meters[*step.slot] = step.meter;
      }
      for (const StatePart& part : image.parts) {
        if (!lane.merged.empty() && part.slot == lane.merge_slot) Merger::load(part.bytes, lane);
      }
    }
  }
  for (const StatePart& part : image.parts) {
    const auto peers = stages.find(part.slot);
    if (peers == stages.end()) continue;
    try {
      Loader loader(part.bytes);
      peers->second.front()->load(loader, peers->second);
      if (loader.left() > 0) throw std::out_of_range("it reads less than was saved");
    } catch (const std::bad_alloc&) {
      throw;
    } catch (const std::exception& error) {
      throw StatusError(absl::FailedPreconditionError(
          "weft: the saved state of operator " + quoted(meters[part.slot]->name) +
          " does not suit this job's types: " + error.what()));
    }
  }
}

Resumed resumed_at(const Image& image, Slot slot, const Checkpointer& checkpointer) {
  Resumed from{std::nullopt, image.job + '-' + std::to_string(slot.entry), image.finished,
               [&checkpointer](const absl::Status& status) { checkpointer.warn(status); }};
  const auto part = std::ranges::find(image.parts, slot, &StatePart::slot);
  if (part != image.parts.end()) from.position = part->bytes;
  return from;
}

}  // namespace

std::vector<std::string> describe_job(const Outline& outline, const std::string& version) {
  std::vector<std::string> lines = {"version " + version};
  for (const Outline::Entry& entry : outline.entries)
    lines.push_back(describe_entry(outline, entry));
  return lines;
}

Task<bool> recover(Layout& layout, std::vector<std::string> description,
                   Checkpointer& checkpointer) {
  for (Layout::Sink& sink : layout.sinks) {
    if (sink.links.empty()) sink.writer = writer_for(sink.chip, *sink.codec, *sink.meter);
    sink.seat = &checkpointer.add_seat(sink.slot, sink.writer.get());
  }
  for (Layout::Source& source : layout.sources) source.seat = &checkpointer.add_seat();
  for (std::vector<Lane>& segment : layout.segments) {
    for (Lane& lane : segment) lane.seat = &checkpointer.add_seat();
  }

  std::optional<Image> saved = co_await checkpointer.open();
  const bool is_new = !saved;
  Image image = is_new ? Image{random_name(), description, false, 0, {}} : *std::move(saved);
  refuse_changed_job(image.description, description, checkpointer.place());
  for (Layout::Source& source : layout.sources) {
    if (source.reader == nullptr) continue;
    co_await source.reader->resume(resumed_at(image, source.slot, checkpointer));
    if (is_new) image.parts.push_back({source.slot, source.reader->position()});
  }
  for (Layout::Sink& sink : layout.sinks) {
    if (sink.writer != nullptr)
      co_await sink.writer->check(resumed_at(image, sink.slot, checkpointer));
  }
  const bool finished = image.finished;
  if (!finished) co_await offload([&] { load_state(layout, image); }, "load a checkpoint");

  co_await checkpointer.begin(std::move(image), is_new);
  co_return !finished;
}

}  // namespace weft::internal
