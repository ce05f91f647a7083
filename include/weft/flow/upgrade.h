// Carrying saved state over a change of type that Weft cannot make itself.
//
//   .upgrades = {flow::upgrade("totals", [](const OldAccount& old) { return Account{old.cents}; })}
#pragma once

#include <functional>
#include <string>
#include <type_traits>
#include <typeinfo>
#include <utility>

#include "weft/flow/internal/describe.h"

namespace weft {
namespace internal {

struct Rewrite {
  std::string name;  // Of the operator.
  TypeIndex (*describe_old)(SchemaBuilder& builder);
  const std::type_info* to;
  std::function<void(Loader&, Saver&)> apply;
};

template <typename New, typename Old>
std::pair<std::remove_cvref_t<Old>, New> signature_of(const std::function<New(Old)>&);

}  // namespace internal

namespace flow {

// What `upgrade` gives.
struct Upgrade {
  internal::Rewrite rewrite;  // Weft's own.
};

// `f` takes the old type, which it must name, and returns the new. They may be the state of the
// operator `name`, its key, its values, or any part of those that is not inside a `serialize`. It
// is called while a checkpoint that has the old type is loaded, and so may stay in the program. If
// it throws, or makes two keys the same, the job fails with FailedPrecondition and nothing is
// changed.
template <typename F>
Upgrade upgrade(std::string name, F f) {
  using namespace internal;
  static_assert(
      requires { signature_of(std::function(f)); },
      "The function of flow::upgrade takes one argument, and must name its type, not use auto.");
  using Types = decltype(signature_of(std::function(f)));
  using Old = typename Types::first_type;
  using New = std::remove_cvref_t<typename Types::second_type>;
  static_assert(is_savable<Old>() && is_savable<New>(),
                "The function of flow::upgrade must take and return types that can be saved.");
  const auto apply = [f](Loader& loader, Saver& saver) mutable {
    Old old = loader.next<Old>();
    if constexpr (std::is_invocable_v<F&, Old>) {
      saver(f(std::move(old)));
    } else {
      saver(f(old));
    }
  };
  return {{std::move(name), [](SchemaBuilder& builder) { return builder.whole<Old>(); },
           &typeid(New), apply}};
}

}  // namespace flow
}  // namespace weft
