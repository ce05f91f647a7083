// An object is scanned word by word, so a number may be taken for a pointer. That only keeps a
// frame for as long as the new fibre could run.
#include "runtime/core/owners/borrowing.h"

#include <algorithm>
#include <cstring>

#include "absl/container/inlined_vector.h"
#include "runtime/core/base/failure.h"
#include "runtime/core/base/memory.h"
#include "runtime/core/channel/channel_state.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {
namespace {

class Pointers {
 public:
  void add_parameters(const Frame& frame, int depth) {
    constexpr int kDeepest = 16;
    if (frame.arguments == nullptr || depth > kDeepest) return;
    const auto* shape = static_cast<const std::uint16_t*>(frame.arguments[kShapesSlot]);
    for (const void* const* slot = frame.arguments + kFirstAddressSlot; *shape != kNotNoted;
         ++shape, ++slot) {
      if (*shape == kCaptures) has_captures = true;
      if (*slot == nullptr) continue;
      if (*shape == kPointee || *shape == kCaptures) {
        add(*slot);
      } else if (*shape == kInnerTask) {
        add_parameters(*static_cast<const Frame*>(*slot), depth + 1);
      } else if (frame.contains(*slot)) {
        scan(static_cast<const std::byte*>(*slot), *shape, frame);
      }
    }
  }

  void add(const void* pointer) {
    const auto address = reinterpret_cast<std::uintptr_t>(pointer);
    if (pointer != nullptr && may_be_allocated_here(pointer) &&
        std::find(found.begin(), found.end(), address) == found.end()) {
      found.push_back(address);
    }
  }

  absl::InlinedVector<std::uintptr_t, 8> found;
  bool has_captures = false;

 private:
  // The collector follows endpoints itself, and with them the storage that they anchor.
  static std::size_t words_to_skip(const ChannelState& channel) {
    constexpr std::size_t kLinks = 2;
    constexpr std::size_t kOfVector = 3;  // A `ContinuationPtr` has as many.
    return kLinks + (channel.is(ChannelKind::kStorage)  ? kOfVector
                     : channel.is(ChannelKind::kTraced) ? 1
                                                        : 0);
  }

  void scan(const std::byte* object, std::size_t size, const Frame& own) {
    for (std::size_t word = 0; word < size / sizeof(void*); ++word) {
      const void* pointer = nullptr;
      std::memcpy(static_cast<void*>(&pointer), object + word * sizeof(void*), sizeof(void*));
      if (is_channel_record(pointer)) {
        word += words_to_skip(*static_cast<const ChannelState*>(pointer));
      } else if (!own.contains(pointer)) {
        add(pointer);
      }
    }
  }
};

}  // namespace

Loans* open_loans(const Entry& task) {
  if (task.frame().arguments == nullptr) return nullptr;
  Worker* const worker = current_worker();
  Fibre* const spawner = worker != nullptr ? worker->running() : nullptr;
  Pointers pointers;
  pointers.add_parameters(task.frame(), 0);
  if (pointers.has_captures) {
    if (first_warning(Warning::kCalledLambda, task.site())) {
      warn("weft: the task spawned at " + place(task.site()) +
           " was made by calling a lambda that has captures. It does not own them, so they dangle "
           "once the lambda is destroyed. Give spawn the lambda itself: spawn(lambda, args...)");
    }
    if (spawner != nullptr && spawner->top != nullptr) pointers.add(spawner->top->handle.address());
  }
  if (pointers.found.empty()) return nullptr;
  if (spawner != nullptr) spawner->lends = true;
  return Loans::open(pointers.found);
}

}  // namespace weft::internal
