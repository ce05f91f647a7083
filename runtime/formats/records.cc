// The sources and sinks of records.
#include <algorithm>
#include <mutex>
#include <stdexcept>
#include <utility>

#include "absl/strings/ascii.h"
#include "runtime/formats/json.h"
#include "runtime/formats/times.h"
#include "runtime/formats/writing.h"

namespace weft::internal {
namespace {

using connectors::TextPiece;

std::string with_field(const std::string& field, const std::string& cause) {
  return (field.empty() ? "" : "field " + shown(field) + ": ") + cause;
}

// What the lanes of all of a source's files share.
struct RecordSource {
  RecordBatch batch;
  RecordTerms terms;
  std::function<void(const flow::BadRecord&)> on_bad;
  std::mutex handler = {};
};

class RecordStage final : public Stage, Records {
 public:
  RecordStage(RecordFormat format, std::shared_ptr<RecordSource> source)
      : source_(std::move(source)),
        parser_((format == RecordFormat::kJson ? json_parser : csv_parser)(source_->terms)),
        out_(source_->batch.make()),
        own_bytes_(out_->row_bytes) {}

  Batch* run(Batches in, Front& /*front*/) override {
    if (in.empty()) return nullptr;
    out_->clear();
    std::size_t bytes = 0;
    for (const Cell<TextPiece>& cell : BatchOf<TextPiece>::of(*in.front()).cells) {
      piece_ = &cell.value;
      counted_to_ = piece_->text.begin();
      line_ = piece_->line;
      bytes += piece_->text.size();
      try {
        parser_->parse(piece_->text, piece_->block->notes, *this);
      } catch (const BadValue& fault) {
        throw StatusError(absl::InvalidArgumentError(piece_->block->path + ": " + fault.cause));
      }
    }
    out_->row_bytes = own_bytes_ + bytes / std::max<std::size_t>(out_->size(), 1);
    return out_.get();
  }

 private:
  void* add() override { return source_->batch.add(*out_); }

  void check_length(std::string_view text) override {
    if (text.size() > source_->terms.max_length)
      fail(text, RecordFramer::too_long(source_->terms.max_length));
  }

  void reject(std::string_view text, BadValue fault) override {
    source_->batch.drop_last(*out_);
    if (source_->batch.add_bad == nullptr && !source_->on_bad)
      fail(text, with_field(fault.field, fault.cause));
    while (text.ends_with('\n') || text.ends_with('\r')) text.remove_suffix(1);
    flow::BadRecord bad = {as_valid_utf8(piece_->block->path), line_of(text),
                           std::move(fault.field), std::move(fault.cause), as_valid_utf8(text)};
    if (source_->on_bad) {
      const std::lock_guard hold(source_->handler);
      source_->on_bad(bad);
    }
    if (source_->batch.add_bad != nullptr) source_->batch.add_bad(*out_, std::move(bad));
  }

  std::uint64_t line_of(std::string_view text) {
    if (line_ == 0) return 0;  // The job began the file with `read_lines`.
    return line_ += std::count(std::exchange(counted_to_, text.begin()), text.begin(), '\n');
  }

  [[noreturn]] void fail(std::string_view text, const std::string& cause) {
    throw StatusError(absl::InvalidArgumentError(piece_->block->path + ", line " +
                                                 std::to_string(line_of(text)) + ": " + cause));
  }

  const std::shared_ptr<RecordSource> source_;
  const std::unique_ptr<RecordParser> parser_;
  const BatchPtr out_;
  const std::size_t own_bytes_;
  const TextPiece* piece_ = nullptr;
  std::string_view::const_iterator counted_to_ = {};
  std::uint64_t line_ = 0;  // At that.
};

RecordTerms terms_of(const flow::RecordOptions& options, const Shape& shape) {
  const auto demand = [](bool holds, const std::string& rule) {
    if (!holds) throw std::invalid_argument("weft: in the options for reading records, " + rule);
  };
  Conventions conventions{.decimal = options.decimal,
                          .time_format = checked_time_format(options.time_format)};
  demand(absl::LoadTimeZone(options.time_zone, &conventions.zone),
         "there is no time zone " + shown(options.time_zone));
  demand(options.decimal == '\0' || options.decimal == '.' || options.decimal == ',',
         "decimal must be '.' or ','");
  demand(std::string_view("\"\r\n '-").find(options.delimiter) == std::string_view::npos &&
             !absl::ascii_isalnum(options.delimiter) &&
             static_cast<unsigned char>(options.delimiter) < 0x80,
         "the delimiter must be ASCII, and not a letter, digit, hyphen, quote, space or line end");
  demand(options.max_length >= std::size_t{128} << 10 && options.max_length <= std::size_t{1} << 30,
         "max_length must be from 128 KiB to 1 GiB");
  return {shape, std::move(conventions), options.delimiter, options.follow, options.max_length};
}

}  // namespace

Inputs record_inputs(RecordFormat format, const std::vector<std::string>& paths,
                     const flow::RecordOptions& options, const RecordBatch& batch) {
  const auto source =
      std::make_shared<RecordSource>(batch, terms_of(options, batch.shape()), options.on_bad);
  const Flow<TextPiece> pieces = connectors::read_pieces(
      paths,
      {.follow = options.follow,
       .stop_token = options.stop_token,
       .on_gap = options.on_gap,
       .from_byte = options.from_byte,
       .from_time = options.from_time,
       .from_end = options.from_end,
       .complete_after = options.complete_after,
       .rotated = options.rotated},
      (format == RecordFormat::kJson ? json_framer : csv_framer)(source->terms));
  return with_decoder(FlowAccess::inputs(pieces),
                      [format, source](const StageSetup& /*setup*/) -> StagePtr {
                        return std::make_unique<RecordStage>(format, source);
                      });
}

RecordSink record_sink(RecordFormat format, std::string path, const Shape& shape,
                       std::optional<flow::RollOptions> rolling) {
  const bool is_json = format == RecordFormat::kJson;
  const std::vector<CsvColumn> columns = is_json ? std::vector<CsvColumn>() : columns_of(shape);
  const std::string header = csv_header(columns);
  const auto encode = [is_json, path, &shape, columns, header](const void* record) {
    try {
      return is_json ? json_line(shape, record) : csv_line(columns, header, record);
    } catch (const BadValue& fault) {
      throw StatusError(absl::InvalidArgumentError("cannot write a record to " + path + ": " +
                                                   with_field(fault.field, fault.cause)));
    }
  };
  if (!rolling) return {encode, connectors::lines_after_header(std::move(path), header)};
  rolling->header = header;
  if (rolling->suffix == flow::RollOptions().suffix) rolling->suffix = is_json ? ".json" : ".csv";
  return {encode, flow::write_files(std::move(path), *std::move(rolling))};
}

}  // namespace weft::internal
