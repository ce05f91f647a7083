// Fibres that a `run` left on a channel, and that have now been matched or released.
#pragma once

#include "runtime/core/fibre.h"

namespace weft::internal {

// Makes them active in the calling thread's scheduler, or if it has none, runs them on one made for
// the purpose. Empties the list.
void adopt(FibreList& orphans) noexcept;

// While this lives, the orphans that the calling thread wakes go to a thread of their own. It is
// for a pass, whose thread has nothing to do with them and must not be held up or failed by their
// code.
class AdoptApart {
 public:
  explicit AdoptApart(bool apart) noexcept;
  ~AdoptApart();
  AdoptApart(const AdoptApart&) = delete;
  AdoptApart& operator=(const AdoptApart&) = delete;

 private:
  bool before_;
};

}  // namespace weft::internal
