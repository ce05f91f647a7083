#include "runtime/flow/toolbox/tally.h"

#include <charconv>
#include <utility>

namespace weft::connectors {

std::string Tally::text() const {
  return count == 0 ? "" : std::to_string(count) + ':' + std::to_string(digest);
}

std::optional<Tally> Tally::parse(std::string_view text) {
  const std::string count(text.substr(0, text.find(':')));
  const std::string digest(text.substr(text.find(':') + 1));
  Tally it;
  std::from_chars(count.data(), count.data() + count.size(), it.count);
  std::from_chars(digest.data(), digest.data() + digest.size(), it.digest);
  return it.text() == text ? std::optional(it) : std::nullopt;
}

Replay::Replay(const Tally& made, const Tally& stored, std::string output)
    : made_(made), stored_(stored), output_(std::move(output)) {
  if (stored.count < made.count) {
    throw StatusError(absl::FailedPreconditionError(
        "weft: " + output_ + " has had " + std::to_string(stored.count) + " values of the " +
        std::to_string(made.count) +
        " that the job had given it: it was emptied, replaced or restored. Put it back, or remove "
        "the checkpoints to start afresh"));
  }
  if (stored.count == made.count && stored != made) refuse();
}

bool Replay::admits(std::string_view bytes) {
  made_ = {made_.count + 1, digest_of(bytes, made_.digest)};
  if (made_.count == stored_.count && made_ != stored_) refuse();
  return made_.count > stored_.count;
}

void Replay::note_end() const {
  if (is_ahead()) refuse();
}

void Replay::refuse() const {
  throw StatusError(absl::DataLossError(
      "weft: the job has gone back to an earlier checkpoint, and has not made the same " +
      std::to_string(stored_.count) + " values that " + output_ +
      " has already had. Start from that point again, with another output"));
}

}  // namespace weft::connectors
