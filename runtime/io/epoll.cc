#include "runtime/io/epoll.h"

#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <system_error>

#include "runtime/core/scheduler/wake.h"
#include "runtime/core/scheduler/worker.h"

namespace weft::internal {

static void take_waiters(EpollWaiter*& head, FibreList& woken) noexcept {
  for (; head != nullptr; head = head->next) woken.push_back(*head->fibre);
}

Epoll* Epoll::of(ActiveSet& set, int& error) {
  if (Poller* poller = set.poller()) return static_cast<Epoll*>(poller);
  try {
    const auto make = [] {
      auto poller = std::make_shared<Epoll>();
      poller->handle_ = poller;
      return poller;
    };
    return static_cast<Epoll*>(set.ensure_poller(make).get());
  } catch (const std::system_error& failure) {
    error = failure.code().value();
    return nullptr;
  }
}

Epoll::Epoll() : epoll_(epoll_create1(EPOLL_CLOEXEC)) {
  if (epoll_ >= 0) interrupter_ = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  if (interrupter_ >= 0) return;
  const int error = errno;
  if (epoll_ >= 0) close(epoll_);
  throw std::system_error(error, std::generic_category());
}

Epoll::~Epoll() {
  close(interrupter_);
  close(epoll_);
}

bool Epoll::add(EpollWaiter& waiter, Edges& edges) noexcept {
  const auto index = static_cast<std::size_t>(waiter.fd);
  const Unseen unseen;
  const Hold hold(lock_);
  if (edges.closed.load()) return false;
  if (registrations_.size() <= index) registrations_.resize(index + 1);
  Registration& registration = registrations_[index];
  if (registration.edges == nullptr) {
    // Whatever is ready already is reported as an edge.
    epoll_event event{EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLPRI | EPOLLET, {.fd = waiter.fd}};
    if (epoll_ctl(epoll_, EPOLL_CTL_ADD, waiter.fd, &event) != 0) {
      waiter.error = errno;
      return false;
    }
    registration.edges = &edges;
  }
  if (edges.count[waiter.side].load() != waiter.seen) return false;
  waiter.next = std::exchange(registration.waiters[waiter.side], &waiter);
  return true;
}

bool Epoll::remove(EpollWaiter& waiter) noexcept {
  const Hold hold(lock_);
  Registration& registration = registrations_[waiter.fd];
  EpollWaiter** link = &registration.waiters[waiter.side];
  while (*link != nullptr && *link != &waiter) link = &(*link)->next;
  if (*link == nullptr) return false;
  *link = waiter.next;
  if (registration.waiters[kRead] == nullptr && registration.waiters[kWrite] == nullptr) {
    unregister(waiter.fd);
  }
  return true;
}

void Epoll::evict(int fd) noexcept {
  const Unseen unseen;
  FibreList woken;
  {
    const Hold hold(lock_);
    if (static_cast<std::size_t>(fd) >= registrations_.size()) return;
    unregister(fd);
    for (EpollWaiter*& head : registrations_[fd].waiters) take_waiters(head, woken);
  }
  wake_all(woken);
}

void Epoll::wake_readers(int fd) noexcept {
  const Unseen unseen;
  FibreList woken;
  {
    const Hold hold(lock_);
    if (static_cast<std::size_t>(fd) >= registrations_.size()) return;
    take_waiters(registrations_[fd].waiters[kRead], woken);
  }
  wake_all(woken);
}

void Epoll::forget(int fd) noexcept {
  const Unseen unseen;
  const Hold hold(lock_);
  if (static_cast<std::size_t>(fd) < registrations_.size()) unregister(fd);
}

// Closing is not enough: a duplicate of the descriptor would keep it registered.
void Epoll::unregister(int fd) noexcept {
  if (std::exchange(registrations_[fd].edges, nullptr) != nullptr) {
    epoll_ctl(epoll_, EPOLL_CTL_DEL, fd, nullptr);
  }
}

void Epoll::poll() noexcept {
  constexpr std::uint32_t kBoth = EPOLLERR | EPOLLHUP;
  constexpr std::array<std::uint32_t, 2> kWakes = {kBoth | EPOLLIN | EPOLLRDHUP, kBoth | EPOLLOUT};
  std::array<epoll_event, 128> events;
  const int count = epoll_wait(epoll_, events.data(), events.size(), 0);
  if (count <= 0) return;
  race_point();
  FibreList woken;
  {
    const Hold hold(lock_);
    for (const epoll_event& event : std::span(events.data(), count)) {
      Registration& registration = registrations_[event.data.fd];
      if (registration.edges == nullptr) continue;
      if ((event.events & (kBoth | EPOLLRDHUP | EPOLLPRI)) != 0) registration.edges->unusual = true;
      for (const Side side : {kRead, kWrite}) {
        if ((event.events & kWakes[side]) == 0) continue;
        ++registration.edges->count[side];
        take_waiters(registration.waiters[side], woken);
      }
    }
  }
  if (is_observed()) note_hand_offs(woken);
  current_worker()->push_back(woken, /*woken=*/true);
}

bool Epoll::wait(TimePoint deadline) noexcept {
  std::array<pollfd, 2> watched = {pollfd{epoll_, POLLIN, 0}, pollfd{interrupter_, POLLIN, 0}};
  const auto left = std::max<std::int64_t>(0, (deadline - TimePoint::clock::now()).count());
  const timespec timeout{left / 1'000'000'000, left % 1'000'000'000};
  ppoll(watched.data(), watched.size(), deadline == TimePoint::max() ? nullptr : &timeout, nullptr);
  eventfd_t interruptions = 0;
  if (watched[1].revents != 0) eventfd_read(interrupter_, &interruptions);
  return watched[0].revents != 0;
}

void Epoll::interrupt() noexcept { eventfd_write(interrupter_, 1); }

}  // namespace weft::internal
