// Where things are, for tools/gdb/weft.py. The library has no debugging information, and a core
// file can run no code, so the script reads this table and then plain memory.
#include <cstddef>
#include <cstdint>

#include "runtime/core/channel/ending.h"
#include "runtime/core/scheduler/names.h"
#include "runtime/core/scheduler/registry.h"
#include "runtime/core/scheduler/worker.h"

// Every compiler gives these offsets, since no type here has a virtual base.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Winvalid-offsetof"

namespace weft::internal {

// The script has the same fields in the same order. Change the version with them.
struct DebuggerLayout {
  std::uintptr_t version = 1;
  const void* entries = static_cast<const void*>(&debugger_entries);
  const void* names = &name_table;
  std::uintptr_t name_buckets = std::tuple_size_v<NameTable>;
  std::uintptr_t name_bucket_size = sizeof(NameBucket);
  std::uintptr_t roster_size = sizeof(Roster);
  std::uintptr_t roster_oldest = offsetof(Roster, oldest_);
  std::uintptr_t worker_fibre = offsetof(Worker, slice_) + offsetof(Slice, bare_fibre);
  std::uintptr_t worker_thread =
      offsetof(Worker, observer_) + offsetof(Observer, activity_) + offsetof(Activity, thread);
  std::uintptr_t fibre_top = offsetof(Fibre, top);
  std::uintptr_t fibre_channel = offsetof(Fibre, channel);
  std::uintptr_t fibre_waiter = offsetof(Fibre, waiter);
  std::uintptr_t fibre_role = offsetof(Fibre, role);
  std::uintptr_t fibre_newer = offsetof(Fibre, newer);
  std::uintptr_t fibre_external = offsetof(Fibre, external);
  std::uintptr_t fibre_site = offsetof(Fibre, site);
  std::uintptr_t wait_members = offsetof(ExternalWait, members_for_debugger);
  std::uintptr_t waiter_side = offsetof(Waiter, kind) - 1;  // Its lowest bit.
  std::uintptr_t waiter_kind = offsetof(Waiter, kind);
  std::uintptr_t channel_kind = offsetof(ChannelState, kind);
  std::uintptr_t frame_caller = offsetof(Frame, caller);
  std::uintptr_t frame_awaiting = offsetof(Frame, awaiting);
  std::uintptr_t frame_is_branch = offsetof(Frame, is_branch);
};

extern const DebuggerLayout kDebuggerLayout;
[[gnu::used, gnu::retain]] constinit const DebuggerLayout kDebuggerLayout;

}  // namespace weft::internal

#pragma GCC diagnostic pop
