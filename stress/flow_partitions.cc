#include "stress/flow_partitions.h"

#include <chrono>
#include <memory>
#include <utility>

#include "stress/driver.h"
#include "weft/flow/connector/source.h"

namespace stress {
namespace {

namespace flow = weft::flow;
using Numbers = std::vector<std::vector<std::int64_t>>;

class NumberReader final : public flow::PartitionedReader<std::int64_t> {
 public:
  NumberReader(Numbers numbers, std::uint64_t seed)
      : numbers_(std::move(numbers)), random_(seed), safe_(numbers_.size()) {}

  weft::Task<flow::PartitionList> list() override {
    flow::PartitionList listed{.is_final = random_.one_in(2)};
    for (std::size_t i = 0; i < numbers_.size(); ++i) listed.names.push_back(std::to_string(i));
    co_return listed;
  }

  weft::Task<flow::ReadResult> read(flow::Partition& partition, flow::Request request,
                                    flow::Output<std::int64_t>& out) override {
    if (random_.one_in(4)) co_return flow::Supply::kCaughtUp;
    const std::vector<std::int64_t>& own = numbers_[std::stoul(partition.name)];
    std::size_t next = count_in(partition);
    const std::size_t most = 1 + random_.below(static_cast<int>(request.values));
    for (; next < own.size() && out.size() < most; ++next) out.add(own[next]);
    partition.position = std::to_string(next);
    co_return next == own.size() ? flow::Supply::kEnded : flow::Supply::kMore;
  }

  weft::Task<> saved(std::vector<flow::Partition> partitions) override {
    for (const flow::Partition& it : partitions) {
      const std::size_t before = std::exchange(safe_[std::stoul(it.name)], count_in(it));
      check(before <= count_in(it), "a partition was told of an earlier position");
    }
    co_return;
  }

 private:
  static std::size_t count_in(const flow::Partition& it) { return std::stoul('0' + it.position); }

  const Numbers numbers_;
  Random random_;
  std::vector<std::size_t> safe_;
};

}  // namespace

weft::Flow<std::int64_t> read_numbers(const std::string& address, Numbers numbers,
                                      std::uint64_t seed) {
  constexpr std::chrono::microseconds kSoon{100};
  return flow::read_partitions<std::int64_t>(
      {.kind = "numbers", .address = address, .poll = kSoon, .list_every = kSoon},
      [numbers = std::move(numbers), seed] {
        return std::make_unique<NumberReader>(numbers, seed);
      });
}

}  // namespace stress
