#include "runtime/chips/course.h"

#include <utility>

#include "runtime/core/channel/ending.h"
#include "runtime/core/scheduler/worker.h"
#include "weft/chips/chip.h"

namespace weft::internal {
namespace {

class CoursePlace final : public ReaderWatch {
 public:
  CoursePlace(std::shared_ptr<Course> course, std::size_t position)
      : course_(std::move(course)), position_(position) {}

  void offered() noexcept override {
    std::atomic<std::size_t>& first = course_->offered_at;
    for (std::size_t seen = first;
         position_ < seen && !first.compare_exchange_weak(seen, position_);) {
    }
  }

  bool is_unwanted() const noexcept override {
    return course_->cut_short && position_ < course_->deserted_at;
  }

  void deserted() noexcept override {
    if (position_ >= course_->offered_at) return;
    std::atomic<std::size_t>& furthest = course_->deserted_at;
    for (std::size_t seen = 0;
         seen < position_ && !furthest.compare_exchange_weak(seen, position_);) {
    }
    course_->unwanted.request_stop();
  }

 private:
  const std::shared_ptr<Course> course_;
  const std::size_t position_;
};

}  // namespace

void add_to_course(ChannelState& channel, std::shared_ptr<Course> course, std::size_t position) {
  watch_readers(channel, std::make_unique<CoursePlace>(std::move(course), position));
}

bool breaks_chip(const Failure& failure, const Fibre& fibre) noexcept {
  return failure.is(Failure::Kind::kGiven) || (failure && fibre.group().policy().strict);
}

void refuse_broken_stream(ChannelState& channel) {
  const Failure failure = failure_of_writers(channel);
  if (breaks_chip(failure, *this_slice().running())) throw StatusError(failure.status());
}

}  // namespace weft::internal
