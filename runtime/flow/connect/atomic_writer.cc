// Exactly once, for an output that has only atomic writes.
//
// 1. Values are kept until the next checkpoint, which holds them.
// 2. Once that is stored, they are delivered together with a mark: the tally of all so far.
// 3. A later run reads the mark, and delivers whatever of its checkpoint's values follows it. If
// the
//    mark is further on still, it holds back the values that it makes again.
// 4. A delivery names the mark that it replaces, so of two processes only one can make it.
#include <utility>
#include <vector>

#include "runtime/flow/schemas.h"
#include "runtime/flow/toolbox/tally.h"
#include "weft/core/internal/text.h"
#include "weft/flow/internal/any_writer.h"

namespace weft::internal {
namespace {

class AtomicCommitter final : public AnyWriter {
  using Tally = connectors::Tally;

 public:
  AtomicCommitter(std::unique_ptr<AnyAtomicWriter> output, const HeldValues& values,
                  std::string address)
      : output_(std::move(output)), values_(values), address_(std::move(address)) {
    Schema schema;
    SchemaBuilder builder(schema);
    const TypeIndex type = values.describe(builder);
    type_ = type_text(schema, type);
  }

  Task<> open(flow::Start start) override {
    identity_ = std::move(start.identity);
    std::string saved_type = type_;
    Period saved;
    if (start.position) Loader{*start.position}(saved_type, saved.before, saved.values);
    const Tally stored = co_await read_mark();
    replay_ = {saved.before, stored, address_};
    open_.before = saved.before;
    for (std::string& value : saved.values) add(std::move(value));
    cut();
    if (prepared_.values.empty() || saved_type == type_) co_return;
    throw StatusError(absl::FailedPreconditionError(
        "weft: " + std::to_string(prepared_.values.size()) + " values of the type " + saved_type +
        " have yet to be delivered to " + address_ + ", and its sink now takes " + type_ +
        ". Run the old job and suspend it, and then change it"));
  }

  Task<> recover() override { return commit(); }

  Task<> write(Batch& batch) override {
    Saver saver(Encoding::kFramed);
    for (std::size_t row = 0; row < batch.size(); ++row) {
      values_.save(saver, batch, row);
      add(saver.take());
    }
    co_return;
  }

  Task<> flush() override { co_return; }

  Task<> prepare(flow::Next next) override {
    if (next == flow::Next::kNothing) replay_.note_end();
    co_return cut();
  }

  Task<> sync() override { co_return; }

  Task<> commit() override {
    if (prepared_.values.empty()) co_return;
    const BatchPtr batch = values_.make_batch();
    for (const std::string& value : prepared_.values) {
      Loader loader(value, Encoding::kFramed);
      values_.load(loader, *batch);
    }
    const bool is_stored =
        co_await output_->deliver(identity_, prepared_.before.text(), after_.text(), *batch);
    if (!is_stored) {
      const Tally found = co_await read_mark();
      if (found != after_) refuse(found);
    }
    prepared_ = {after_};
  }

  std::string position() const override {
    return to_bytes(type_, prepared_.before, prepared_.values);
  }
  bool owes_values() const override { return !prepared_.values.empty(); }
  bool is_ahead() const override { return is_ahead_; }
  bool is_full() const override { return open_bytes_ > kMostBytes; }

 private:
  static constexpr std::size_t kMostBytes = std::size_t{8} << 20;

  struct Period {
    Tally before = {};
    std::vector<std::string> values = {};
  };

  void add(std::string value) {
    if (!replay_.admits(value)) return void(open_.before = replay_.made());
    open_bytes_ += sizeof(std::string) + value.size();
    open_.values.push_back(std::move(value));
  }

  void cut() {
    after_ = replay_.made();
    is_ahead_ = replay_.is_ahead();
    prepared_ = std::exchange(open_, {after_});
    open_bytes_ = 0;
  }

  Task<Tally> read_mark() {
    const std::string text = co_await output_->read_mark(identity_);
    if (const std::optional<Tally> mark = Tally::parse(text)) co_return *mark;
    throw StatusError(absl::FailedPreconditionError("weft: " + address_ + " has the mark " +
                                                    quoted(text) + ", which Weft did not make"));
  }

  [[noreturn]] void refuse(const Tally& found) const {
    throw StatusError(absl::AbortedError(
        "weft: " + address_ + " refused a delivery, and has the mark " + quoted(found.text()) +
        " where the job had left " + quoted(prepared_.before.text()) +
        ". Another process has the job, or the output was changed"));
  }

  const std::unique_ptr<AnyAtomicWriter> output_;
  const HeldValues& values_;
  const std::string address_;
  std::string type_;
  std::string identity_;
  // For writes.
  connectors::Replay replay_;
  Period open_;
  std::size_t open_bytes_ = 0;
  // For commits.
  Period prepared_;
  Tally after_;
  bool is_ahead_ = false;
};

}  // namespace

std::unique_ptr<AnyWriter> atomic_writer(std::unique_ptr<AnyAtomicWriter> output,
                                         const HeldValues& values, std::string address) {
  return std::make_unique<AtomicCommitter>(std::move(output), values, std::move(address));
}

}  // namespace weft::internal
