#include "weft/text/scanner.h"

#include <optional>
#include <stdexcept>
#include <utility>

#include "runtime/text/engine.h"
#include "runtime/text/wording.h"

namespace weft::text {

// It has an automaton only in the middle of a match, so an idle connection costs little.
class Scanner::State {
 public:
  State(const CompiledGrammar& grammar, Prefer prefer)
      : engine_(internal::Engine::of(grammar)), shortest_(prefer == Prefer::kShortest) {
    if (!engine_->program().terminals.empty()) {
      throw UsageError("weft: a grammar with a terminal of your own cannot be fed in pieces");
    }
  }
  State(const State&) = delete;
  State& operator=(const State&) = delete;
  ~State() { release(); }

  absl::StatusOr<Progress> advance(std::string_view piece, bool last) {
    if (!answer_.ok() || answer_->state != Progress::kMore) return answer_;
    try {
      if (automaton_ == nullptr) {
        automaton_ = engine_->take_automaton();
        automaton_->begin();
      }
      const bool stuck = automaton_->feed(piece, shortest_, matched_) < piece.size();
      const internal::Automaton::Outcome outcome = automaton_->fed();
      const bool exhausted = outcome.items.size() == (outcome.accepts ? 1 : 0);
      if (!stuck && !last && !exhausted && !(shortest_ && matched_)) {
        return Progress{Progress::kMore, outcome.position};
      }
      answer_ = matched_ ? Progress{Progress::kDone, *matched_}
                         : Progress{Progress::kWrong, outcome.position,
                                    internal::describe_expected(engine_->program(), outcome)};
      release();
    } catch (const StatusError& error) {
      answer_ = error.status();
      automaton_.reset();
    }
    return answer_;
  }

  void reset() {
    release();
    matched_.reset();
    answer_ = Progress();
  }

 private:
  void release() {
    if (automaton_ != nullptr) engine_->put_back(std::move(automaton_));
  }

  const std::shared_ptr<const internal::Engine> engine_;
  const bool shortest_;
  std::unique_ptr<internal::Automaton> automaton_;
  std::optional<std::size_t> matched_;
  absl::StatusOr<Progress> answer_ = Progress();
};

Scanner::Scanner(const CompiledGrammar& grammar, Prefer prefer)
    : state_(std::make_unique<State>(grammar, prefer)) {}
Scanner::Scanner(Scanner&&) noexcept = default;
Scanner& Scanner::operator=(Scanner&&) noexcept = default;
Scanner::~Scanner() = default;

absl::StatusOr<Progress> Scanner::feed(std::string_view piece) {
  return state_->advance(piece, false);
}
absl::StatusOr<Progress> Scanner::finish() { return state_->advance({}, true); }
void Scanner::reset() { state_->reset(); }

namespace {

// The scanner sees the same bytes of a message, up to one past the limit, however they came.
class Cutter {
 public:
  Cutter(const CompiledGrammar& grammar, const MessageOptions& options)
      : engine_(*internal::Engine::of(grammar)),
        most_(options.max_size),
        scanner_(grammar, options.prefer) {}

  void add(std::string_view chunk) {
    held_.erase(0, std::exchange(start_, 0));
    held_ += chunk;
  }

  std::optional<std::string> next(bool ended) {
    const std::string_view rest = std::string_view(held_).substr(start_);
    if (rest.empty()) return std::nullopt;
    const std::string_view allowed = rest.size() > most_ ? rest.substr(0, most_ + 1) : rest;
    absl::StatusOr<Progress> got =
        scanner_.feed(allowed.substr(std::exchange(fed_, allowed.size())));
    if (got.ok() && ended && rest.size() <= most_) got = scanner_.finish();
    if (!got.ok()) fail(got.status().code(), std::string(got.status().message()));
    if (got->offset > most_) {
      fail(absl::StatusCode::kResourceExhausted,
           "it is over the limit of " + std::to_string(most_) + " bytes");
    }
    if (got->state == Progress::kMore) return std::nullopt;
    if (got->state == Progress::kDone && got->offset == 0) {
      fail(absl::StatusCode::kInvalidArgument,
           "only an empty message matches before " +
               internal::describe_found(rest, 0, Alphabet::kBytes));
    }
    if (got->state == Progress::kWrong) {
      fail(got->offset == rest.size() ? absl::StatusCode::kDataLoss
                                      : absl::StatusCode::kInvalidArgument,
           "after " + std::to_string(got->offset) + " bytes of it, " +
               internal::describe_mismatch(
                   got->expected, internal::describe_found(rest, got->offset, Alphabet::kBytes)));
    }
    scanner_.reset();
    fed_ = 0;
    start_ += got->offset;
    passed_ += got->offset;
    return std::string(rest.substr(0, got->offset));
  }

 private:
  [[noreturn]] void fail(absl::StatusCode code, const std::string& why) const {
    throw StatusError({code, "cannot take the " + engine_.start_name() + " that starts at byte " +
                                 std::to_string(passed_) + ": " + why});
  }

  const internal::Engine& engine_;
  const std::size_t most_;
  Scanner scanner_;
  std::string held_;
  std::size_t start_ = 0;  // Of the message, in `held_`.
  std::size_t fed_ = 0;    // Of its bytes.
  std::uint64_t passed_ = 0;
};

Task<> cut_messages(CompiledGrammar grammar, MessageOptions options, In<std::string> in,
                    Out<std::string> out) {
  Cutter cutter(grammar, options);
  for (bool ended = false; !ended;) {
    const std::optional<std::string> chunk = co_await in.next();
    ended = !chunk;
    // What was cut short by a failure may look like a whole message.
    if (const absl::Status status = ended ? in.status() : absl::OkStatus(); !status.ok())
      throw StatusError(status);
    if (chunk) cutter.add(*chunk);
    try {
      while (std::optional<std::string> message = cutter.next(ended))
        co_await out.write(*std::move(message));
    } catch (const StatusError& error) {
      if (!options.on_error) throw;
      co_return options.on_error(error.status());
    }
  }
}

}  // namespace

Transducer<std::string, std::string> messages(CompiledGrammar grammar, MessageOptions options) {
  if (options.max_size == 0)
    throw std::invalid_argument("weft: messages needs a max_size of at least 1");
  const Scanner usable(grammar);
  return internal::make_chip<In<std::string>, Out<std::string>>(
      {"messages", "(R+W*)*"}, cut_messages, std::move(grammar), std::move(options));
}

}  // namespace weft::text
