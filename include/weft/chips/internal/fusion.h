// Stages that never wait for anything but their neighbours. A row of them runs as one fibre, in
// which each calls the next.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

#include "weft/chips/chip.h"

namespace weft::internal {

// One stage of a fused fibre.
class Link {
 public:
  virtual ~Link() = default;

  // `kind_of` its type, if it is a step.
  virtual const void* kind() const noexcept { return nullptr; }
};

template <typename L>
const void* kind_of() noexcept {
  static char unique;
  return &unique;
}

// A word travels in a register, which lets each link jump to the next.
template <typename T>
using Passed = std::conditional_t<kIsWord<T>, T, T&&>;

// A pointer of its own is one load nearer than a virtual function.
template <typename T>
class Receiver : public Link {
 public:
  void push(Passed<T> value) { push_(*this, std::move(value)); }

  // Values are to go to `Self::take`, which may call the links after it as `After`.
  template <typename Self, typename... After>
  void send_to() noexcept {
    push_ = [](Receiver& self, Passed<T> value) {
      if constexpr (sizeof...(After) == 0) {
        static_cast<Self&>(self).take(std::move(value));
      } else {
        static_cast<Self&>(self).template take_before<After...>(std::move(value));
      }
    };
  }

 private:
  void (*push_)(Receiver& self, Passed<T> value) = nullptr;
};

class Producer : public Link {
 public:
  // Pushes up to `most` values, unless `stop` is set, and leaves there how many it did push. A
  // worker's `countdown` that is negative makes the next one the last. Returns false at the end.
  virtual bool produce(std::size_t& most, const std::atomic<bool>& stop,
                       const std::atomic<std::int64_t>& countdown) = 0;
};

// Where a fused fibre meets a channel. `payload` is as a reader's or writer's waiter wants it.
class Port {
 public:
  virtual ~Port() = default;

  // An inlet pushes what has been read; an outlet forgets what has been written.
  virtual void transferred(Payload arrived) = 0;
  virtual Link* receiver() noexcept { return nullptr; }

  Payload payload{};
  const ValueOps* ops = nullptr;
  bool full = false;  // An outlet has a value to write.
};

template <typename T>
class Inlet final : public Port {
 public:
  explicit Inlet(Link& next) : next_(static_cast<Receiver<T>&>(next)) {
    payload = inbox_.payload();
    ops = value_ops<T>();
  }

  void transferred(Payload arrived) override {
    next_.push(inbox_.take(arrived));
    inbox_.clear();
  }

 private:
  Receiver<T>& next_;
  Inbox<T> inbox_;
};

template <typename T>
class Outlet final : public Port, public Receiver<T> {
 public:
  Outlet() {
    ops = value_ops<T>();
    this->template send_to<Outlet>();
  }

  void take(Passed<T> value) {
    payload = payload_of(value_.emplace(std::move(value)));
    full = true;
  }
  void transferred(Payload /*arrived*/) override { value_.reset(); }
  Link* receiver() noexcept override { return this; }

 private:
  std::optional<T> value_;
};

class FusibleBody : public Body {
 public:
  // A `Producer` for a source, and otherwise a `Receiver`. A sink has no `next`.
  virtual std::unique_ptr<Link> link(Link* next, bool last) = 0;
  virtual std::unique_ptr<Port> inlet(Link& /*self*/) const { return nullptr; }
  virtual std::unique_ptr<Port> outlet() const { return nullptr; }

  // For a source that reads a channel of the user's, and so has an inlet after all.
  virtual bool reads_outside() const noexcept { return false; }
  virtual Endpoint<kRead> outside_input(bool /*last*/) { return {}; }

  Task<> start(std::span<AnyEndpoint> pins, bool last) final;
  FusibleBody* fusible() noexcept final { return this; }
};

// `T` or `U` is void for a source or a sink.
template <typename T, typename U, typename LinkType, typename State>
class LinkedBody : public FusibleBody {
 public:
  explicit LinkedBody(State state) : state_(std::move(state)) {}

  bool starts_once() const noexcept override { return !kCopyable<State>; }
  std::unique_ptr<Link> link(Link* next, bool last) override {
    return std::unique_ptr<Link>(new LinkType(state_.instance(last), next));
  }
  std::unique_ptr<Port> inlet([[maybe_unused]] Link& self) const override {
    if constexpr (std::is_void_v<T>) {
      return nullptr;
    } else {
      return std::make_unique<Inlet<T>>(self);
    }
  }
  std::unique_ptr<Port> outlet() const override {
    if constexpr (std::is_void_v<U>) {
      return nullptr;
    } else {
      return std::make_unique<Outlet<U>>();
    }
  }

 private:
  Original<State> state_;
};

// `Step` is called as `step(value, next)`, and pushes one value at most.
template <typename T, typename U, typename Step>
class StepLink final : public Receiver<T> {
 public:
  StepLink(Step step, Link* next) : step_(std::move(step)), next_(static_cast<Receiver<U>*>(next)) {
    this->template send_to<StepLink>();
  }

  const void* kind() const noexcept override { return kind_of<StepLink>(); }

  void take(Passed<T> value) { step_(std::move(value), *next_); }

  template <typename Next, typename... After>
  void take_before(Passed<T> value) {
    Known<Next, After...> next{static_cast<Next&>(*next_)};
    step_(std::move(value), next);
  }

 private:
  template <typename Next, typename... After>
  struct Known {
    void push(Passed<U> value) {
      if constexpr (sizeof...(After) == 0) {
        link.take(std::move(value));
      } else {
        link.template take_before<After...>(std::move(value));
      }
    }
    Next& link;
  };

  Step step_;
  Receiver<U>* next_;
};

template <typename T, typename Drain>
class DrainLink final : public Receiver<T> {
 public:
  DrainLink(Drain drain, Link* /*next*/) : drain_(std::move(drain)) {
    this->template send_to<DrainLink>();
  }
  void take(Passed<T> value) { drain_(std::move(value)); }

 private:
  Drain drain_;
};

// `Generate` is called as `generate(next)`, and pushes one value or returns false. It is not moved
// after the first call.
template <typename U, typename Generate>
class GeneratorLink final : public Producer {
 public:
  GeneratorLink(Generate generate, Link* next)
      : generate_(std::move(generate)), next_(static_cast<Receiver<U>*>(next)) {}

  bool produce(std::size_t& most, const std::atomic<bool>& stop,
               const std::atomic<std::int64_t>& countdown) override {
    std::size_t left = most;
    // Relaxed: the fibre reads both properly when it suspends.
    while (left > 0 && !stop.load(std::memory_order_relaxed)) {
      if (!generate_(*next_)) return false;
      --left;
      if (countdown.load(std::memory_order_relaxed) < 0) break;
    }
    most -= left;
    return true;
  }

 private:
  Generate generate_;
  Receiver<U>* next_;
};

template <typename T>
struct PassOn {
  void operator()(T&& value, Receiver<T>& next) const { next.push(std::move(value)); }
};

template <typename T>
class ChannelSourceBody final : public LinkedBody<T, T, StepLink<T, T, PassOn<T>>, PassOn<T>> {
 public:
  explicit ChannelSourceBody(In<T> in)
      : ChannelSourceBody::LinkedBody({}), in_(std::move(EndpointAccess::of(in))) {}

  bool reads_outside() const noexcept override { return true; }
  Endpoint<kRead> outside_input(bool last) override { return in_.instance(last); }

 private:
  Original<Endpoint<kRead>> in_;
};

template <typename T, typename U, typename LinkType, typename State>
std::unique_ptr<Body> linked_body(State state) {
  return std::unique_ptr<Body>(new LinkedBody<T, U, LinkType, State>(std::move(state)));
}

template <typename U, typename Generate>
Source<U> fusible_source(const Label& label, Generate generate) {
  return chip_from_body<Out<U>>(
      linked_body<void, U, GeneratorLink<U, Generate>>(std::move(generate)), label);
}

template <typename T, typename U, typename Step>
Transducer<T, U> fusible_step(const Label& label, Step step) {
  return chip_from_body<In<T>, Out<U>>(linked_body<T, U, StepLink<T, U, Step>>(std::move(step)),
                                       label);
}

template <typename T, typename Drain>
Sink<T> fusible_sink(const Label& label, Drain drain) {
  return chip_from_body<In<T>>(linked_body<T, void, DrainLink<T, Drain>>(std::move(drain)), label);
}

}  // namespace weft::internal
