// A JetStream key-value bucket: a stream "KV_NAME" that keeps the last message of each subject
// "$KV.NAME.KEY".
//
// Only `create` is atomic on every server. In a cluster before 2.10, two calls of `update` for one
// revision can both succeed. And a read may come from a leader that has been deposed.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "runtime/nats/api.h"

namespace weft::nats::internal {

// Its members throw `StatusError`. Those that write give the key's new revision.
class Bucket {
 public:
  struct Entry {
    std::string value;
    std::uint64_t revision = 0;
  };

  // Throws `std::invalid_argument` for a bad name.
  Bucket(const NatsLink& link, std::string name);

  Task<> ensure(int replicas) const;

  Task<std::uint64_t> put(const std::string& key, std::string value) const;
  // Nothing if the key is at another revision, where zero is that of a key that does not exist.
  Task<std::optional<std::uint64_t>> update(const std::string& key, std::string value,
                                            std::uint64_t revision) const;
  Task<std::optional<std::uint64_t>> create(const std::string& key, std::string value) const {
    return update(key, std::move(value), 0);
  }

  // It is found by a write, since a read may be out of date.
  Task<std::uint64_t> latest_revision() const;

  // Whether the first message that it ever had has been removed.
  Task<bool> has_lost_its_first() const;

  // Those of the keys that exist.
  Task<std::map<std::string, Entry>> get(std::vector<std::string> keys) const;

  // The keys that match, as they were at `revision` or later.
  Task<std::vector<std::string>> keys(std::string pattern, std::uint64_t revision = 0) const;

  // Empties the keys, in order, and removes them. Some may stay, for a later call, if another
  // process writes at the same moment or the server is away.
  //
  // A purge will not do: a clustered 2.9 server that replays one at its start ignores the filter,
  // and drops every key before it. So messages are deleted by number. But such a server may store
  // its last few twice when it starts, and from then on give each a higher number than its peers
  // do. So a message is deleted only if all those near it are this call's own, and worthless.
  Task<> remove(std::vector<std::string> keys) const;

  std::string name() const;

 private:
  // The revisions of those that were stored, with zero for the rest.
  Task<std::vector<std::uint64_t>> try_to_put(std::vector<Outgoing> requests) const;

  const NatsLink& link_;
  const std::string name_;
  const std::string stream_;
  const std::string prefix_;
};

}  // namespace weft::nats::internal
