// For a sink whose output cannot take anything back, and may have had more than a checkpoint knows
// of. The job makes those values again, and they are held back.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "runtime/flow/toolbox/digest.h"

namespace weft::connectors {

// How many values there have been, and a checksum of them all in order.
struct Tally {
  bool operator==(const Tally&) const = default;

  // It is empty for none.
  std::string text() const;
  static std::optional<Tally> parse(std::string_view text);

  template <typename A>
  void serialize(A& archive) {
    archive(count, digest);
  }

  std::uint64_t count = 0;
  std::uint64_t digest = 0;
};

// Its members throw `StatusError` if the two do not agree.
class Replay {
 public:
  Replay() = default;
  // `output` is its name, for messages.
  Replay(const Tally& made, const Tally& stored, std::string output);

  // Counts a value, and gives false if the output has it.
  bool admits(std::string_view bytes);
  // The job will make no more.
  void note_end() const;

  bool is_ahead() const { return made_.count < stored_.count; }
  const Tally& made() const { return made_; }

 private:
  [[noreturn]] void refuse() const;

  Tally made_;
  Tally stored_;
  std::string output_;
};

}  // namespace weft::connectors
