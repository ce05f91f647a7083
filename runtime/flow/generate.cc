// The reader of `generate`. It only counts, and the lanes make the values.
#include <algorithm>
#include <memory>
#include <string>
#include <utility>

#include "runtime/flow/ends.h"
#include "weft/flow/sources.h"

namespace weft::internal {
namespace {

class IndexReader final : public Reader {
 public:
  explicit IndexReader(std::size_t count) : count_(count) { has_backlog = true; }

  Task<> open(flow::Start from) override {
    if (from.position) next_ = Loader(*from.position).next<std::uint64_t>();
    if (next_ >= count_) state = State::kEnded;
    co_return;
  }

  Task<Portion> read(flow::Request request) override {
    if (next_ >= count_) {
      state = State::kEnded;
      co_return Portion();
    }
    const std::size_t values = std::min(request.values, count_ - next_);
    const std::size_t parts = std::min(values, request.workers);
    auto ranges = std::make_unique<BatchOf<IndexRange>>();
    for (std::size_t part = 0; part < parts; ++part) {
      const std::size_t first = values * part / parts;
      ranges->add({next_ + first, values * (part + 1) / parts - first});
    }
    next_ += values;
    co_return Portion{std::move(ranges), values};
  }

  std::string position() const override { return to_bytes(std::uint64_t{next_}); }

 private:
  const std::size_t count_;
  std::size_t next_ = 0;
};

}  // namespace

Inputs generate_node(std::size_t count, MakeStage make) {
  return source_node("generate",
                     {.make_reader = [count] { return std::make_shared<IndexReader>(count); },
                      .make = std::move(make),
                      .terms = std::to_string(count)});
}

}  // namespace weft::internal
