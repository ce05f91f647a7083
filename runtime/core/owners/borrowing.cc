// An object is scanned word by word, so a number may be taken for a pointer. That only keeps a
// frame for as long as the new fibre could run.
#include "runtime/core/owners/borrowing.h"

#include <algorithm>
#include <cstring>

#include "absl/container/inlined_vector.h"
#include "runtime/core/base/failure.h"
#include "runtime/core/base/memory.h"
#include "runtime/core/base/shared_library.h"
#include "runtime/core/channel/channel_state.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {
namespace {

class Pointers final : private TaskVisitor {
 public:
  void add_parameters(const Frame& task) {
    for (visit(task); !pending_.empty();) {
      const Frame& frame = *pending_.back();
      pending_.pop_back();
      const auto* shape = static_cast<const ParameterShape*>(frame.arguments[kShapesSlot]);
      const void* const* slot = frame.arguments + kFirstAddressSlot;
      for (; shape->noting != Noting::kNone; ++shape, ++slot) {
        has_captures |= shape->noting == Noting::kCaptures;
        if (*slot != nullptr) add_parameter(*shape, *slot, frame);
      }
    }
  }

  // Returns false if it cannot be into a frame.
  bool add(const void* pointer) {
    const auto address = reinterpret_cast<std::uintptr_t>(pointer);
    if (pointer == nullptr || !may_be_allocated_here(pointer)) return false;
    if (found.empty() || found.back() != address) found.push_back(address);
    return true;
  }

  absl::InlinedVector<std::uintptr_t, 8> found;
  absl::InlinedVector<const void*, 2> texts;
  bool has_captures = false;
  bool may_hide_tasks = false;

 private:
  void visit(const Frame& frame) override {
    if (frame.arguments != nullptr) pending_.push_back(&frame);
  }

  void add_parameter(const ParameterShape& shape, const void* address, const Frame& frame) {
    if (shape.noting == Noting::kInnerTask) return visit(*static_cast<const Frame*>(address));
    if (shape.noting == Noting::kString) texts.push_back(address);
    if (shape.noting < Noting::kInnerTask) {
      add(address);
      return;
    }
    if (!frame.contains(address)) return;
    if (shape.noting == Noting::kTasks) return shape.visit_tasks(address, *this);
    if (shape.noting != Noting::kText) return scan(address, shape, frame);
    const auto text = *static_cast<const std::string_view*>(address);
    if (!text.empty()) texts.push_back(text.data());
    add(text.data());
  }

  // The collector follows endpoints itself, and with them the storage that they anchor.
  static std::size_t words_to_skip(const ChannelState& channel) {
    constexpr std::size_t kLinks = 2;
    constexpr std::size_t kOfVector = 3;  // A `ContinuationPtr` has as many.
    return kLinks + (channel.is(ChannelKind::kStorage)  ? kOfVector
                     : channel.is(ChannelKind::kTraced) ? 1
                                                        : 0);
  }

  void scan(const void* address, const ParameterShape& shape, const Frame& own) {
    const auto* const object = static_cast<const std::byte*>(address);
    for (std::size_t word = 0; word < shape.size / sizeof(void*); ++word) {
      const void* pointer = nullptr;
      std::memcpy(static_cast<void*>(&pointer), object + word * sizeof(void*), sizeof(void*));
      if (is_channel_record(pointer)) {
        word += words_to_skip(*static_cast<const ChannelState*>(pointer));
      } else if (!own.contains(pointer)) {
        may_hide_tasks |= add(pointer) && shape.noting == Noting::kOpaque;
      }
    }
  }

  absl::InlinedVector<const Frame*, 4> pending_;
};

// Whether something is known to keep the text for as long as a fibre spawned by `worker` can run.
bool outlives_fibre(const void* text, Worker* worker) {
  if (is_static(text)) return true;
  const Fibre* const spawner = worker != nullptr ? worker->running() : nullptr;
  if (spawner == nullptr) return false;
  const auto address = reinterpret_cast<std::uintptr_t>(text);
  const auto here = reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0));
  const auto base = reinterpret_cast<std::uintptr_t>(worker->host().stack_base);
  if (address - here < base - here) return false;  // A temporary of this slice.
  if (spawner->top != nullptr && spawner->top->contains(text)) return false;
  // Otherwise it may be lent by the frame that waits on a scope, or by the caller of a `run`.
  constexpr std::uintptr_t kCallersFrames = 1 << 20;
  return spawner->group().parent() != nullptr ||
         (!worker->set().pool() && address - base < kCallersFrames);
}

void warn_of_borrowed_text(const std::source_location& site) {
  if (!first_warning(Warning::kBorrowedText, site)) return;
  warn("weft: the task spawned at " + place(site) +
       " takes text that it does not own, as a std::string_view or const std::string&. If that is "
       "a temporary, or is destroyed before the fibre ends, it dangles. Take a std::string, or let "
       "spawn keep a copy: spawn(function, std::string(text))");
}

}  // namespace

Loans* open_loans(const Entry& task) {
  Worker* const worker = current_worker();
  Fibre* const spawner =
      worker != nullptr && worker->running() != nullptr ? &worker->slice().fibre() : nullptr;
  Pointers pointers;
  pointers.add_parameters(task.frame());
  for (const void* text : pointers.texts) {
    if (!outlives_fibre(text, worker)) warn_of_borrowed_text(task.site());
  }
  // The tasks that are out of sight could point to anything that the spawner has or has borrowed.
  if (pointers.may_hide_tasks && spawner != nullptr) {
    pointers.add(spawner);
    if (spawner->top != nullptr) pointers.add(spawner->top->handle.address());
    if (spawner->loans != nullptr) {
      const auto borrowed = spawner->loans->addresses();
      pointers.found.insert(pointers.found.end(), borrowed.begin(), borrowed.end());
    }
  }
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
  std::ranges::sort(pointers.found);
  pointers.found.erase(std::ranges::unique(pointers.found).begin(), pointers.found.end());
  return Loans::open(pointers.found);
}

}  // namespace weft::internal
