// Where a job's checkpoints are kept, by number.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "weft/flow/checkpoint.h"

namespace weft::internal {

// For one run. Its members throw `StatusError`.
class Store {
 public:
  virtual ~Store() = default;

  // First of all. Gives the numbers that there are, in any order.
  virtual Task<std::vector<std::uint64_t>> open() = 0;

  // What is there, whole or not.
  virtual Task<std::string> read(std::uint64_t number) = 0;

  // Once it returns, the checkpoint will survive any crash. Those before `keep_from` are then
  // removed, at once or by a later call.
  virtual Task<> write(std::uint64_t number, const std::string& bytes, std::uint64_t keep_from) = 0;

  // Whether `open` leaves an earlier process running, until this one has written.
  virtual bool claims_by_writing() const { return false; }

  virtual std::string name() const = 0;
};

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
