// What a new fibre starts with: a task, and the place in the source that asked for it.
#pragma once

#include <functional>
#include <source_location>
#include <tuple>
#include <type_traits>
#include <utility>

#include "weft/core/task.h"

namespace weft::internal {

template <typename T>
concept TaskLike = kIsTask<T> || std::is_convertible_v<T, Task<>>;

template <typename F, typename... Args>
concept MakesTask = std::is_invocable_v<F&, Args...> && TaskLike<std::invoke_result_t<F&, Args...>>;

// Keeps a callable and its arguments in a frame of the fibre that runs them.
template <typename F, typename... Args>
Task<> call_owned(F callable, Args... args) {
  if constexpr (MakesTask<F, Args...>) {
    co_await std::invoke(callable, std::move(args)...);
  } else if constexpr (MakesTask<F, Args&...>) {
    co_await std::invoke(callable, args...);
  } else {
    static_assert(kNever<F>,
                  "The callable must accept these arguments and return a weft::Task or a closed "
                  "pipeline.");
  }
}

template <typename F, typename... Args>
Task<> call_kept_alive(F&& callable, Args&&... args) {
  // A function that takes exactly these values keeps them alive itself, which saves a frame.
  if constexpr (std::is_same_v<std::decay_t<F>, Task<> (*)(std::decay_t<Args>...)>) {
    return callable(std::forward<Args>(args)...);
  } else {
    return call_owned<std::decay_t<F>, std::decay_t<Args>...>(std::forward<F>(callable),
                                                              std::forward<Args>(args)...);
  }
}

template <typename T>
inline constexpr bool kIsEndpointReference = kBorrowsEndpoint<T>;
template <typename T>
inline constexpr bool kIsEndpointReference<std::reference_wrapper<T>> = kBorrowsEndpoint<T&>;

// Fills the parameters of `spawn` that the caller left out. A parameter pack there would leave no
// room for the source location.
struct NoArgument {};

// Calls `function` with the arguments before the first `NoArgument`.
template <typename F, typename... Args>
decltype(auto) with_given(F function, Args&&... args) {
  constexpr std::size_t kGiven = (std::size_t{!std::is_same_v<Args, NoArgument>} + ...);
  [[maybe_unused]] std::tuple<Args&&...> all(std::forward<Args>(args)...);
  return [&]<std::size_t... kIndex>(std::index_sequence<kIndex...>) {
    return function(
        std::forward<std::tuple_element_t<kIndex, decltype(all)>>(std::get<kIndex>(all))...);
  }(std::make_index_sequence<kGiven>());
}

// Converts from a task, a closed pipeline, or a callable that makes either.
class Entry {
 public:
  using Site = std::source_location;

  template <typename T>
  Entry(Task<T>&& task, Site site = Site::current())
      : frame_(&internal::release(task)), borrowed_(frame_->borrowed), site_(site) {}

  template <typename P>
    requires(!kIsTask<std::remove_cvref_t<P>> && std::is_convertible_v<P, Task<>>)
  Entry(P&& pipeline, Site site = Site::current())
      : Entry(static_cast<Task<>>(std::forward<P>(pipeline)), site) {}

  template <typename F>
    requires(!std::is_convertible_v<F, Task<>> && MakesTask<std::decay_t<F>>)
  Entry(F&& callable, Site site = Site::current()) : Entry(bind(site, std::forward<F>(callable))) {}

  Entry(Entry&& other) noexcept
      : frame_(std::exchange(other.frame_, nullptr)),
        borrowed_(other.borrowed_),
        site_(other.site_) {}
  Entry& operator=(Entry&&) = delete;
  ~Entry() {
    if (frame_ != nullptr) destroy_unstarted(*frame_);
  }

  template <typename F, typename... Args>
  static Entry bind(Site site, F&& callable, Args&&... args) {
    const void* borrowed = nullptr;
    (note_borrowed(borrowed, args), ...);
    Entry entry(call_kept_alive(std::forward<F>(callable), std::forward<Args>(args)...), site);
    if (borrowed != nullptr) entry.borrowed_ = borrowed;
    return entry;
  }

  // As `bind`, leaving out each `NoArgument`.
  template <typename... Args>
  static Entry bind_given(Site site, Args&&... args) {
    return with_given(
        [site](auto&&... given) { return bind(site, std::forward<decltype(given)>(given)...); },
        std::forward<Args>(args)...);
  }

  Frame& release() noexcept { return *std::exchange(frame_, nullptr); }
  const void* borrowed() const noexcept { return borrowed_; }
  void set_borrowed(const void* endpoint) noexcept { borrowed_ = endpoint; }
  Site site() const noexcept { return site_; }

 private:
  template <typename A>
  static void note_borrowed(const void*& borrowed, const A& argument) {
    if constexpr (kIsEndpointReference<A> && std::is_pointer_v<A>) {
      borrowed = argument;
    } else if constexpr (kIsEndpointReference<A>) {
      borrowed = &argument.get();
    }
  }

  Frame* frame_ = nullptr;
  const void* borrowed_ = nullptr;
  Site site_;
};

// `spawn` records its caller for up to this many arguments.
inline constexpr std::size_t kMostLocatedArguments = 6;

}  // namespace weft::internal
