// A chip without its types: a body that starts one fibre, or a network of other recipes.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <ranges>
#include <source_location>
#include <span>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

#include "weft/core/channel.h"
#include "weft/core/internal/values.h"
#include "weft/core/task.h"

namespace weft::internal {

// One of the two is set.
struct AnyEndpoint {
  Endpoint<kRead> in;
  Endpoint<kWrite> out;
};

struct PinType {
  Side side;
  const ValueOps* ops;
};

template <typename Pin>
struct PinTraits {
  static constexpr bool kIsPin = false;
};

template <typename Handle, Side kPinSide>
struct EndpointTraits {
  static constexpr bool kIsPin = true;
  static constexpr Side kSide = kPinSide;
  static constexpr PinType kType = {kSide, value_ops<typename Handle::value_type>()};

  static auto& end_of(AnyEndpoint& any) noexcept {
    if constexpr (kSide == kRead) {
      return any.in;
    } else {
      return any.out;
    }
  }
  static Handle take(AnyEndpoint& any) noexcept {
    Handle handle;
    EndpointAccess::of(handle) = std::move(end_of(any));
    return handle;
  }
  static AnyEndpoint erase(Handle handle) {
    EndpointAccess::of(handle).checked();
    AnyEndpoint any;
    end_of(any) = std::move(EndpointAccess::of(handle));
    return any;
  }
};

template <typename T>
struct PinTraits<In<T>> : EndpointTraits<In<T>, kRead> {};
template <typename T>
struct PinTraits<Out<T>> : EndpointTraits<Out<T>, kWrite> {};

// What a chip was made from. Each fibre gets a copy; the last gets the original. If it cannot be
// copied, the first gets it and there can be no second.
template <typename T>
class Original {
 public:
  explicit Original(T value) : value_(std::move(value)) {}

  T instance(bool last) {
    if constexpr (kCopyable<T>) {
      if (!last) return value_;
    } else if (taken_.exchange(true)) {
      throw_usage_error(
          "weft: this chip holds something that cannot be copied, so it can be started only once");
    }
    return std::move(value_);
  }

 private:
  T value_;
  std::atomic<bool> taken_ = false;
};

class FusibleBody;
class Link;

class Body {
 public:
  virtual ~Body() = default;

  // Takes the endpoints. `last` says that no other fibre will ever be made from this body.
  virtual Task<> start(std::span<AnyEndpoint> pins, bool last) = 0;

  virtual FusibleBody* fusible() noexcept { return nullptr; }

  // Whether it is known that a second `start` would throw.
  virtual bool starts_once() const noexcept { return false; }
};

struct Recipe;
using RecipePtr = std::shared_ptr<const Recipe>;

enum class Role : std::uint8_t {
  kOrdinary,
  kWaitingSource,  // It waits for the outside, and may be stopped once nothing reads what it
                   // writes.
  kEndlessSink,    // Whatever its control type says, it reads for as long as the outside lets it.
  kRemembering,    // A new copy that took over half way through its input would write other values.
  kUsersOwn,       // Nothing is known of it.
};

// What the library says of its own chips.
struct Label {
  Label(const char* chip_name = "chip", const char* control_type = "", std::size_t capacity = 0,
        std::source_location where = std::source_location::current())
      : name(chip_name), control(control_type), input_capacity(capacity), site(where) {}

  Label as(Role new_role) && {
    role = new_role;
    return *this;
  }

  const char* name;
  const char* control;
  std::size_t input_capacity;  // Asked of the channel that a pipe or circuit makes for its input.
  std::source_location site;
  Role role = Role::kOrdinary;
  std::vector<std::weak_ptr<const Recipe>> inner;  // Chips that its body has, and feeds a stream.
};

inline Label remembering(Label label) { return std::move(label).as(Role::kRemembering); }

RecipePtr make_recipe(std::unique_ptr<Body> body, std::span<const PinType> pins,
                      const Label& label);

// Joins the last pin of `left` to the first of `right`.
RecipePtr pipe_recipes(RecipePtr left, RecipePtr right);

// Given the links of a fused fibre up to some stage, it makes the last few call each other directly
// if they are of the types that it knows. It gives how many those were, or 0.
using Shortcut = std::size_t (*)(std::span<Link* const> links);
RecipePtr add_shortcut(const RecipePtr& stage, Shortcut shortcut);

RecipePtr rename(const RecipePtr& recipe, std::string_view name,
                 std::span<const std::string_view> pins);
RecipePtr declare_control(const RecipePtr& recipe, std::string_view expression);

// A task that is the recipe's fibre, or that spawns its fibres. It takes the endpoints.
Task<> start_recipe(RecipePtr recipe, std::span<AnyEndpoint> pins);

// Runs a recipe that has no pins to its end, and rethrows what any of its fibres throws.
Task<> run_closed(RecipePtr recipe);

}  // namespace weft::internal
