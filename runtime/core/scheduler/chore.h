// Work that the collector leaves for a set's own workers, since it destroys their fibres or should
// follow at once on what those do.
#pragma once

namespace weft::internal {

class Worker;

class Chore {
 public:
  virtual ~Chore() = default;

  // Does a bounded amount of it. Returns false when there is no more.
  virtual bool advance(Worker& worker) noexcept = 0;

 private:
  friend class ActiveSet;
  Chore* next_ = nullptr;
};

}  // namespace weft::internal
