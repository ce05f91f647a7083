// A thread that finishes sending for sockets whose fibres have moved on.
#pragma once

#include <memory>

namespace weft::internal {

// No event tells of an acknowledgement, so the thread looks, less often as time goes on.
class SocketWork {
 public:
  virtual ~SocketWork() = default;
  // Returns true once it is over. It never waits.
  virtual bool look() = 0;
};

// Throws if there is no memory, or the thread cannot start.
void add_socket_work(std::shared_ptr<SocketWork> work);

// Waits until all is over, for up to half a minute.
void finish_socket_work();

}  // namespace weft::internal
