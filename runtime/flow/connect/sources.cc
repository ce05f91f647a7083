// A user's `SourceReader`, as the runtime's `Reader`.
#include "runtime/flow/connect/sources.h"

#include <stdexcept>
#include <utility>

namespace weft::internal {
namespace {

class ConnectorReader final : public Reader {
 public:
  ConnectorReader(std::unique_ptr<AnyReader> own, flow::SourceOptions options)
      : own_(std::move(own)), options_(std::move(options)) {
    stop_token = options_.stop_token;
  }

  // What it gave after its end would go to operators that have ended, and be lost.
  Task<> open(flow::Start start) override {
    const flow::Supply supply = co_await own_->open(std::move(start));
    has_backlog = supply == flow::Supply::kMore;
    if (supply == flow::Supply::kEnded || had_ended) state = State::kEnded;
    if (supply == flow::Supply::kEnded || !had_ended) co_return;
    const Fetched more = co_await own_->read({});
    if (more.batch->size() > 0) refuse_more_after_end(options_.address);
  }

  Task<Portion> read(flow::Request request) override {
    if (stop_token.stop_requested()) {
      state = State::kStopped;
      co_return Portion();
    }
    Fetched fetched = co_await own_->read(request);
    const flow::Supply supply = fetched.result.supply;
    wants_checkpoint |= fetched.result.wants_checkpoint;
    has_backlog = supply == flow::Supply::kMore;
    has_caught_up |= supply == flow::Supply::kCaughtUp;
    if (supply == flow::Supply::kEnded) state = State::kEnded;
    Portion portion = portion_of(std::move(fetched));
    if (supply == flow::Supply::kCaughtUp && portion.batch == nullptr) portion.wait = options_.poll;
    co_return portion;
  }

  Task<Portion> drain(flow::Request request) override {
    Fetched fetched = co_await own_->drain(request);
    if (fetched.result.supply == flow::Supply::kEnded) state = State::kEnded;
    co_return portion_of(std::move(fetched));
  }

  std::string position() const override { return own_->position(); }
  Task<> saved(std::string position) override { return own_->saved(std::move(position)); }
  Task<> close() override { return own_->close(); }

 private:
  const std::unique_ptr<AnyReader> own_;
  const flow::SourceOptions options_;
};

}  // namespace

void check_size_of_read(std::size_t values) {
  constexpr std::size_t kMost = std::size_t{1} << 20;
  if (values <= kMost) return;
  throw_usage_error(
      "weft: one read of a source, or one call of flow::decode, gave over a million values. Give "
      "about as many as the Request asks for");
}

std::string kind_of_end(const std::string& kind, const std::string& address) {
  constexpr std::string_view kOwn = "weft/";
  if (kind.starts_with(kOwn)) return kind.substr(kOwn.size());
  if (!kind.empty() && !address.empty()) return "connector " + kind;
  throw std::invalid_argument("weft: a connector needs a kind and an address");
}

SourceOperator source_operator(const flow::SourceOptions& options) {
  for (const Duration it : {options.poll, options.list_every}) {
    if (it.nanoseconds().count() > 0 && it.nanoseconds() <= std::chrono::hours(1)) continue;
    throw std::invalid_argument(
        "weft: a source's poll and list_every must be more than zero, and at most an hour");
  }
  SourceOperator op{.terms = options.terms, .kind = kind_of_end(options.kind, options.address)};
  (op.kind == "file" ? op.path : op.address) = options.address;
  op.can_go_back = options.can_go_back;
  op.follows = op.terms == "follow";
  return op;
}

Inputs source_node(const flow::SourceOptions& options, SourceOperator op) {
  return source_node("read " + options.address, std::move(op));
}

Reader::Portion portion_of(Fetched fetched) {
  const std::size_t size = fetched.batch->size();
  if (size == 0) return {};
  return {std::move(fetched.batch), fetched.result.decoded > 0 ? fetched.result.decoded : size};
}

void refuse_more_after_end(const std::string& address) {
  throw StatusError(absl::FailedPreconditionError(
      "weft: " + address +
      " has gained values since the job read to its end. To read what goes on growing, follow it "
      "from the start of a new job"));
}

Inputs connector_node(flow::SourceOptions options,
                      std::function<std::unique_ptr<AnyReader>()> make) {
  SourceOperator op = source_operator(options);
  op.make_reader = [options, make = std::move(make)] {
    return std::make_shared<ConnectorReader>(make(), options);
  };
  return source_node(options, std::move(op));
}

Inputs with_decoder(const Inputs& sources, const MakeStage& make) {
  Inputs decoded;
  for (const NodePtr& node : sources) {
    Operator op = *node->op;
    auto* const source = std::get_if<SourceOperator>(&op.kind);
    if (source == nullptr || source->kind.empty() || source->make != nullptr) {
      throw std::invalid_argument(
          "weft: flow::decode must directly follow read_from or read_partitions. Elsewhere, use "
          "flow::flat_map");
    }
    source->make = make;
    decoded.push_back(std::make_shared<Node>(Node{std::make_shared<Operator>(std::move(op))}));
  }
  return decoded;
}

}  // namespace weft::internal
