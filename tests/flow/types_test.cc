// Types of state: each comes back as it was, converts exactly, or is refused.
#include <bitset>
#include <cereal/types/memory.hpp>
#include <climits>
#include <unordered_map>

#include "absl/container/flat_hash_map.h"
#include "runtime/flow/conversion.h"
#include "tests/flow/changing.h"
#include "tools/weft/state_json.h"

namespace weft::test {
namespace {

using enum absl::StatusCode;
using internal::Encoding;
using std::chrono::seconds;

// As a checkpoint would carry it from one program to the next.
template <typename New, typename Old>
absl::StatusOr<New> carried(const Old& old, const std::vector<flow::Upgrade>& upgrades = {}) {
  const internal::TableType was = internal::table_type<int, Old>("");
  const internal::TableType is = internal::table_type<int, New>("");
  std::vector<internal::Candidate> rewrites;
  rewrites.reserve(upgrades.size());
  for (const flow::Upgrade& it : upgrades) rewrites.push_back({&it.rewrite});
  internal::Saver saver(Encoding::kFramed);
  saver(internal::Record::kSet, 0, old);
  const std::string saved = saver.take();
  try {
    const std::string bytes = internal::TableConversion(was, is, rewrites).apply({{saved}});
    internal::Loader loader(bytes, Encoding::kFramed);
    loader.take(1 + sizeof(int));
    New value = loader.next<New>();
    EXPECT_EQ(loader.left(), 0U);
    return value;
  } catch (const std::exception& error) {
    return absl::FailedPreconditionError(error.what());
  }
}

template <typename T>
T again(const T& value) {
  return carried<T>(value).value();
}

template <typename... T>
void expect_the_same(const T&... values) {
  const auto check = []<typename It>(const It& value) {
    EXPECT_TRUE(again(value) == value) << typeid(It).name();
    if constexpr (std::ranges::range<It>) {
      EXPECT_TRUE(std::ranges::equal(again(value), value)) << typeid(It).name();
    }
  };
  (check(values), ...);
}

template <typename... Members>
struct Plain {
  bool operator==(const Plain&) const = default;
  template <typename Archive>
  void serialize(Archive& archive) {
    std::apply(archive, members);
  }

  std::tuple<Members...> members;
};

struct Tree {
  bool operator==(const Tree&) const = default;
  static constexpr auto fields() { return flow::fields("n", &Tree::n, "below", &Tree::below); }

  int n = 0;
  std::vector<Tree> below;
};

enum class Colour : std::uint8_t { kRed, kGreen };

TEST(StateTypes, EachStandardContainerComesBackExactly) {
  std::unordered_multimap<int, int> hashed;
  for (int i = 0; i < 300; ++i) hashed.emplace(i * 7 % 41, i);
  std::erase_if(hashed, [](const auto& it) { return it.first % 3 != 0; });
  EXPECT_EQ(again(hashed).bucket_count(), hashed.bucket_count());
  const std::multimap<int, int> book = {{5, 0}, {5, 1}, {2, 2}, {5, 3}};
  expect_the_same(
      hashed, book, Plain<std::multimap<int, int>>{book},
      std::unordered_map<std::string, int>{{"a", 1}, {"b", 2}, {"c", 3}},
      std::unordered_set{9, 2, 30, 4}, std::unordered_multiset{1, 8, 1, 3},
      std::map<int, std::set<int>>{{1, {2, 3}}}, std::multiset{2, 1, 2}, std::vector{true, false},
      std::vector{1.5, -0.0}, std::deque{1, 2}, std::list{3, 1}, std::forward_list{1, 2, 3},
      std::array{1, 2}, std::queue(std::deque{1, 2}), std::stack(std::deque{1, 2}),
      std::bitset<70>(5), std::u16string(u"ab"),
      std::tuple(std::optional<int>(), std::optional(2), std::variant<int, std::string>("x")),
      std::tuple(Colour::kGreen, absl::InfiniteDuration(), absl::FromUnixNanos(-5), 3s),
      Tree{1, {{2, {{3, {}}}}, {4, {}}}}, Plain<std::string>{std::string(300, 'x')});
  EXPECT_EQ(again(absl::flat_hash_map<int, int>{{1, 2}}).at(1), 2);

  const auto by_tens = [](int a, int b) { return a / 10 < b / 10; };
  std::priority_queue<int, std::vector<int>, decltype(by_tens)> heap;
  for (int i = 0; i < 40; ++i) heap.push(i * 7 % 30);
  for (auto copy = again(heap); !heap.empty(); heap.pop(), copy.pop())
    EXPECT_EQ(copy.top(), heap.top());
}

struct Versioned {
  template <typename Archive>
  void save(Archive& archive, std::uint32_t /*version*/) const {
    archive(cereal::make_nvp("count", std::int64_t{count}), first, second);
  }
  template <typename Archive>
  void load(Archive& archive, std::uint32_t /*version*/) {
    std::uint64_t wide = 0;
    archive(wide, first, second);
    count = static_cast<int>(wide);
  }

  int count = 0;
  std::shared_ptr<int> first;
  std::shared_ptr<int> second;
};

TEST(StateTypes, WhatCerealRemembersLastsForOneValue) {
  const auto shared = std::make_shared<int>(7);
  const auto both = again(std::pair(Versioned{1, shared, shared}, Versioned{2, shared, nullptr}));
  EXPECT_EQ(both.first.first, both.first.second);
  EXPECT_EQ(std::pair(both.second.count, *both.second.first), std::pair(2, 7));
}

template <bool kSwapped, typename Rare = int>
struct Pair {
  template <typename Archive>
  void serialize(Archive& archive) {
    kSwapped ? archive(b, a) : archive(a, b);
    if (a != 0) archive(rare);
  }

  int a = 0;
  int b = 0;
  Rare rare = 0;
};

template <typename First, typename Second>
struct Branch {
  template <typename Archive>
  void serialize(Archive& archive) {
    archive(on);
    if (on) archive(first, second);
  }

  bool on = false;
  First first = 0;
  Second second = 0;
};

TEST(StateTypes, AnyChangeToWhatSerializeSavesIsRefused) {
  const auto refused = StatusIs(kFailedPrecondition, "serialize");
  EXPECT_THAT(carried<Plain<double>>(Plain<std::int64_t>()).status(), refused);
  EXPECT_THAT(carried<Plain<std::int64_t>>(Plain<int>()).status(), refused);
  EXPECT_THAT(carried<Plain<Ms>>(Plain<seconds>()).status(), refused);
  EXPECT_THAT(carried<Plain<std::vector<Plain<float>>>>(Plain<std::vector<Plain<int>>>()).status(),
              refused);
  EXPECT_THAT(carried<Pair<true>>(Pair<false>()).status(), refused);
  EXPECT_THAT((carried<Pair<false, float>>(Pair<false>{1, 2, 3}).status()), refused);
  EXPECT_THAT((carried<Branch<float, int>>(Branch<int, float>{true}).status()), refused);
  EXPECT_EQ(again(Pair<false>{1, 2, 3}).rare, 3);
}

struct Before {
  static constexpr auto fields() { return flow::fields("n", &Before::n, "spent", &Before::spent); }

  std::uint32_t n = 0;
  std::map<int, seconds> spent = {};
};

struct After {
  static constexpr auto fields() {
    return flow::fields("note", &After::note, "spent", &After::spent, "n", &After::n);
  }

  std::string note = "new";
  std::unordered_map<std::int64_t, Ms> spent = {};
  std::int64_t n = 0;
};

struct Both {
  static constexpr auto fields() { return flow::fields("n", &Both::n, "more", &Both::more); }
  template <typename Archive>
  void serialize(Archive& archive) {
    archive(n);
  }

  int n = 0;
  int more = 9;
};

TEST(StateTypes, FieldsAreAddedMovedAndWidenedExactly) {
  const After after =
      carried<std::vector<After>>(std::vector{Before{UINT_MAX, {{-1, 60s}}}})->at(0);
  EXPECT_EQ(std::tuple(after.note, after.n, after.spent.at(-1)),
            std::tuple("new", UINT_MAX, 60'000ms));
  EXPECT_EQ(*carried<seconds>(-3000ms), -3s);
  EXPECT_EQ(carried<std::chrono::duration<double>>(1100ms)->count(), 1.1);
  EXPECT_EQ(*carried<double>(0.1F), 0.1F);
  const Both both = *carried<Both>(Plain<int>{4});
  EXPECT_EQ(std::pair(both.n, again(Both{1, 2}).more), std::pair(4, 2));

  EXPECT_THAT(carried<seconds>(1500ms).status(), StatusIs(kFailedPrecondition, "count of 1500"));
  EXPECT_THAT(carried<Ms>(seconds::max()).status(), StatusIs(kFailedPrecondition, "exactly"));
  EXPECT_THAT(carried<Before>(After()).status(),
              StatusIs(kFailedPrecondition, "no field \"note\""));
  EXPECT_THAT(carried<double>(std::int64_t{1}).status(),
              StatusIs(kFailedPrecondition, "int64 and is now float64"));
  EXPECT_FALSE(carried<std::uint64_t>(1).ok());
  EXPECT_FALSE(carried<std::set<int>>(std::multiset{1, 1}).ok());
  EXPECT_FALSE((carried<std::array<int, 3>>(std::array{1, 2}).ok()));
  EXPECT_FALSE(carried<std::bitset<4>>(std::bitset<8>()).ok());
}

struct Derived : Before {
  template <typename Archive>
  void serialize(Archive& archive) {
    archive(n, more);
  }

  int more = 0;
};

struct Extended : Before {
  int more = 0;
};

TEST(StateTypes, TheFieldsOfABaseClassDoNotStandForADerivedOne) {
  EXPECT_EQ(again(Derived{{1}, 2}).more, 2);
  EXPECT_FALSE(internal::is_savable<Extended>());
}

TEST(StateTypes, NoContainerComesBackInAWrongOrderOrWithKeysMerged) {
  using Heap = std::priority_queue<int>;
  EXPECT_FALSE(carried<Heap>(std::vector{1, 9}).ok());
  EXPECT_FALSE(carried<std::stack<int>>(std::queue<int>()).ok());
  const std::vector numbers = {1, 9, 5};
  using Least = std::priority_queue<int, std::vector<int>, std::greater<>>;
  EXPECT_EQ(carried<Least>(Heap(numbers.begin(), numbers.end()))->top(), 1);

  const auto parse = flow::upgrade("", [](const std::string& text) { return std::stoi(text); });
  const std::set<std::string> sevens = {"7", "07"};
  EXPECT_THAT(carried<std::set<int>>(sevens, {parse}).status(),
              StatusIs(kFailedPrecondition, "the same"));
  EXPECT_FALSE(carried<std::unordered_set<int>>(sevens, {parse}).ok());

  using Ordered = std::set<int, bool (*)(int, int)>;
  EXPECT_NE((internal::table_type<int, Ordered>("").schema.unsavable), nullptr);
  const Plain<Ordered> inside = {Ordered({1, 2}, [](int a, int b) { return a > b; })};
  EXPECT_THAT(carried<Plain<Ordered>>(inside).status(),
              StatusIs(kFailedPrecondition, "comparator"));
}

TEST(StateTypes, AFunctionConvertsAnyPartAndComesBeforeTheRules) {
  const auto text = flow::upgrade("", [](std::int64_t n) { return std::to_string(n); });
  EXPECT_THAT(*carried<std::list<std::string>>(std::list{1, 2}, {text}), ElementsAre("1", "2"));
  const auto noted =
      flow::upgrade("", [](const Before& old) { return After{.note = "old", .n = old.n}; });
  EXPECT_EQ(carried<After>(Before{3}, {noted})->note, "old");
  EXPECT_EQ(carried<After>(After(), {noted})->note, "new");
  const auto first =
      flow::upgrade("", [](std::uint64_t n) { return Before{static_cast<std::uint32_t>(n)}; });
  const After chained = *carried<After>(std::uint8_t{5}, {first, noted});
  EXPECT_EQ(chained.note + std::to_string(chained.n), "old5");
  const auto euros =
      flow::upgrade("", [](std::int64_t cents) { return static_cast<double>(cents) / 100; });
  EXPECT_EQ(*carried<double>(std::int64_t{250}, {euros}), 2.5);
  EXPECT_THAT(carried<double>(250, {euros}).status(),
              StatusIs(kFailedPrecondition, "could be widened"));
}

struct Place {
  static constexpr auto fields() {
    return flow::fields("zone", &Place::zone, "since", &Place::since);
  }

  std::vector<std::string> zone;
  seconds since = {};
};

class ChangedTypes : public ChangingJob {
 protected:
  template <typename State>
  flow::Job counting() {
    const auto add = [](State& state, const Event& event, auto& context) {
      context.emit(std::to_string(state.n += event.value));
    };
    const auto place = [](const Event& it) {
      return Place{{std::string(40, 'z')}, seconds(it.key)};
    };
    return events() | flow::key_by(place) | flow::process<std::string>(State(), add) |
           flow::named("counts") | flow::write_lines("out");
  }
};

TEST_F(ChangedTypes, AJobConvertsItsStateOrSaysWhichFieldItCannot) {
  EXPECT_OK(run_on({{"in", "1 0 100\n2 0 5\n1 0 200\n"}}, counting<Before>()));
  EXPECT_OK(run_on({{"in", "1 0 1\n"}}, counting<After>()));
  EXPECT_THAT(
      run_on({{"in", "2 0 1\n"}}, counting<Tree>()),
      StatusIs(kFailedPrecondition, R"(operator "counts", the field "state" was {note: string)"));
  const auto with = [this](flow::Upgrade upgrade) {
    return run_on({}, counting<Tree>(), {.upgrades = {std::move(upgrade)}});
  };
  const auto narrow = [](const After& old) { return Tree{static_cast<int>(old.n), {}}; };
  EXPECT_THAT(with(flow::upgrade("cuonts", narrow)),
              StatusIs(kInvalidArgument, "names no operator"));
  EXPECT_THAT(with(flow::upgrade("counts", [](const Tree& it) { return it; })),
              StatusIs(kInvalidArgument, "nothing would show"));
  EXPECT_THAT(with(flow::upgrade("counts",
                                 [](const After&) -> Tree { throw std::range_error("too big"); })),
              StatusIs(kFailedPrecondition, "too big"));
  EXPECT_OK(with(flow::upgrade("counts", narrow)));
  EXPECT_EQ(text_of("out"), "100\n5\n300\n301\n6\n");
}

TEST_F(ChangedTypes, AnUpgradeThatHasHadItsEffectIsNotAppliedToAnotherField) {
  const auto with = [this](auto state) {
    const auto add = [](auto& it, const Event& event, auto& context) {
      context.emit(std::to_string(it.first += event.value));
    };
    return events() | flow::process<std::string>(state, add) | flow::write_lines("out");
  };
  const flow::CheckpointOptions euros = {
      .upgrades = {flow::upgrade("process", [](int cents) { return cents / 100.0; })}};
  EXPECT_OK(run_on({{"in", "0 0 250\n"}}, with(std::pair(0, 0))));
  for (int run = 0; run < 2; ++run)
    EXPECT_OK(run_on({{"in", "0 0 1\n"}}, with(std::pair(0.0, 0)), euros));
  EXPECT_THAT(run_on({}, with(std::pair(0.0, 0.0)), euros),
              StatusIs(kFailedPrecondition, "has had its effect"));
  EXPECT_EQ(text_of("out"), "250\n3.500000\n4.500000\n");
}

TEST_F(ChangedTypes, AnUpgradeMayNotMakeTwoKeysTheSame) {
  const auto once = [this](auto key) {
    return events() | flow::key_by(key) | flow::deduplicate() | chips::sink<Event>();
  };
  EXPECT_OK(run_on({{"in", "1 0 0\n2 0 0\n"}}, once(&Event::key)));
  const auto all_one = flow::upgrade("deduplicate", [](int /*key*/) { return std::string("one"); });
  EXPECT_THAT(run_on({}, once([](const Event&) { return std::string(); }), {.upgrades = {all_one}}),
              StatusIs(kFailedPrecondition, "are now the same"));
}

template <int>
struct Amount {
  static constexpr auto fields() { return flow::fields("cents", &Amount::cents); }
  int cents = 0;
};

TEST_F(ChangedTypes, AlternativesThatAreSavedAlikeMayBeRenamedButNotChangePlaces) {
  using Old = std::variant<Amount<1>, Amount<2>>;
  using New = std::variant<Amount<2>, Amount<1>>;
  const auto job = [this]<typename State>(State initial) {
    const auto show = [](State& it, const Event& /*event*/, auto& context) {
      context.emit(std::holds_alternative<Amount<1>>(it) ? "one" : "another");
    };
    return keyed(events()) | flow::process<std::string>(initial, show) | flow::write_lines("out");
  };
  EXPECT_OK(run_on({{"in", "1 0 0\n"}}, job(Old())));
  EXPECT_OK(run_on({{"in", "1 0 0\n"}}, job(std::variant<Amount<1>, Amount<3>>())));
  EXPECT_OK(run_on({}, job(Old())));
  EXPECT_THAT(run_on({{"in", "1 0 0\n"}}, job(New())),
              StatusIs(kFailedPrecondition, "Amount<1> has another place"));
  const auto turn = [](const Old& old) { return std::visit([](auto it) { return New(it); }, old); };
  EXPECT_OK(run_on({}, job(New()), {.upgrades = {flow::upgrade("process", turn)}}));
  EXPECT_EQ(text_of("out"), "one\none\none\n");
}

TEST_F(ChangedTypes, AnyStateCanBePrintedByItsSchema) {
  using State = std::tuple<Before, Pair<false>, Pair<false>, std::variant<int, std::string>,
                           std::optional<double>, float, Colour>;
  const State state = {{7, {{1, 2s}}}, {0, 5}, {1, 2, 3},     "\"\n\xff",
                       std::nullopt,   NAN,    Colour::kGreen};
  const auto wait = [](State& /*state*/, const Event& /*event*/, auto& context) {
    context.set_timer(9ms);
  };
  EXPECT_OK(run_on({{"in", "-4 0 0\n"}}, keyed(events()) |
                                             flow::process<int>(state, wait, [](State&, auto&) {}) |
                                             chips::sink<int>()));
  std::string text;
  const auto saved = sync_wait(read_latest_beside_job(*internal::folder_store("state"), text));
  tool::print_state(*saved, saved->head.operators.at(2),
                    [&](std::string_view line) { text += line; });
  EXPECT_EQ(text,
            R"({"table":"state","key":-4,"state":[{"n":7,"spent":[[1,2]]},[0,5],)"
            R"({"hex":"010000000200000003000000"},{"index":1,"value":"\"\n\udcff"},null,"NaN",1]})"
            "\n"
            R"({"table":"timers","key":-4,"time":9000000})"
            "\n");
}

TEST(StateTypes, FieldsShowTheHeap) {
  internal::StateSize size;
  measure_heap(Place{{std::string(1000, 'z')}}, size);
  EXPECT_GT(size.bytes, 1000U);
  EXPECT_EQ(size.unseen, nullptr);
}

}  // namespace
}  // namespace weft::test
