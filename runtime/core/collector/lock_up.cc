#include "runtime/core/collector/lock_up.h"

#include <algorithm>
#include <vector>

#include "runtime/core/base/failure.h"
#include "runtime/core/base/memory.h"
#include "runtime/core/collector/collector.h"
#include "runtime/core/scheduler/active_set.h"
#include "runtime/core/scheduler/names.h"

namespace weft::internal {
namespace {

constexpr std::size_t kMostWaitsNamed = 8;
constexpr std::size_t kMostHoldersNamed = 4;

}  // namespace

const char* outside_holder(const Gate& gate) {
  // Under a sanitizer, frames are on the same heap as everything else.
  if (kSanitized) return "a running fibre, a plain heap object, a global or a thread";
  return gate.plain ? "a plain heap object, a global or a thread"
                    : "a running fibre, or a value on its way";
}

WaitWords words_for(const Gate& gate) {
  if (gate.kind == ChannelKind::kMutex) return {"to lock", "mutex", "which is"};
  if (gate.kind == ChannelKind::kSemaphore) return {"to acquire", "semaphore", "whose permits are"};
  if (gate.kind == ChannelKind::kEvent) return {"for", "event", "which is"};
  if (gate.side == kRead) return {"to read", "channel", "whose writing end is"};
  return {"to write", "channel", "whose reading end is"};
}

std::string Describer::name(NodeId node) const {
  const Holder& holder = snapshot_.holders[node];
  if (holder.is_fibre()) return fibre_words(name_of(holder.fibre), holder.site);
  if (holder.kind == Holder::kTraced) return "a weft::Traced object";
  if (holder.kind != Holder::kBuffer) return "a weft::vector";
  return "a value in the channel made at " + place(snapshot_.gate(holder.gate).site);
}

std::string Describer::holders_of(NodeId gate, NodeId waiter) const {
  std::vector<std::string> names;
  if (snapshot_.gate(gate).outside > 0) names.emplace_back(outside_holder(snapshot_.gate(gate)));
  const std::span<const NodeId> holders = sources_[gate];
  for (const NodeId holder : holders.first(std::min(holders.size(), kMostHoldersNamed))) {
    std::string text = holder == waiter ? "that same fibre" : name(holder);
    if (std::ranges::find(names, text) == names.end()) names.push_back(std::move(text));
  }
  if (holders.size() > kMostHoldersNamed) {
    names.push_back(std::to_string(holders.size() - kMostHoldersNamed) + " more");
  }
  std::string text;
  for (const std::string& one : names) text += (text.empty() ? "" : " and ") + one;
  return text.empty() ? "nobody" : text;
}

std::string Describer::wait_of(NodeId fibre) const {
  std::string text = name(fibre);
  if (snapshot_.holders[fibre].kind != Holder::kWaiter) return text + " waits for its scope";
  std::size_t count = 0;
  for (const NodeId node : sources_[fibre]) {
    if (snapshot_.is_holder(node)) continue;
    if (count == kMostHoldersNamed) return text + ", or for more";
    const Gate& gate = snapshot_.gate(node);
    const WaitWords words = words_for(gate);
    text += std::string(count++ == 0 ? " waits " : ", or ") + words.verb + " the " + words.noun +
            " made at " + place(gate.site) + ", " + words.other_end + " held by " +
            holders_of(node, fibre);
  }
  return text;
}

absl::Status Describer::lock_up(std::span<const NodeId> knot, Remedy remedy, NodeId first) const {
  std::string text = "weft: lock-up: " + wait_of(first);
  std::size_t count = 1;
  for (const NodeId node : knot) {
    if (node == first || !snapshot_.is_holder(node) || !snapshot_.holders[node].is_fibre())
      continue;
    if (++count <= kMostWaitsNamed) text += "; " + wait_of(node);
  }
  if (count > kMostWaitsNamed) text += "; and " + std::to_string(count - kMostWaitsNamed) + " more";
  const NodeId gate = snapshot_.holders[first].gate;
  const ChannelKind kind = gate == kNoNode ? ChannelKind::kChannel : snapshot_.gate(gate).kind;
  if (snapshot_.holders[first].spared) {
    text += ". The pool is report_only, so they are left waiting";
  } else if (kind == ChannelKind::kEvent) {
    text += ". The collector sees nothing that can set it";
  } else if (remedy == Remedy::kEndStream) {
    text += ". The collector made up an end of stream for the first, so values may be missing";
  } else if (remedy != Remedy::kAbort) {
    text += ". The collector reclaimed them, with their work undone";
  }
  return absl::AbortedError(text + advice_for(kind));
}

std::string advice_for(ChannelKind kind) {
  const std::string outsiders =
      "A thread or callback needs its own copy, and that must not be stored in a fibre's frame, as "
      "it is inside a local callback object. To wait for a stop token, use weft::stopped";
  if (kind == ChannelKind::kEvent) return ". " + outsiders;
  if (kind != ChannelKind::kChannel) return ". Take locks in one order everywhere, and none twice";
  return ". Look for a spare endpoint, and move it to the fibre that uses it or reset() it. " +
         outsiders + ". If the cycle is meant, call allow_cycle() on the channel";
}

std::string describe_principal(ActiveSet& set) {
  const Unseen unseen;
  const StalePointers stale;
  const Snapshot snapshot = take_snapshot({.sets = {set.shared_from_this()}, .details = true});
  const Describer describer(snapshot);
  std::string text;
  std::size_t count = 0;
  for (NodeId node = 0; node < snapshot.holders.size() && count < kMostHoldersNamed; ++node) {
    const Holder& holder = snapshot.holders[node];
    if (holder.principal) text += (count++ == 0 ? "" : "; ") + describer.wait_of(node);
  }
  return text.empty() ? "it has just been woken" : text;
}

}  // namespace weft::internal
