// Flows on JetStream: a source that can be replayed, a place for checkpoints, and one job shared
// between processes.
//
//   nats::shared(server, {.name = "totals", .stream = "sales", .subject = "sales"},
//                [&](weft::Flow<nats::Message> sales) {
//                  return sales | ... | nats::sink(server, {.stream = "totals"});
//                })
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <stop_token>
#include <string>
#include <string_view>
#include <vector>

#include "weft/flow/flow.h"
#include "weft/nats/nats.h"

namespace weft::nats {

// A message as it stands in its stream. It needs no acknowledgement.
struct Message {
  // Lets a checkpoint hold it.
  template <typename Archive>
  void serialize(Archive& archive) {
    archive(subject, data, headers, sequence, time);
  }

  // What was published, and its number in the stream.
  std::string subject;
  std::string data;
  Headers headers = {};
  std::uint64_t sequence = 0;
  std::chrono::sys_time<std::chrono::nanoseconds> time = {};  // When it was stored.
};

// For `read_stream`.
struct ReadOptions {
  std::string stream;        // The name of the JetStream stream to read.
  std::string subject = {};  // Only these, which may have wildcards.

  // Waits for more. Otherwise it ends with the last message that there was when the job first ran.
  bool follow = true;

  // Ends the input. A checkpointed job is suspended instead.
  std::stop_token stop_token = {};

  // Where a new job starts, if not at the first message: at this sequence, or at the first message
  // that was stored at or after this time. Set one at most.
  std::uint64_t from_sequence = 0;
  std::optional<absl::Time> from_time = std::nullopt;
};

// A stream's messages, each once and in order, from its first or from the job's checkpoint. The
// stream may not be a work queue, or have a limit for each subject. The job fails with DataLoss if
// the stream's start passes messages that it has not read, and with FailedPrecondition if the
// stream was replaced. A message that someone deletes from the middle is passed over.
Flow<Message> read_stream(Connection connection, ReadOptions options);

// For `flow::CheckpointOptions::store`: the key-value bucket of that name, which is created if need
// be, with that many copies. A name is made of letters, digits, '-' and '_'. When a second process
// starts the job, the first fails with Aborted at its next checkpoint, and publishes nothing of
// that.
flow::Store checkpoint_store(Connection connection, std::string bucket, int replicas = 1);

// How many groups of keys a shared flow has, unless it says otherwise.
inline constexpr int kDefaultGroups = 16;

// Where to publish an event for `shared`: "SUBJECT.GROUPS.GROUP". The group is the key's 64-bit
// XXH3 hash modulo `groups`, which is from 1 to 256.
std::string group_subject(std::string_view subject, std::string_view key,
                          int groups = kDefaultGroups);

// For `shared`.
struct ShareOptions {
  std::string name;             // Of the job's bucket, which gets as many copies as the stream has.
  std::string stream;           // The name of the JetStream stream that holds the events.
  std::string subject;          // This and `groups` are as given to `group_subject`.
  int groups = kDefaultGroups;  // From 1 to 256.

  // A process that is not heard from for this long loses its groups. It is at least 100 ms.
  Duration lease = std::chrono::seconds(5);

  // As for `flow::checkpointed` and `read_stream`.
  Duration every = std::chrono::seconds(1);
  std::string version = {};
  bool follow = true;

  // Hands this process's groups to the others, and ends with OK.
  std::stop_token stop_token = {};

  // Told when this process starts on a group, and when it no longer has it.
  std::function<void(int group, bool held)> on_group = nullptr;

  // As for `flow::checkpointed`, in each group.
  std::vector<std::string> discard = {};
  std::map<std::string, std::string> renamed = {};
  std::vector<flow::Upgrade> upgrades = {};
};

// Runs a share of one job, beside any other processes that run the same. `make` is given the
// messages of one group, and pipes them into `nats::sink`. Each group is a checkpointed job of its
// own, with its own state and watermark. If one fails, so does this process's pipeline. Without
// `follow`, it ends when every group has finished, in whichever process.
Pipeline shared(Connection connection, ShareOptions options,
                std::function<flow::Job(Flow<Message>)> make);

}  // namespace weft::nats
