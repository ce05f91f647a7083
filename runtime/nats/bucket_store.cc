#include "runtime/nats/bucket_store.h"

#include <algorithm>
#include <charconv>
#include <set>
#include <sstream>
#include <utility>

#include "runtime/nats/bucket.h"
#include "runtime/nats/connection.h"
#include "weft/nats/flows.h"

namespace weft::nats {
namespace internal {
namespace {

class BucketStore final : public flow::PieceStore {
 public:
  BucketStore(std::shared_ptr<NatsLink> link, std::string bucket, std::string stem, int replicas,
              std::shared_ptr<std::atomic<bool>> fenced, std::string witness)
      : link_(std::move(link)),
        bucket_(*link_, std::move(bucket)),
        stem_(std::move(stem) + '.'),
        replicas_(replicas),
        fenced_(std::move(fenced)),
        witness_(std::move(witness)) {}

  Task<> open(bool only_to_read) override {
    only_reads_ = only_to_read;
    if (only_reads_) co_return;
    co_await bucket_.ensure(replicas_);
    if (!witness_.empty()) co_await refuse_if_emptied();
  }

  Task<bool> put(std::string name, const std::string& bytes) override {
    const std::size_t size = link_->wire->max_payload() / 2;  // One is read back in base64.
    const std::string nonce = random_name();
    std::size_t count = 0;
    for (; count * size < bytes.size(); ++count) {
      co_await bucket_.put(key_of_part(name, nonce, count), bytes.substr(count * size, size));
    }
    const std::optional<std::uint64_t> revision =
        co_await bucket_.create(stem_ + name, nonce + ' ' + std::to_string(count));
    if (!revision) co_return false;
    revision_ = *revision;
    if (is_head(name) && !witness_.empty() && !std::exchange(witnessed_, true))
      co_await bucket_.put(witness_, "yes");
    co_return true;
  }

  Task<std::optional<std::string>> get(std::string name) override {
    std::istringstream entry(co_await read_key(stem_ + name));
    std::string nonce;
    std::size_t count = 0;
    if (!(entry >> nonce >> count)) co_return std::nullopt;
    std::string bytes;
    for (std::size_t index = 0; index < count; ++index) {
      const std::string part = co_await read_key(key_of_part(name, nonce, index));
      if (part.empty()) co_return std::nullopt;
      bytes += part;
    }
    co_return bytes;
  }

  Task<std::vector<std::string>> list() override {
    keys_ = co_await bucket_.keys(stem_ + '>', revision_);
    std::ranges::sort(keys_);
    std::vector<std::string> names;
    for (const std::string& key : keys_) {
      if (key == stem_ + name_in(key)) names.push_back(name_in(key));
    }
    co_return names;
  }

  // With the parts that a killed process has left of those checkpoints.
  Task<> remove(std::vector<std::string> names) override {
    constexpr std::size_t kWorthRemoving = 32;  // A removal has a cost for all its keys together.
    const std::set<std::string> unwanted(names.begin(), names.end());
    std::uint64_t last = 0;
    for (const std::string& name : names) last = std::max(last, number_in(name));
    std::vector<std::string> stale;
    for (const std::string& key : keys_) {
      const std::string name = name_in(key);
      const bool is_orphan =
          number_in(name) <= last && !std::ranges::binary_search(keys_, stem_ + name);
      if (is_orphan || unwanted.contains(name)) stale.push_back(key);
    }
    if (stale.size() >= kWorthRemoving) co_await bucket_.remove(std::move(stale));
  }

  std::string describe() const override { return bucket_.name() + " under " + stem_ + '*'; }

  void note_superseded() override {
    if (fenced_ != nullptr) *fenced_ = true;
  }

 private:
  static bool is_head(const std::string& name) { return name.find('-') == std::string::npos; }
  static std::uint64_t number_in(const std::string& name) {
    std::uint64_t number = 0;
    std::from_chars(name.data(), name.data() + name.size(), number);
    return number;
  }

  std::string name_in(const std::string& key) const {
    return key.substr(stem_.size(), key.find('.', stem_.size()) - stem_.size());
  }
  std::string key_of_part(const std::string& name, const std::string& nonce,
                          std::size_t index) const {
    return stem_ + name + '.' + nonce + '.' + std::to_string(index);
  }

  // A list that is no older than the witness shows the checkpoint which that tells of.
  Task<> refuse_if_emptied() {
    const std::vector keys = {witness_};
    const auto witnesses = co_await bucket_.get(keys);
    if (!witnesses.empty()) revision_ = witnesses.begin()->second.revision;
    const std::vector<std::string> names = co_await list();
    if (std::ranges::any_of(names, is_head)) co_return;
    const bool purged = co_await bucket_.has_lost_its_first();
    if (purged || !witnesses.empty()) throw StatusError(emptied(bucket_));
  }

  // It is empty if the key has gone. A read may be out of date, so a list has to show that.
  Task<std::string> read_key(std::string key) {
    const std::vector keys = {key};
    for (Patience patience(*link_);;) {
      auto found = co_await bucket_.get(keys);
      if (!found.empty() && !found.begin()->second.value.empty())
        co_return std::move(found.begin()->second.value);
      if (only_reads_) co_return std::string();
      revision_ = co_await bucket_.latest_revision();
      co_await list();
      if (!found.empty() || !std::ranges::binary_search(keys_, key)) co_return std::string();
      co_await patience.bear(
          cannot("read " + bucket_.name(), absl::UnavailableError("its leader is behind")));
    }
  }

  const std::shared_ptr<NatsLink> link_;
  const Bucket bucket_;
  const std::string stem_;
  const int replicas_;
  const std::shared_ptr<std::atomic<bool>> fenced_;
  const std::string witness_;
  bool witnessed_ = false;
  bool only_reads_ = false;
  std::uint64_t revision_ = 0;     // A list is to be no older.
  std::vector<std::string> keys_;  // As last listed, in order.
};

}  // namespace

flow::Store bucket_store(std::shared_ptr<NatsLink> link, std::string bucket, std::string stem,
                         int replicas, std::shared_ptr<std::atomic<bool>> fenced,
                         std::string witness) {
  return flow::store_in(
      [=] { return std::make_unique<BucketStore>(link, bucket, stem, replicas, fenced, witness); });
}

absl::Status emptied(const Bucket& bucket) {
  return absl::DataLossError(
      "nats: " + bucket.name() +
      " has lost the checkpoints of a shared job, which would repeat its results if it went on. To "
      "start it afresh, delete the bucket or give the job another name");
}

}  // namespace internal

flow::Store checkpoint_store(Connection connection, std::string bucket, int replicas) {
  internal::checked_count("nats::checkpoint_store", "a count of replicas", replicas, 5);
  return internal::bucket_store(internal::NatsAccess::of(connection), std::move(bucket),
                                "checkpoint", replicas, nullptr);
}

}  // namespace weft::nats
