// Union-find over the numbers from 0.
#pragma once

#include <cstddef>
#include <vector>

namespace weft::internal {

class DisjointSets {
 public:
  void add() { parent_.push_back(parent_.size()); }

  std::size_t find(std::size_t member) {
    for (; parent_[member] != member; member = parent_[member]) {
      parent_[member] = parent_[parent_[member]];
    }
    return member;
  }

  // Returns false if they were in one set already.
  bool join(std::size_t a, std::size_t b) {
    a = find(a);
    b = find(b);
    parent_[b] = a;
    return a != b;
  }

 private:
  std::vector<std::size_t> parent_;
};

}  // namespace weft::internal
