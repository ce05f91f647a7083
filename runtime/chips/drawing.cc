// A recipe, for Graphviz.
#include <string>

#include "runtime/chips/netlist.h"
#include "weft/chips/circuit.h"
#include "weft/core/internal/text.h"

namespace weft::internal {
namespace {

std::string chip_id(const Netlist::Terminal& terminal) {
  return "c" + std::to_string(terminal.leaf);
}

std::string pin_label(const Netlist& list, const Netlist::Terminal& terminal) {
  return dot_string(list.leaves[terminal.leaf].recipe->pins[terminal.pin].name);
}

// A plain pair of pins is one arrow. Any other net is a node of its own.
std::string draw_net(const Netlist& list, std::size_t number, const Recipe& whole) {
  const Netlist::Net& net = list.nets[number];
  const auto& [readers, writers] = net.terminals;
  if (readers.size() == 1 && writers.size() == 1) {
    return "  " + chip_id(writers[0]) + " -> " + chip_id(readers[0]) +
           " [taillabel=" + pin_label(list, writers[0]) +
           ", headlabel=" + pin_label(list, readers[0]) + "];\n";
  }
  const std::string id = "n" + std::to_string(number);
  std::string out = "  " + id;
  if (net.external()) {
    out +=
        " [shape=plaintext, label=" + dot_string(net.exposed ? whole.pins[number].name : "wire") +
        "];\n";
  } else {
    out +=
        readers.empty() || writers.empty() ? " [shape=point, color=red];\n" : " [shape=point];\n";
  }
  for (const Netlist::Terminal& writer : writers) {
    out += "  " + chip_id(writer) + " -> " + id + " [taillabel=" + pin_label(list, writer) + "];\n";
  }
  for (const Netlist::Terminal& reader : readers) {
    out += "  " + id + " -> " + chip_id(reader) + " [headlabel=" + pin_label(list, reader) + "];\n";
  }
  return out;
}

}  // namespace

std::string draw_recipe(const RecipePtr& recipe) {
  const Netlist list = flatten(recipe, Flatten::kToDraw);
  std::string out = "digraph " + dot_string(recipe->name) +
                    " {\n  rankdir=LR;\n  ranksep=1.1;\n  nodesep=0.5;\n  node [shape=box];\n"
                    "  edge [labelfontsize=10, labeldistance=2.2];\n";
  for (std::size_t leaf = 0; leaf < list.leaves.size(); ++leaf) {
    out += "  " + chip_id({leaf, 0}) + " [label=" + dot_string(list.leaves[leaf].name) + "];\n";
  }
  for (std::size_t net = 0; net < list.nets.size(); ++net) out += draw_net(list, net, *recipe);
  return out + "}\n";
}

}  // namespace weft::internal
