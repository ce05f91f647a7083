#include "tools/weft/printing.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "runtime/text/utf8.h"
#include "weft/core/internal/text.h"

namespace weft::tool {
namespace {

bool append_json_tree(std::string& out, const text::Tree& tree, std::string_view fields) {
  bool valid = true;
  tree.walk(
      [&](text::Node node) {
        if (out.ends_with('}')) out += ',';
        out.append("{").append(std::exchange(fields, {})).append(R"("rule":)");
        append_json_string(out, node.rule());
        out.append(R"(,"begin":)").append(std::to_string(node.begin()));
        out.append(R"(,"end":)").append(std::to_string(node.end()));
        out += node.children().empty() ? R"(,"text":)" : R"(,"children":[)";
        if (node.children().empty()) valid &= append_json_string(out, node.text());
      },
      [&](text::Node node) { out += node.children().empty() ? "}" : "]}"; });
  out += '\n';
  return valid;
}

bool append_indented_tree(std::string& out, const text::Tree& tree) {
  constexpr std::size_t kDeepestIndent =
      100;  // Or the output would grow as the square of the depth.
  bool valid = true;
  std::size_t depth = 0;
  tree.walk(
      [&](text::Node node) {
        out.append(2 * std::min(depth, kDeepestIndent), ' ');
        if (depth > kDeepestIndent) out.append("[").append(std::to_string(depth)).append("] ");
        ++depth;
        out.append(node.rule()).append(" ").append(std::to_string(node.begin()));
        out.append("-").append(std::to_string(node.end()));
        if (node.children().empty()) valid &= append_json_string(out += ' ', node.text());
        out += '\n';
      },
      [&](text::Node /*node*/) { --depth; });
  return valid;
}

bool append_graph(std::string& out, const text::Tree& tree) {
  bool valid = true;
  std::vector<std::string> path;
  std::size_t count = 0;
  out += "digraph parse {\n  ordering=out;\n  node [shape=box];\n";
  tree.walk(
      [&](text::Node node) {
        std::string name = "n" + std::to_string(count++);
        std::string label = node.rule();
        if (node.children().empty()) valid &= append_json_string(label += '\n', node.text());
        out.append("  ")
            .append(name)
            .append(" [label=")
            .append(internal::dot_string(label))
            .append("];\n");
        if (!path.empty())
          out.append("  ").append(path.back()).append(" -> ").append(name).append(";\n");
        path.push_back(std::move(name));
      },
      [&](text::Node /*node*/) { path.pop_back(); });
  out += "}\n";
  return valid;
}

}  // namespace

bool append_json_string(std::string& out, std::string_view text) {
  constexpr std::string_view kEscaped = "\"\\\b\f\n\r\t";
  constexpr std::string_view kLetters = "\"\\bfnrt";
  constexpr std::string_view kDigits = "0123456789abcdef";
  const auto plain = [](unsigned char c) { return c >= ' ' && c < 0x80 && c != '"' && c != '\\'; };
  bool valid = true;
  out += '"';
  while (!text.empty()) {
    const auto byte = static_cast<unsigned char>(text.front());
    const std::size_t length = byte >= 0x80 ? internal::decode_utf8(text).length
                                            : std::ranges::find_if_not(text, plain) - text.begin();
    if (length > 0) {
      out += text.substr(0, length);
    } else if (const std::size_t known = kEscaped.find(text.front());
               known != std::string_view::npos) {
      out += {'\\', kLetters[known]};
    } else {
      out.append(byte >= 0x80 ? "\\udc" : "\\u00")
          .append({kDigits[byte >> 4], kDigits[byte & 0xf]});
      valid = valid && byte < 0x80;
    }
    text.remove_prefix(std::max<std::size_t>(length, 1));
  }
  out += '"';
  return valid;
}

bool append_tree(std::string& out, const text::Tree& tree, Format format, std::string_view fields) {
  if (format == Format::kJson) return append_json_tree(out, tree, fields);
  return format == Format::kTree ? append_indented_tree(out, tree) : append_graph(out, tree);
}

}  // namespace weft::tool
