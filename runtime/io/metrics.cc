#include "weft/io/metrics.h"

#include <cstdint>
#include <set>
#include <string_view>

#include "runtime/io/metrics.h"
#include "weft/core/internal/text.h"

namespace weft::internal {

std::string metric_heading(const std::string& name, std::string_view help) {
  return "# HELP " + name + " " + std::string(help) + "\n# TYPE " + name +
         (name.ends_with("_total") ? " counter\n" : " gauge\n");
}

std::string unique_label(const std::string& name, std::set<std::string>& used) {
  std::string label = quoted(name);
  for (int n = 2; !used.insert(label).second; ++n) label = quoted(name + "#" + std::to_string(n));
  return label;
}

}  // namespace weft::internal

namespace weft::io {
namespace {

class Exposition {
 public:
  explicit Exposition(const std::vector<const Pool*>& pools) {
    std::set<std::string> used;
    for (const Pool* pool : pools) {
      pools_.emplace_back(internal::unique_label(pool->name(), used), pool->stats());
    }
  }

  Exposition& family(std::string_view name, std::string_view help) {
    name_ = "weft_" + std::string(name);
    text_ += internal::metric_heading(name_, help);
    return *this;
  }

  void value(std::int64_t number) { text_ += name_ + " " + std::to_string(number) + "\n"; }

  Exposition& each_pool(std::int64_t PoolStats::* field, std::string_view more_labels = "") {
    for (const auto& [label, stats] : pools_) {
      text_ += name_ + "{pool=" + label + std::string(more_labels) + "} " +
               std::to_string(stats.*field) + "\n";
    }
    return *this;
  }

  std::string text() && { return std::move(text_); }

 private:
  std::vector<std::pair<std::string, PoolStats>> pools_;
  std::string name_;
  std::string text_;
};

}  // namespace

std::string prometheus_text(const std::vector<const Pool*>& pools) {
  const Stats process = stats();
  Exposition out(pools);
  out.family("live_fibres", "Fibres in the process.").value(process.live_fibres);
  out.family("live_channels", "Channels in the process.").value(process.live_channels);
  out.family("collected_fibres_total", "Fibres reclaimed by the collector.")
      .value(process.collected_fibres);
  out.family("collector_passes_total", "Passes of the collector.").value(process.collector_passes);
  out.family("pool_workers", "Workers.").each_pool(&PoolStats::workers);
  out.family("pool_fibres", "Fibres, by state.")
      .each_pool(&PoolStats::running_fibres, R"(,state="running")")
      .each_pool(&PoolStats::active_fibres, R"(,state="active")")
      .each_pool(&PoolStats::waiting_fibres, R"(,state="waiting")")
      .each_pool(&PoolStats::sleeping_fibres, R"(,state="sleeping")");
  out.family("pool_spawned_fibres_total", "Fibres spawned or adopted.")
      .each_pool(&PoolStats::spawned_fibres);
  out.family("pool_reclaimed_fibres_total", "Fibres starved, blocked or collected.")
      .each_pool(&PoolStats::reclaimed_fibres);
  out.family("pool_cancelled_fibres_total", "Fibres cancelled.")
      .each_pool(&PoolStats::cancelled_fibres);
  out.family("pool_failed_fibres_total", "Fibres ended by an exception.")
      .each_pool(&PoolStats::failed_fibres);
  out.family("pool_messages_total", "Channel operations that did not wait.")
      .each_pool(&PoolStats::messages);
  out.family("pool_steals_total", "Thefts of fibres between workers.")
      .each_pool(&PoolStats::steals);
  out.family("pool_wakeups_total", "Signals to sleeping workers.").each_pool(&PoolStats::wakeups);
  auto* const more = internal::more_metrics.load();
  return std::move(out).text() + (more != nullptr ? more() : "");
}

}  // namespace weft::io
