#include "runtime/flow/recovery.h"

#include <algorithm>
#include <map>
#include <memory>
#include <stdexcept>

#include "runtime/flow/digest.h"
#include "runtime/flow/disk.h"
#include "weft/core/internal/text.h"
#include "weft/flow/internal/archive.h"

namespace weft::internal {
namespace {

constexpr std::string_view kHolding = " holding ";

std::string describe_entry(const Outline::Entry& entry) {
  const Operator& op = entry.op();
  const auto* source = op.as<SourceOperator>();
  if (source != nullptr && source->make_reader == nullptr) {
    throw std::invalid_argument(
        "weft: the job cannot be checkpointed, because " + quoted(entry.name) +
        " is a chip, which cannot be replayed. Use flow::generate, flow::read_lines or "
        "nats::read_stream");
  }
  Shape shape;
  if (source != nullptr && source->describe) source->describe(shape);
  if (const auto* timing = op.as<TimingOperator>()) shape.text += std::to_string(timing->lateness);
  if (const auto* keyed = op.as<KeyedOperator>()) keyed->describe(shape);
  if (entry.holds) {
    shape.text += kHolding;
    held_values_of(op)->describe(shape);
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

void refuse_changed_job(const Image& image, const std::vector<std::string>& today,
                        const std::string& place) {
  const std::vector<std::string>& saved = image.description;
  // In format 1, fewer operators held values.
  const auto same = [&](const std::string& before, std::string_view after) {
    if (before == after) return true;
    if (image.format != 1 || !after.starts_with(before)) return false;
    after.remove_prefix(before.size());
    return after.starts_with(kHolding) || after.substr(1).starts_with(kHolding);
  };
  const auto [was, is] = std::ranges::mismatch(saved, today, same);
  if (was == saved.end() && is == today.end()) return;
  throw StatusError(absl::FailedPreconditionError(
      "weft: the checkpoints in " + place + " are of a different job: it had " +
      (was == saved.end() ? "nothing" : quoted(*was)) + " where this has " +
      (is == today.end() ? "nothing" : quoted(*is)) +
      ". Run the job as it was, or give this one checkpoints of its own"));
}

void load_state(Layout& layout, const Image& image) {
  std::map<Slot, std::vector<Stage*>> stages;
  std::map<Slot, Meter*> meters;
  for (std::deque<Lane>& segment : layout.segments) {
    for (Lane& lane : segment) {
      for (const Lane::Step& step : lane.steps) {
        const StageStep* const work = std::get_if<StageStep>(&step.does);
        if (work == nullptr || !work->slot()) continue;
        stages[*work->slot()].push_back(&work->stage());
        meters[*work->slot()] = step.meter;
      }
    }
    Lane& leader = segment.front();
    if (leader.intake_slot.role != Slot::Role::kMerge) continue;
    const auto part = std::ranges::find(image.parts, leader.intake_slot, &StatePart::slot);
    if (part != image.parts.end()) leader.intake.load(part->bytes);
  }
  for (const StatePart& part : image.parts) {
    const auto peers = stages.find(part.slot);
    if (peers == stages.end()) continue;
    try {
      Loader loader(part.bytes, image.format);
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
  // Format 1 has the position of a `generate` as the state of its stages.
  const auto part = std::ranges::find_if(image.parts, [&](const StatePart& it) {
    return it.slot == slot || (slot.role == Slot::Role::kSource && it.slot.entry == slot.entry);
  });
  if (part != image.parts.end()) from.position = part->bytes;
  return from;
}

}  // namespace

std::vector<std::string> describe_job(const Outline& outline, const std::string& version) {
  std::vector<std::string> lines = {"version " + version};
  for (const Outline::Entry& entry : outline.entries) lines.push_back(describe_entry(entry));
  return lines;
}

Task<bool> recover(Layout& layout, std::vector<std::string> description, Checkpointer& checkpointer,
                   std::vector<std::unique_ptr<Writer>>& writers) {
  for (const Layout::Sink& sink : layout.sinks) {
    Drain& drain = layout.drain_of(sink);
    if (sink.chip != nullptr) check_replayed_sink(sink.chip);
    if (drain.links.empty()) {
      drain.writer = writers.emplace_back(writer_for(sink.chip, *drain.codec, *sink.meter)).get();
    }
    drain.checkpointer = &checkpointer;
    layout.lane_of(sink).seat = &checkpointer.add_seat(sink.slot, drain.writer);
  }
  for (Layout::Source& source : layout.sources) {
    source.feed.seat = &checkpointer.add_seat();
    source.feed.seat->wake = source.wake;
  }
  for (std::deque<Lane>& segment : layout.segments) {
    for (Lane& lane : segment) {
      if (lane.seat == nullptr) lane.seat = &checkpointer.add_seat();
    }
  }

  std::optional<Image> saved = co_await checkpointer.open();
  const bool is_new = !saved;
  Image image = is_new ? Image{random_name(), description} : *std::move(saved);
  refuse_changed_job(image, description, checkpointer.place());
  for (Layout::Source& source : layout.sources) {
    const Feed& feed = source.feed;
    co_await feed.reader->resume(resumed_at(image, feed.slot, checkpointer));
    if (is_new) image.parts.push_back({feed.slot, feed.reader->position()});
  }
  for (const Layout::Sink& sink : layout.sinks) {
    Writer* const writer = layout.drain_of(sink).writer;
    if (writer != nullptr) co_await writer->check(resumed_at(image, sink.slot, checkpointer));
  }
  const bool finished = image.finished;
  if (!finished) co_await on_disk([&] { load_state(layout, image); }, "load a checkpoint");

  co_await checkpointer.begin(std::move(image), is_new, std::move(description));
  co_return !finished;
}

}  // namespace weft::internal
