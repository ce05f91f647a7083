// One job in several processes. Each is a *member*, and does this several times in a lease's
// length:
//
// 1. It puts its key "member.ID". A member is dead if its key is empty, or has not changed for a
//    lease by the reader's own clock. So no two clocks need agree.
// 2. It reads every "lease.GROUP", which names a member, or is empty, or says that the group is
//    done.
// 3. It stops the jobs of the groups that it has lost, suspends those beyond its fair share, and
//    takes free ones up to that share.
//
// Leases only spread the work. Two members may both think that they have one, and then the fence of
// their checkpoints stops one of them.
#include <algorithm>
#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <utility>

#include "runtime/nats/bucket.h"
#include "runtime/nats/bucket_store.h"
#include "runtime/nats/connection.h"
#include "runtime/nats/key_audit.h"
#include "weft/nats/flows.h"

namespace weft::nats {
namespace internal {
namespace {

using MakeJob = std::function<flow::Job(Flow<nats::Message>)>;

constexpr const char* kDone = "done";

std::string subject_of_group(std::string_view subject, int groups, std::uint64_t group) {
  return std::string(subject) + '.' + std::to_string(groups) + '.' + std::to_string(group);
}

// This process's time with one group.
struct Tenure {
  std::optional<absl::Status> outcome() {
    const std::lock_guard hold(mutex);
    return status;
  }

  std::uint64_t revision = 0;  // Of its lease.
  std::stop_source suspend;
  std::stop_source cancel;
  std::atomic<bool> fenced = false;
  std::atomic<bool> finished = false;
  std::mutex mutex;
  std::optional<absl::Status> status;  // Guarded by it.
};

Task<> run_tenure(flow::Job job, std::shared_ptr<Tenure> tenure, std::shared_ptr<flow::Bell> bell) {
  ScopeOptions options;
  options.stop_token = tenure->cancel.get_token();
  absl::Status status = co_await scope(std::move(job), std::move(options));
  {
    const std::lock_guard hold(tenure->mutex);
    tenure->status = std::move(status);
  }
  bell->ring();
}

class Member {
 public:
  Member(nats::Connection connection, nats::ShareOptions options, MakeJob make)
      : connection_(std::move(connection)),
        link_(NatsAccess::of(connection_)),
        options_(std::move(options)),
        make_(std::move(make)),
        bucket_(*link_, options_.name),
        leases_(options_.groups) {}

  Task<> run() {
    constexpr int kBeatsInALease = 5;
    bell_->ring_on(options_.stop_token);
    const std::vector own_key = {"member." + id_};
    co_await join();
    for (;;) {
      const std::uint64_t beat = co_await bucket_.put(own_key.front(), "alive");
      co_await look(beat);
      co_await settle();
      co_await key_audit_->compare(bucket_, options_.groups);
      if (tenures_.empty() && (options_.stop_token.stop_requested() || open_groups() == 0)) break;
      co_await balance();
      if (RealClock::now() >= next_audit_) co_await audit_subjects();
      co_await bell_->wait(options_.lease.nanoseconds() / kBeatsInALease);
    }
    co_await audit_subjects();
    co_await bucket_.remove(own_key);
  }

 private:
  struct Pulse {
    std::uint64_t revision = 0;
    TimePoint changed;
  };

  static std::string lease_key(int group) { return "lease." + std::to_string(group); }

  Task<> join() {
    const Json info = co_await stream_info(*link_, options_.stream);
    replicas_ = info.at("config").value("num_replicas", 1);
    co_await audit_subjects();
    co_await bucket_.ensure(replicas_);
    const std::string terms = std::to_string(options_.groups) + " groups of " + options_.subject +
                              " in " + options_.stream +
                              (options_.follow ? ", following" : ", to the end") + ", version " +
                              options_.version;
    const std::vector<std::string> keys = {"terms"};
    for (Patience patience(*link_);;) {
      const auto found = co_await bucket_.get(keys);
      if (!found.empty() && found.begin()->second.value == terms) co_return;
      if (!found.empty()) {
        throw StatusError(absl::FailedPreconditionError(
            "nats: " + bucket_.name() + " is of a different job: it has " +
            quoted(found.begin()->second.value) + " where this has " + quoted(terms)));
      }
      co_await refuse_if_emptied();
      if (co_await bucket_.create(keys.front(), terms)) co_return;
      co_await patience.bear(absl::UnavailableError("nats: cannot read " + bucket_.name()));
    }
  }

  // "terms" is a bucket's first message, and is never removed.
  Task<> refuse_if_emptied() const {
    if (co_await bucket_.has_lost_its_first()) throw StatusError(emptied(bucket_));
  }

  // An event in no group would never be read.
  Task<> audit_subjects() {
    constexpr std::chrono::seconds kBetweenAudits{30};
    next_audit_ = RealClock::now() + kBetweenAudits;
    const Json info = co_await demand(*link_,
                                      api_request("STREAM.INFO." + options_.stream,
                                                  {{"subjects_filter", options_.subject + ".>"}}),
                                      "find stream " + quoted(options_.stream));
    Json strays = info.at("state").value("subjects", Json::object());
    for (int group = 0; group < options_.groups; ++group) {
      strays.erase(subject_of_group(options_.subject, options_.groups, group));
    }
    if (strays.empty()) co_return;
    throw StatusError(absl::FailedPreconditionError(
        "nats: stream " + quoted(options_.stream) + " has events on " +
        quoted(strays.begin().key()) + ", which is in none of this job's " +
        std::to_string(options_.groups) +
        " groups. Publish them to nats::group_subject, with the same number of groups"));
  }

  Task<> look(std::uint64_t beat) {
    const std::vector<std::string> members = co_await bucket_.keys("member.*", beat);
    std::vector<std::string> keys = members;
    for (int group = 0; group < options_.groups; ++group) keys.push_back(lease_key(group));
    keys.emplace_back("terms");
    std::map<std::string, Bucket::Entry> entries = co_await bucket_.get(std::move(keys));
    if (!entries.contains("terms")) co_await refuse_if_emptied();
    for (int group = 0; group < options_.groups; ++group)
      leases_[group] = entries[lease_key(group)];
    // If this one could not beat in time, the others may not have been able to either.
    const TimePoint time = RealClock::now();
    const bool was_away =
        time - std::exchange(looked_at_, time) > options_.lease.nanoseconds() * 3 / 4;
    std::map<std::string, Pulse> pulses = {{id_, {beat, time}}};  // Whatever the others make of it.
    std::vector<std::string> dead;
    for (const std::string& key : members) {
      const std::string id = key.substr(key.find('.') + 1);
      if (id == id_ || !entries.contains(key)) continue;
      const Pulse before = pulses_[id];
      const bool same = before.revision == entries[key].revision && !was_away;
      if (entries[key].value.empty() || (same && time >= options_.lease.after(before.changed))) {
        dead.push_back(key);
      } else {
        pulses[id] = {entries[key].revision, same ? before.changed : time};
      }
    }
    if (!dead.empty()) co_await bucket_.remove(std::move(dead));
    pulses_ = std::move(pulses);
    looked_since_ = beat;
  }

  Task<> set_lease(int group, std::string value) {
    const std::optional<std::uint64_t> revision =
        co_await bucket_.update(lease_key(group), value, leases_[group].revision);
    if (revision) leases_[group] = {std::move(value), *revision};
  }

  Task<> settle() {
    for (auto it = tenures_.begin(); it != tenures_.end();) {
      const auto [group, tenure] = *it;
      const bool lost = leases_[group].revision > tenure->revision && leases_[group].value != id_;
      if (lost) tenure->cancel.request_stop();
      const std::optional<absl::Status> outcome = tenure->outcome();
      if (!outcome) {
        ++it;
        continue;
      }
      it = tenures_.erase(it);
      if (options_.on_group) options_.on_group(group, false);
      if (tenure->fenced || tenure->cancel.stop_requested()) continue;
      if (!outcome->ok()) throw StatusError(*outcome);
      co_await set_lease(group, tenure->finished ? kDone : "");
    }
  }

  std::size_t open_groups() const {
    return leases_.size() - std::ranges::count(leases_, kDone, &Bucket::Entry::value);
  }

  std::size_t fair_share() const {
    const auto self = pulses_.find(id_);
    if (self == pulses_.end() || options_.stop_token.stop_requested()) return 0;
    const auto rank = static_cast<std::size_t>(std::distance(pulses_.begin(), self));
    return open_groups() / pulses_.size() + (rank < open_groups() % pulses_.size() ? 1 : 0);
  }

  // A member that joined after this one's beat may have a lease before it is seen.
  bool is_free(const Bucket::Entry& lease) const {
    return lease.value.empty() || lease.value == id_ ||
           (lease.value != kDone && !pulses_.contains(lease.value) &&
            lease.revision < looked_since_);
  }

  Task<> balance() {
    const std::size_t share = fair_share();
    std::size_t kept = 0;
    for (const auto& [group, tenure] : tenures_) {
      if (tenure->suspend.stop_requested() || tenure->cancel.stop_requested()) continue;
      if (++kept > share) tenure->suspend.request_stop();
    }
    for (int group = 0; group < options_.groups; ++group) {
      if (tenures_.contains(group) || !is_free(leases_[group])) continue;
      if (kept < share) {
        co_await set_lease(group, id_);
        if (leases_[group].value != id_) continue;
        start(group);
        ++kept;
      } else if (leases_[group].value == id_) {
        co_await set_lease(group, "");
      }
    }
  }

  void start(int group) {
    const auto tenure = std::make_shared<Tenure>();
    tenure->revision = leases_[group].revision;
    flow::Job job = make_(nats::read_stream(
        connection_, {.stream = options_.stream,
                      .subject = subject_of_group(options_.subject, options_.groups, group),
                      .follow = options_.follow}));
    if (options_.groups > 1)
      job = flow::watch_keys(job, std::bind_front(&KeyAudit::note, key_audit_, group));
    const flow::CheckpointOptions checkpoints = {
        .every = options_.every,
        .store = bucket_store(link_, options_.name, "group." + std::to_string(group), replicas_,
                              {tenure, &tenure->fenced}, "begun." + std::to_string(group)),
        .version = options_.version,
        .stop_token = tenure->suspend.get_token(),
        .on_saved = [tenure](const flow::Saved& saved) { tenure->finished = saved.finished; },
        .discard = options_.discard,
        .renamed = options_.renamed,
        .upgrades = options_.upgrades};
    spawn(run_tenure(flow::checkpointed(job, checkpoints), tenure, bell_));
    tenures_[group] = tenure;
    if (options_.on_group) options_.on_group(group, true);
  }

  const nats::Connection connection_;
  const std::shared_ptr<NatsLink> link_;
  const nats::ShareOptions options_;
  const MakeJob make_;
  const Bucket bucket_;
  const std::string id_ = random_name();
  const std::shared_ptr<flow::Bell> bell_ =
      std::make_shared<flow::Bell>("its next look at the leases");
  const std::shared_ptr<KeyAudit> key_audit_ = std::make_shared<KeyAudit>();
  int replicas_ = 1;
  std::vector<Bucket::Entry> leases_;
  std::map<std::string, Pulse> pulses_;  // Of the members that are alive.
  std::map<int, std::shared_ptr<Tenure>> tenures_;
  std::uint64_t looked_since_ = 0;
  TimePoint looked_at_;
  TimePoint next_audit_;
};

Task<> run_member(nats::Connection connection, nats::ShareOptions options, MakeJob make) {
  Member member(std::move(connection), std::move(options), std::move(make));
  // As a pipeline, it outlasts the fibres that it spawns.
  Task<> whole = chip([&member] { return member.run(); });
  co_await whole;
}

void check_groups(int groups) { checked_count("nats::shared", "a count of groups", groups, 256); }

}  // namespace
}  // namespace internal

std::string group_subject(std::string_view subject, std::string_view key, int groups) {
  internal::check_groups(groups);
  return internal::subject_of_group(subject, groups, internal::digest_of(key) % groups);
}

Pipeline shared(Connection connection, ShareOptions options,
                std::function<flow::Job(Flow<Message>)> make) {
  internal::check_groups(options.groups);
  internal::check_subject(options.subject);
  if (options.lease.nanoseconds() < std::chrono::milliseconds(100) ||
      options.lease.nanoseconds() > std::chrono::hours(24)) {
    throw std::invalid_argument("nats: a lease must be from 100 ms to a day");
  }
  return chip(internal::run_member, std::move(connection), std::move(options), std::move(make))
      .named("nats::shared");
}

}  // namespace weft::nats
