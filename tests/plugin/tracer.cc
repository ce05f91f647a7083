// A plugin that shows what its instances and fibres can see.
#include <atomic>
#include <memory>
#include <string>

#include "weft/plugin/plugin.h"

namespace {

std::atomic<int> instances = 0;

struct Tracer {
  Tracer() { ++instances; }
  ~Tracer() { instances -= leases == 0 ? 1 : 0; }  // One that a chip outlives stays in the count.

  static absl::Status setup(std::string_view text) {
    if (text == "throw") throw std::invalid_argument("told to throw");
    return absl::OkStatus();
  }

  static weft::Task<> report(weft::In<int> in, weft::Out<int> out) {
    for (;;) {
      if (co_await in.read() < 0) throw std::runtime_error("negative");
      co_await out.write(instances.load());
    }
  }

  void offer(weft::plugin::Catalogue& chips) {
    // Its own fibre ends at once, and leaves a child.
    chips.add("instances", weft::chip([](weft::In<int> in, weft::Out<int> out) -> weft::Task<> {
                co_return weft::spawn(report, std::move(in), std::move(out));
              }));
    const std::shared_ptr<void> lease(nullptr, [this](void*) { --leases; });
    ++leases;
    chips.add("leased", weft::chips::function([lease](int x) { return x; }));
  }

  int leases = 0;
};

}  // namespace

WEFT_PLUGIN(tracer, Tracer)
