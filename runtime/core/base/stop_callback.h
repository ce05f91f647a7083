// A std::stop_callback for a fibre to hold.
//
// If the callback ran on the thread that destroys it, the C++ library orders nothing between the
// two. They may be different fibres, and so different threads to the sanitizer (races.h). So the
// library's object is destroyed and freed unseen, and the order that matters is put back.
#pragma once

#include <functional>
#include <memory>
#include <stop_token>
#include <utility>

#include "runtime/core/base/races.h"

namespace weft::internal {

class StopCallback {
 public:
  StopCallback(std::stop_token token, std::function<void()> call)
      : token_(std::move(token)),
        call_(std::move(call)),
        registered_(std::make_unique<std::stop_callback<Run>>(token_, Run{this})) {}
  StopCallback(const StopCallback&) = delete;
  StopCallback& operator=(const StopCallback&) = delete;

  ~StopCallback() {
    {
      const Unseen unseen;
      registered_.reset();
    }
    order_after(this);
  }

 private:
  struct Run {
    void operator()() const {
      self->call_();
      order_before(self);
    }
    StopCallback* self;
  };

  std::stop_token token_;  // So that the last use of the shared state is seen.
  std::function<void()> call_;
  std::unique_ptr<std::stop_callback<Run>> registered_;
};

}  // namespace weft::internal
