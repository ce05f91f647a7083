#include "runtime/nats/bucket_store.h"

#include <algorithm>
#include <charconv>
#include <set>
#include <sstream>
#include <utility>

#include "runtime/flow/digest.h"
#include "runtime/nats/bucket.h"
#include "runtime/nats/connection.h"
#include "weft/chips/internal/limits.h"
#include "weft/nats/flows.h"

namespace weft {
namespace internal {
namespace {

class BucketStore final : public Store {
 public:
  BucketStore(std::shared_ptr<NatsLink> link, std::string bucket, std::string stem, int replicas,
              std::shared_ptr<std::atomic<bool>> fenced, std::string witness)
      : link_(std::move(link)),
        bucket_(*link_, std::move(bucket)),
        stem_(std::move(stem) + '.'),
        replicas_(replicas),
        fenced_(std::move(fenced)),
        witness_(std::move(witness)) {}

  Task<std::vector<std::uint64_t>> open() override {
    co_await bucket_.ensure(replicas_);
    Numbers numbers = co_await list(0);
    if (numbers.stored.empty() && !witness_.empty()) numbers = co_await list_or_refuse();
    newest_ = numbers.stored.empty() ? 0 : *numbers.stored.rbegin();
    co_return std::vector(numbers.stored.begin(), numbers.stored.end());
  }

  Task<std::vector<std::uint64_t>> look() override {
    only_looks_ = true;
    const Numbers numbers = co_await list(0);
    co_return std::vector(numbers.stored.begin(), numbers.stored.end());
  }

  Task<std::string> read(std::uint64_t number) override {
    std::istringstream head(co_await read_key(key_of_head(number)));
    std::string nonce;
    std::size_t count = 0;
    head >> nonce >> count;
    co_return co_await read_keys(std::to_string(number) + '.' + nonce, count, kAnyBytes);
  }

  Task<std::string> get(const StoredPiece& piece) override {
    return read_keys(piece.name, kAnyBytes, piece.size);
  }

  Task<std::string> put(std::uint64_t number, const std::string& bytes) override {
    std::string name = std::to_string(number) + '.' + random_name();
    co_await put_keys(name, bytes);
    co_return name;
  }

  Task<> write(std::uint64_t number, const std::string& bytes, const Kept& kept) override {
    const std::string nonce = random_name();
    const std::size_t count = co_await put_keys(std::to_string(number) + '.' + nonce, bytes);
    const std::optional<std::uint64_t> revision =
        co_await bucket_.create(key_of_head(number), nonce + ' ' + std::to_string(count));
    if (!revision) fence_off();
    const Numbers numbers = co_await list(*revision);
    if (numbers.stored.upper_bound(number) != numbers.stored.end()) fence_off();
    newest_ = number;
    if (!witness_.empty() && !std::exchange(witnessed_, true))
      co_await bucket_.put(witness_, "yes");
    std::vector<std::string> stale;
    for (const auto& [old, key] : numbers.keys) {
      const std::string name = key.substr(stem_.size(), key.rfind('.') - stem_.size());
      if (old < kept.heads_from && !kept.pieces.contains(name)) stale.push_back(key);
    }
    constexpr std::size_t kWorthRemoving = 32;  // A removal has a cost for all its keys together.
    if (stale.size() >= kWorthRemoving) co_await bucket_.remove(std::move(stale));
  }

  bool claims_by_writing() const override { return true; }
  std::string name() const override { return bucket_.name() + " under " + stem_ + '*'; }

 private:
  struct Numbers {
    std::set<std::uint64_t> stored;
    std::set<std::pair<std::uint64_t, std::string>> keys;  // A head comes before its pieces.
  };

  std::string key_of_head(std::uint64_t number) const { return stem_ + std::to_string(number); }
  std::string key_of_part(const std::string& name, std::size_t index) const {
    return stem_ + name + '.' + std::to_string(index);
  }

  // Gives how many it took.
  Task<std::size_t> put_keys(std::string name, const std::string& bytes) const {
    const std::size_t size = link_->wire->max_payload() / 2;  // One is read back in base64.
    std::size_t count = 0;
    for (; count * size < bytes.size(); ++count) {
      co_await bucket_.put(key_of_part(name, count), bytes.substr(count * size, size));
    }
    co_return count;
  }

  Task<std::string> read_keys(std::string name, std::size_t count, std::size_t size) const {
    std::string bytes;
    for (std::size_t index = 0; index < count && bytes.size() < size; ++index) {
      const std::string part = co_await read_key(key_of_part(name, index));
      if (part.empty()) break;
      bytes += part;
    }
    co_return bytes;
  }

  Task<Numbers> list(std::uint64_t revision) const {
    Numbers numbers;
    const auto keys = co_await bucket_.keys(stem_ + '>', revision);
    for (const std::string& key : keys) {
      std::uint64_t number = 0;
      std::from_chars(key.data() + stem_.size(), key.data() + key.size(), number);
      numbers.keys.emplace(number, key);
      if (key == key_of_head(number)) numbers.stored.insert(number);
    }
    co_return numbers;
  }

  // The first list may have been out of date.
  Task<Numbers> list_or_refuse() const {
    const std::vector keys = {witness_};
    const auto witnesses = co_await bucket_.get(keys);
    Numbers numbers = co_await list(witnesses.empty() ? 0 : witnesses.begin()->second.revision);
    if (!numbers.stored.empty()) co_return numbers;
    const bool purged = co_await bucket_.has_lost_its_first();
    if (purged || !witnesses.empty()) throw StatusError(emptied(bucket_));
    co_return numbers;
  }

  // A key that has gone shows a rival only if that has stored a later checkpoint. Otherwise it is
  // damage, and to start again would find the same for ever.
  Task<std::string> read_key(std::string key) const {
    const std::vector keys = {key};
    for (Patience patience(*link_);;) {
      auto found = co_await bucket_.get(keys);
      if (!found.empty() && !found.begin()->second.value.empty())
        co_return std::move(found.begin()->second.value);
      if (only_looks_) co_return std::string();
      const std::uint64_t revision = co_await bucket_.latest_revision();
      const Numbers numbers = co_await list(revision);
      if (numbers.stored.upper_bound(newest_) != numbers.stored.end()) fence_off();
      const bool listed =
          std::ranges::any_of(numbers.keys, [&](const auto& it) { return it.second == key; });
      if (!found.empty() || !listed) co_return std::string();
      co_await patience.bear(
          cannot("read " + bucket_.name(), absl::UnavailableError("its leader is behind")));
    }
  }

  [[noreturn]] void fence_off() const {
    if (fenced_ != nullptr) *fenced_ = true;
    throw StatusError(
        absl::AbortedError("nats: another process has the job whose checkpoints are in " + name()));
  }

  const std::shared_ptr<NatsLink> link_;
  const Bucket bucket_;
  const std::string stem_;
  const int replicas_;
  const std::shared_ptr<std::atomic<bool>> fenced_;
  const std::string witness_;
  bool witnessed_ = false;
  bool only_looks_ = false;
  std::uint64_t newest_ = 0;  // That it found or wrote.
};

}  // namespace

flow::Store bucket_store(std::shared_ptr<NatsLink> link, std::string bucket, std::string stem,
                         int replicas, std::shared_ptr<std::atomic<bool>> fenced,
                         std::string witness) {
  return StoreAccess::wrap(
      [=] { return std::make_shared<BucketStore>(link, bucket, stem, replicas, fenced, witness); });
}

absl::Status emptied(const Bucket& bucket) {
  return absl::DataLossError(
      "nats: " + bucket.name() +
      " has lost the checkpoints of a shared job, which would repeat its results if it went on. To "
      "start it afresh, delete the bucket or give the job another name");
}

}  // namespace internal

flow::Store nats::checkpoint_store(Connection connection, std::string bucket, int replicas) {
  internal::checked_count("nats::checkpoint_store", "a count of replicas", replicas, 5);
  return internal::bucket_store(internal::NatsAccess::of(connection), std::move(bucket),
                                "checkpoint", replicas, nullptr);
}

}  // namespace weft
