// Writing a place for checkpoints.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "weft/flow/checkpoint.h"

namespace weft::flow {

// One job's checkpoints, as *pieces*: bytes that have a name and never change. A name is a
// checkpoint's number, and then perhaps a hyphen and some hexadecimal digits.
//
// An object lasts for one run. Its members are called one at a time, by any worker, and so must not
// block. An exception from one fails the job. Several processes may use the store at once: when a
// second starts the job, the first fails with Aborted at its next checkpoint, and commits nothing
// of that.
class PieceStore {
 public:
  virtual ~PieceStore() = default;

  // First. It is `only_to_read` for `keep_savepoint`.
  virtual Task<> open(bool /*only_to_read*/) { co_return; }

  // Stores the piece, so that it survives any crash, unless there is one of that name. Of all the
  // calls with one name, in any process, only one may give true.
  virtual Task<bool> put(std::string name, const std::string& bytes) = 0;

  // Nothing if there is no such piece.
  virtual Task<std::optional<std::string>> get(std::string name) = 0;

  // All the names, in any order. It has every piece that was put before this object's last `put`.
  virtual Task<std::vector<std::string>> list() = 0;

  // It may leave some, which are then asked for again.
  virtual Task<> remove(std::vector<std::string> names) = 0;

  // Where it is, for messages.
  virtual std::string describe() const = 0;

  // The run is about to fail, because another process has the job.
  virtual void note_superseded() {}
};

// For `CheckpointOptions::store` and `keep_savepoint`. `make` gives a new object for each use.
Store store_in(std::function<std::unique_ptr<PieceStore>()> make);

}  // namespace weft::flow
