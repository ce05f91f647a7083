// What a new fibre starts with: a task, and the place in the source that asked for it.
#pragma once

#include <functional>
#include <source_location>
#include <type_traits>
#include <utility>

#include "weft/core/internal/binding.h"
#include "weft/core/task.h"

namespace weft {

// The parameter of `spawn`, `run` and `scope`. It converts from a task, a closed pipeline, or a
// callable that makes either, so a program seldom needs to name it.
class Entry {
 public:
  // Where in the source a fibre was started, for reports.
  using Site = std::source_location;

  template <typename T>
  Entry(Task<T>&& task, Site site = Site::current())
      : borrowed_(internal::borrowed_by(task)), site_(site) {
    if (!task) internal::release(task);  // Which throws.
    auto&& work = internal::unwatched(task, site);
    frame_ = &internal::release(work);
  }

  template <typename P>
    requires(!internal::kIsTask<std::remove_cvref_t<P>> && std::is_convertible_v<P, Task<>>)
  Entry(P&& pipeline, Site site = Site::current())
      : Entry(static_cast<Task<>>(std::forward<P>(pipeline)), site) {}

  template <typename F>
    requires(!std::is_convertible_v<F, Task<>> && internal::MakesTask<std::decay_t<F>>)
  Entry(F&& callable, Site site = Site::current()) : Entry(bind(site, std::forward<F>(callable))) {}

  Entry(Entry&& other) noexcept
      : frame_(std::exchange(other.frame_, nullptr)),
        borrowed_(other.borrowed_),
        site_(other.site_) {}
  Entry& operator=(Entry&&) = delete;
  ~Entry() {
    if (frame_ != nullptr) internal::destroy_unstarted(*frame_);
  }

  // The rest is for the runtime, and may change.

  template <typename F, typename... Args>
  static Entry bind(Site site, F&& callable, Args&&... args) {
    const void* borrowed = nullptr;
    (note_borrowed(borrowed, args), ...);
    Entry entry(
        internal::call_kept_alive(site, std::forward<F>(callable), std::forward<Args>(args)...),
        site);
    if (borrowed != nullptr) entry.borrowed_ = borrowed;
    return entry;
  }

  // As `bind`, leaving out each `NoArgument`.
  template <typename... Args>
  static Entry bind_given(Site site, Args&&... args) {
    return internal::with_given(
        [site](auto&&... given) { return bind(site, std::forward<decltype(given)>(given)...); },
        std::forward<Args>(args)...);
  }

  // For the runtime.
  internal::Frame& release() noexcept { return *std::exchange(frame_, nullptr); }
  const internal::Frame& frame() const noexcept { return *frame_; }
  const void* borrowed() const noexcept { return borrowed_; }
  void set_borrowed(const void* endpoint) noexcept { borrowed_ = endpoint; }
  Site site() const noexcept { return site_; }

 private:
  template <typename A>
  static void note_borrowed(const void*& borrowed, const A& argument) {
    if constexpr (internal::kIsEndpointReference<A> && std::is_pointer_v<A>) {
      borrowed = argument;
    } else if constexpr (internal::kIsEndpointReference<A>) {
      borrowed = &argument.get();
    }
  }

  internal::Frame* frame_ = nullptr;
  const void* borrowed_ = nullptr;
  Site site_;
};

}  // namespace weft
