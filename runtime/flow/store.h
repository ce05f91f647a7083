// Where a job's checkpoints are kept: their heads by number, and their pieces by name.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "runtime/flow/head.h"
#include "weft/flow/checkpoint.h"

namespace weft::internal {

// For one run. Its members throw `StatusError`.
class Store {
 public:
  // What is still needed.
  struct Kept {
    std::uint64_t heads_from;
    std::set<std::string> pieces;
  };

  virtual ~Store() = default;

  // First of all, one of these two. They give the numbers that there are, in order. The second is
  // for one that only reads, changes nothing, and may be called again.
  virtual Task<std::vector<std::uint64_t>> open() = 0;
  virtual Task<std::vector<std::uint64_t>> look() = 0;

  // What is there, whole or not.
  virtual Task<std::string> read(std::uint64_t number) = 0;
  virtual Task<std::string> get(const StoredPiece& piece) = 0;

  // Gives the name of a new piece, for the checkpoint that is to be written next.
  virtual Task<std::string> put(std::uint64_t number, const std::string& bytes) = 0;

  // Once it returns, the head and the pieces before it will survive any crash. What is not `kept`
  // is then removed, at once or by a later call.
  virtual Task<> write(std::uint64_t number, const std::string& bytes, const Kept& kept) = 0;

  // Whether `open` leaves an earlier process running, until this one has written.
  virtual bool claims_by_writing() const { return false; }

  virtual std::string name() const = 0;
};

inline std::set<std::string> names_of(const StoredPieces& pieces) {
  std::set<std::string> names;
  for (const auto& [id, piece] : pieces) names.insert(piece.name);
  return names;
}

std::shared_ptr<Store> folder_store(std::string folder);

struct StoreAccess {
  using Open = std::function<std::shared_ptr<Store>()>;

  static const Open& of(const flow::Store& store) { return store.open_; }
  static flow::Store wrap(Open open) {
    flow::Store store;
    store.open_ = std::move(open);
    return store;
  }
};

}  // namespace weft::internal
