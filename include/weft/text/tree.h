// A parse tree: the matches of the captured rules, nested as they are in the text.
//
//   for (weft::text::Node node : tree.roots()) std::cout << node.rule() << ": " << node.text();
#pragma once

#include <cstddef>
#include <iterator>
#include <memory>
#include <ranges>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "weft/core/internal/config.h"

namespace weft {
namespace text {

// Where a captured rule matched, in bytes.
struct Span {
  std::size_t capture;  // Its index in `CompileOptions::captures`.
  std::size_t begin;
  std::size_t end;

  bool operator==(const Span&) const = default;
};

}  // namespace text

namespace internal {

class Engine;

struct TreeData {
  std::string_view text;
  std::shared_ptr<const std::vector<std::string>> names;
  std::vector<text::Span> spans;   // Each before those inside it.
  std::vector<std::size_t> after;  // For each, the first that is not inside it.
};

}  // namespace internal

namespace text {

class Nodes;

// One match of a captured rule. It is a view, valid while its tree and the parsed text are.
class Node {
 public:
  Node() = default;

  // The rule's name, and its place, in `CompileOptions::captures`.
  const std::string& rule() const { return (*tree_->names)[capture()]; }
  std::size_t capture() const { return tree_->spans[index_].capture; }

  // What it matched, and where that is in bytes.
  std::string_view text() const { return tree_->text.substr(begin(), end() - begin()); }
  std::size_t begin() const { return tree_->spans[index_].begin; }
  std::size_t end() const { return tree_->spans[index_].end; }

  // The captures directly inside it, in order.
  Nodes children() const;

  bool operator==(const Node&) const = default;

 private:
  friend class Nodes;

  Node(const internal::TreeData* tree, std::size_t index) : tree_(tree), index_(index) {}

  const internal::TreeData* tree_ = nullptr;
  std::size_t index_ = 0;
};

// A forward range of nodes that lie side by side.
class Nodes : public std::ranges::view_interface<Nodes> {
 public:
  // A forward iterator, which gives each `Node` by value.
  class Iterator {
   public:
    using value_type = Node;
    using difference_type = std::ptrdiff_t;

    Node operator*() const { return node_; }
    Iterator& operator++() {
      node_.index_ = node_.tree_->after[node_.index_];
      return *this;
    }
    Iterator operator++(int) {
      const Iterator before = *this;
      ++*this;
      return before;
    }
    bool operator==(const Iterator&) const = default;

   private:
    friend Nodes;

    Node node_;
  };

  Nodes() = default;

  Iterator begin() const { return first_; }
  Iterator end() const { return last_; }

 private:
  friend Node;
  friend class Tree;

  Nodes(const internal::TreeData* tree, std::size_t first, std::size_t last) {
    first_.node_ = {tree, first};
    last_.node_ = {tree, last};
  }

  Iterator first_;
  Iterator last_;
};

inline Nodes Node::children() const { return {tree_, index_ + 1, tree_->after[index_]}; }

// It points into the text that was parsed. Copies share their nodes, and no depth takes stack.
class Tree {
 public:
  // The captures that are inside no other. If the start rule is captured, that is the only one.
  Nodes roots() const { return {data_.get(), 0, size()}; }

  // Of all the nodes.
  std::size_t size() const { return data_->spans.size(); }

  // Calls `enter(node)` before a node's children and `leave(node)` after them, for every node.
  template <typename Enter, typename Leave>
  void walk(Enter enter, Leave leave) const {
    std::vector<Nodes::Iterator> open;
    for (Nodes::Iterator at = roots().begin();;) {
      if (at != (open.empty() ? roots() : (*open.back()).children()).end()) {
        enter(*at);
        open.push_back(at);
        at = (*at).children().begin();
      } else if (open.empty()) {
        return;
      } else {
        leave(*open.back());
        open.pop_back();
      }
    }
  }

 private:
  friend internal::Engine;

  explicit Tree(std::shared_ptr<const internal::TreeData> data) : data_(std::move(data)) {}

  std::shared_ptr<const internal::TreeData> data_;
};

}  // namespace text
}  // namespace weft
