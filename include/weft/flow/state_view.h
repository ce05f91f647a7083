// Reading a job's state while it runs.
//
//   flow::StateView view;
//   pool.spawn(job.with({.view = view}));
//   absl::StatusOr<std::optional<Account>> account = view.get<Account>("totals", user);
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>
#include <typeinfo>
#include <vector>

#include "absl/status/statusor.h"
#include "weft/flow/internal/keys.h"

namespace weft {
namespace internal {
class Directory;
}  // namespace internal

namespace flow {

// Copies share the view, which serves one running job at a time. Any thread or fibre may call it.
// A call blocks for as long as the key's worker takes over one batch. It gives the state as it is
// then, which may be ahead of the last checkpoint and of the sinks.
//
// `name` is what `flow::named` gave the operator, and `key` has the type that its `key_by` gives.
// A call fails with Unavailable until the job has started and restored its state, and once the
// operator has ended; NotFound if no operator has the name; InvalidArgument for a wrong type; and
// FailedPrecondition inside one of the job's own `process` or aggregator functions.
class StateView {
 public:
  StateView();

  // A copy of what a `process` keeps for the key, or nothing if it keeps none.
  template <typename State, typename Key>
  absl::StatusOr<std::optional<State>> get(std::string_view name, const Key& key) const {
    return ask<std::optional<State>, internal::Owned<std::decay_t<const Key>>>(name, key);
  }

  // The results so far of the key's windows that are still open, by their ends. `Result` is the
  // `Windowed` that the `aggregate` writes.
  template <typename Result>
  absl::StatusOr<std::vector<Result>> windows(std::string_view name,
                                              const decltype(Result::key)& key) const {
    return ask<std::vector<Result>, decltype(Result::key)>(name, key);
  }

 private:
  friend internal::Directory;

  template <typename Answer, typename Key, typename Given>
  absl::StatusOr<Answer> ask(std::string_view name, const Given& given) const {
    const Key key(given);
    Answer answer;
    absl::Status status =
        put(name, internal::group_of(key), {typeid(Key), &key, typeid(Answer), &answer});
    if (!status.ok()) return status;
    return absl::StatusOr<Answer>(absl::in_place, std::move(answer));
  }

  absl::Status put(std::string_view name, std::uint8_t group, const internal::Query& query) const;

  std::shared_ptr<internal::Directory> directory_;
};

}  // namespace flow
}  // namespace weft
