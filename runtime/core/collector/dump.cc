// A snapshot, for people.
#include <algorithm>
#include <map>
#include <string>
#include <string_view>

#include "runtime/core/base/failure.h"
#include "runtime/core/base/memory.h"
#include "runtime/core/base/process.h"
#include "runtime/core/collector/collector.h"
#include "runtime/core/collector/lock_up.h"
#include "runtime/core/collector/snapshot.h"
#include "runtime/core/scheduler/registry.h"
#include "runtime/core/scheduler/stack.h"
#include "weft/core/internal/text.h"

namespace weft {
namespace internal {
namespace {

constexpr std::size_t kMostListed = 8;

class Report {
 public:
  Report(const ActiveSet* only, std::size_t most)
      : snapshot_(take_snapshot(
            {.sets = registered_sets(), .buffers = SnapshotRequest::kAll, .details = true})),
        sources_(successors(snapshot_.size(), snapshot_.edges, /*reversed=*/true)),
        live_(find_live(snapshot_, successors(snapshot_.size(), snapshot_.edges))) {
    for (NodeId node = 0; node < snapshot_.holders.size(); ++node) {
      const Holder& holder = snapshot_.holders[node];
      if (holder.is_fibre() && (only == nullptr || holder.set == only)) shown_.push_back(node);
    }
    total_ = shown_.size();
    // Those at the head of a queue of waits explain the rest, so they are the last to be cut.
    std::ranges::sort(shown_, {}, [this](NodeId node) { return std::pair(!explains(node), node); });
    shown_.resize(std::min(most, total_));
  }

  std::string text() {
    std::string out =
        std::to_string(total_) + (total_ == 1 ? " fibre is" : " fibres are") + " waiting.\n";
    bool kept_outside = false;
    for (const NodeId node : shown_) {
      out += name(node) + ", spawned at " + place(snapshot_.holders[node].site);
      const Holder& holder = snapshot_.holders[node];
      if (!live_[node]) {
        out += holder.spared ? ", looks stuck" : ", can never run again and will be collected";
      }
      out += ":\n";
      if (holder.kind != Holder::kWaiter) {
        out += "  waits for " + snapshot_.details[node].wait + "\n";
        out += stack_text(snapshot_.details[node].stack, "  ");
        continue;
      }
      for (const NodeId gate : sources_[node]) {
        if (snapshot_.is_holder(gate)) {
          out += "  has lent memory to " + holder_name(gate) + "\n";
          continue;
        }
        out += wait_line(gate);
        kept_outside |=
            snapshot_.gate(gate).outside > 0 && snapshot_.gate(gate).kind == ChannelKind::kChannel;
      }
      if (holder.root) out += "  or for its timeout\n";
      if (holder.called_back) out += "  or for a std::stop_callback\n";
      out += stack_text(snapshot_.details[node].stack, "  ");
    }
    if (shown_.size() < total_) {
      out += "... and " + std::to_string(total_ - shown_.size()) + " more.\n";
    }
    if (kept_outside) {
      out +=
          "A waiting fibre is kept while anything live holds the other end of its channel. If that "
          "holder will never use it, this is a livelock: reset() the spare endpoint, or std::move "
          "it to the fibre that uses it. The collector cannot see into a plain heap object, such "
          "as "
          "that of a std::shared_ptr: if only fibres use it, keep it in a weft::Traced.\n";
    }
    return out;
  }

  std::string graphviz() {
    std::string out = "digraph weft {\n";
    std::vector<bool> drawn(snapshot_.size());
    std::vector<NodeId> pending(shown_.rbegin(), shown_.rend());
    std::vector<bool> expand(snapshot_.size());
    for (const NodeId node : shown_) expand[node] = true;
    while (!pending.empty()) {
      const NodeId node = pending.back();
      pending.pop_back();
      if (drawn[node]) continue;
      drawn[node] = true;
      out += draw(node);
      if (snapshot_.is_holder(node) && snapshot_.holders[node].is_fibre() && !expand[node]) {
        continue;
      }
      for (const NodeId source : sources_[node]) {
        out += "  n" + std::to_string(node) + " -> n" + std::to_string(source) + " [label=\"" +
               relation(node, source) + "\"];\n";
        pending.push_back(source);
      }
    }
    return out + "}\n";
  }

 private:
  bool explains(NodeId node) const {
    if (snapshot_.holders[node].kind != Holder::kWaiter) {
      return snapshot_.holders[node].kind == Holder::kSleeper;
    }
    return std::ranges::any_of(sources_[node], [this](NodeId gate) {
      return !snapshot_.is_holder(gate) && snapshot_.gate(gate).outside > 0;
    });
  }

  std::string channel_name(NodeId gate) {
    const auto entry = channels_.try_emplace(snapshot_.gate(gate).channel, channels_.size() + 1);
    return words_for(snapshot_.gate(gate)).noun + (" " + std::to_string(entry.first->second));
  }

  std::string name(NodeId node) {
    const Holder& holder = snapshot_.holders[node];
    if (holder.kind == Holder::kBuffer) return "the buffer of " + channel_name(holder.gate);
    if (holder.kind == Holder::kVector) return "a weft::vector";
    if (holder.kind == Holder::kTraced) return "a weft::Traced object";
    if (holder.kind == Holder::kLoan) return "a fibre with a pointer";
    const std::string& given = snapshot_.details[node].name;
    return "fibre " + std::to_string(node + 1) + (given.empty() ? "" : " " + quoted(given));
  }

  // Names a fibre with its origin, and a vector with its holder.
  std::string holder_name(NodeId node) {
    const Holder& holder = snapshot_.holders[node];
    if (holder.is_fibre()) {
      return name(node) + " (spawned at " + place(snapshot_.holders[node].site) + ")";
    }
    if (holder.gate == kNoNode) return name(node);
    const auto owners = sources_[holder.gate];
    const bool in_fibre = holder.kind != Holder::kBuffer && !owners.empty() &&
                          snapshot_.holders[owners.front()].is_fibre();
    return name(node) + (in_fibre ? " in " + name(owners.front()) : "");
  }

  std::string wait_line(NodeId node) {
    const Gate& gate = snapshot_.gate(node);
    const WaitWords words = words_for(gate);
    std::string line = std::string("  waits ") + words.verb + " " + channel_name(node) +
                       " (made at " + place(gate.site) + "), " + words.other_end;
    if (gate.changed) return line + " in use\n";
    const auto holders = sources_[node];
    if (holders.empty() && gate.outside == 0) return line + " gone\n";
    line += " held by\n";
    for (const NodeId holder : holders.first(std::min(holders.size(), kMostListed))) {
      line += "    " + holder_name(holder) + "\n";
    }
    if (holders.size() > kMostListed) {
      line += "    " + std::to_string(holders.size() - kMostListed) + " more that are waiting\n";
    }
    if (gate.outside > 0) {
      line += "    " + std::to_string(gate.outside) +
              " outside any waiting fibre: " + outside_holder(gate) + "\n";
    }
    return line;
  }

  const char* relation(NodeId node, NodeId source) const {
    if (!snapshot_.is_holder(node)) return "other end held by";
    if (snapshot_.is_holder(source)) return "waits for";
    if (!snapshot_.holders[node].is_fibre()) return "reached through";
    if (snapshot_.gate(source).kind != ChannelKind::kChannel) return "waits for";
    return snapshot_.gate(source).side == kRead ? "reads" : "writes";
  }

  std::string draw(NodeId node) {
    const std::string id = "n" + std::to_string(node);
    const bool holder = snapshot_.is_holder(node);
    std::string label = holder ? name(node) : channel_name(node);
    const std::source_location site =
        holder ? snapshot_.holders[node].site : snapshot_.gate(node).site;
    if (site.line() != 0) label += "\n" + place(site);
    if (node < snapshot_.details.size() && !snapshot_.details[node].wait.empty()) {
      label += "\nwaits for " + snapshot_.details[node].wait;
    }
    std::string out = "  " + id + " [shape=" + (holder ? "box" : "ellipse") +
                      (live_[node] ? "" : ", color=red") + ", label=" + dot_string(label) + "];\n";
    if (!holder && snapshot_.gate(node).outside > 0) {
      out += "  outside [shape=plaintext, label=" +
             dot_string("a running fibre, a thread, a global or a heap object") + "];\n  " + id +
             " -> outside [label=\"other end held by\"];\n";
    }
    return out;
  }

  const StalePointers stale_;
  Snapshot snapshot_;
  NodeLists sources_;
  std::vector<bool> live_;
  std::vector<NodeId> shown_;
  std::size_t total_ = 0;
  std::map<const ChannelState*, std::size_t> channels_;
};

}  // namespace

std::string describe(const ActiveSet* only, const DumpOptions& options) {
  const Unseen unseen;
  Report report(only, options.max_fibres);
  return options.format == DumpFormat::kText ? report.text() : report.graphviz();
}

}  // namespace internal

std::string dump(const DumpOptions& options) {
  internal::refuse_after_fork();
  return internal::describe(nullptr, options);
}

}  // namespace weft
