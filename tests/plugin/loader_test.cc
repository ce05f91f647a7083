// Plugins, linked statically and loaded from files.
#include "weft/plugin/loader.h"

#include <cstdlib>
#include <string>

#include "tests/chips/support.h"

namespace weft::test {
namespace {

using plugin::Instance;
using plugin::Library;
using Stage = Transducer<std::string, std::string>;
using enum absl::StatusCode;

std::vector<std::string> through(const Instance& instance, std::string_view chip) {
  return output_of(chips::source_from_list<std::string>({"a", "b"}) |
                   instance.chip<Stage>(chip).value());
}

TEST(Plugin, EachInstanceHasItsOwnStateHoweverItIsLinked) {
  for (const char* name : {"lines", "examples/liblines.so"}) {
    const Library library = Library::load(name).value();
    const Instance one = library.create("#").value();
    const Instance other = library.create().value();
    EXPECT_THAT(through(one, ""), ElementsAre("#a", "#b"));
    EXPECT_THAT(through(one, "number"), ElementsAre("#1 a", "#2 b"));
    EXPECT_THAT(through(other, "number"), ElementsAre("1 a", "2 b"));
    EXPECT_THAT(through(one, "number"), ElementsAre("#3 a", "#4 b"));
  }
}

Transducer<int, int> tracer() {
  setenv("WEFT_PLUGIN_PATH", "absent:tests/plugin", 1);
  return Library::load("tracer")->create()->chip<Transducer<int, int>>().value();
}

TEST(Plugin, AnInstanceLivesAsLongAsItsFibresAndNoLonger) {
  for (int round = 0; round < 2; ++round) {
    Pool pool({.threads = 2});
    auto questions = channel<int>();
    auto answers = channel<int>();
    pool.spawn(tracer()(std::move(questions.in), std::move(answers.out)));
    EXPECT_TRUE(questions.out.blocking_write(0));
    EXPECT_EQ(answers.in.blocking_next(), 1);
    EXPECT_EQ(pool.stats().spawned_fibres, 3);  // The plugin spawns on the host's runtime.
    questions.out.reset();
    EXPECT_OK(pool.wait());
  }
}

TEST(Plugin, AnInstanceOutlivesItsChipsInAPipelineOfAnyLength) {
  const Library library = Library::load("tests/plugin/libtracer.so").value();
  for (int length = 0; length < 40; ++length) {
    auto stages = library.create()->chip<Transducer<int, int>>("leased").value();
    for (int i = 0; i < length; ++i) stages = std::move(stages) | chips::epsilon<int>();
  }
  EXPECT_THAT(output_of(numbers({0}) | tracer()), ElementsAre(1));
}

TEST(Plugin, ItsFailureFailsTheNetworkWithoutAFlush) {
  std::vector<int> got;
  EXPECT_EQ(run(numbers({1, -1}) | tracer() | chips::fold(0, std::plus<int>()) |
                chips::sink_to_list(&got))
                .message(),
            "negative");
  EXPECT_THAT(got, IsEmpty());
}

TEST(Plugin, EveryMistakeIsAClearStatus) {
  EXPECT_THAT(Library::load("absent").status(), StatusIs(kNotFound, "libabsent.so"));
  EXPECT_THAT(Library::load("tests/plugin/libversion5.so").status(),
              StatusIs(kNotFound, "no symbol weft_plugin_runtime"));
  EXPECT_THAT(Library::load("tests/plugin/libversion999.so").status(),
              StatusIs(kFailedPrecondition, "interface version 999"));
  EXPECT_THAT(Library::load("tests/plugin/libtracer.so")->create("throw").status(),
              StatusIs(kInvalidArgument, "told to throw"));
  const Library lines = Library::load("examples/liblines.so").value();
  EXPECT_THAT(lines.create("two\nlines").status(), StatusIs(kInvalidArgument, "one line"));
  EXPECT_THAT(lines.create()->chip<Stage>("absent").status(),
              StatusIs(kNotFound, "It has: prefix number"));
  EXPECT_THAT(lines.create()->chip<Sink<int>>().status(),
              StatusIs(kInvalidArgument, "not a weft::Chip<weft::In<int>"));
}

}  // namespace
}  // namespace weft::test
