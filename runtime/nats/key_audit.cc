#include "runtime/nats/key_audit.h"

#include <iterator>
#include <utility>
#include <vector>

namespace weft::nats::internal {
namespace {

std::string key_of_sample(int group) { return "keys." + std::to_string(group); }

}  // namespace

void KeyAudit::note(int group, const std::string& name, std::span<const std::uint64_t> hashes) {
  constexpr std::size_t kKept = 32;
  const std::lock_guard hold(mutex_);
  std::set<std::uint64_t>& least = samples_[group][name];
  for (const std::uint64_t hash : hashes) {
    if ((least.size() == kKept && hash >= *least.rbegin()) || !least.insert(hash).second) continue;
    if (least.size() > kKept) least.erase(std::prev(least.end()));
    changed_.insert(group);
  }
}

// Each process stores before it reads, so of any two the later sees the other's.
Task<> KeyAudit::compare(const Bucket& bucket, int groups) {
  std::map<int, Sample> samples;
  {
    const std::lock_guard hold(mutex_);
    for (const int group : std::exchange(changed_, {})) samples[group] = samples_[group];
  }
  if (samples.empty()) co_return;
  for (const auto& [group, sample] : samples) {
    const std::string key = key_of_sample(group);
    co_await bucket.put(key, flow::pack(sample));
  }
  std::vector<std::string> keys;
  keys.reserve(groups);
  for (int group = 0; group < groups; ++group) keys.push_back(key_of_sample(group));
  const std::map<std::string, Bucket::Entry> stored = co_await bucket.get(keys);
  for (int group = 0; group < groups; ++group) {
    const auto found = stored.find(keys[group]);
    if (found == stored.end() || found->second.value.empty() || samples.contains(group)) continue;
    flow::unpack(found->second.value, samples[group]);
  }
  warn_of_overlap(samples, bucket);
}

void KeyAudit::warn_of_overlap(const std::map<int, Sample>& samples, const Bucket& bucket) {
  std::map<std::pair<std::string, std::uint64_t>, int> first_group;
  for (const auto& [group, sample] : samples) {
    for (const auto& [name, hashes] : sample) {
      for (const std::uint64_t hash : hashes) {
        const int other = first_group.try_emplace({name, hash}, group).first->second;
        if (other == group || !warned_.insert(name).second) continue;
        warn("nats: in the shared job of " + bucket.name() + ", operator " + quoted(name) +
             " has one key in groups " + std::to_string(other) + " and " + std::to_string(group) +
             ". Each group keeps its own state, so that key's results are partial. Events that "
             "flow::key_by puts together need one key for nats::group_subject");
      }
    }
  }
}

}  // namespace weft::nats::internal
