// JetStream's requests and replies, which are JSON.
#pragma once

#include <cstdint>
#include <optional>
#include <stop_token>
#include <string>
#include <string_view>

#include "nlohmann/json.hpp"
#include "runtime/nats/mailbox.h"

namespace weft::nats::internal {

using Json = nlohmann::json;

struct Reply {
  // Of the server's own numbers for its errors.
  static constexpr int kNoMessage = 10037;
  static constexpr int kNoSequence = 10043;
  static constexpr int kNotDeleted = 10057;
  static constexpr int kWrongLastSequence = 10071;
  static constexpr int kWrongLastSequenceInFlight = 10164;
  static constexpr int kTooManyPendingAcks = 10121;

  explicit Reply(const absl::StatusOr<std::string>& text);

  absl::Status status;
  int error = 0;
  Json body;
};

// For the subject "$JS.API.WHAT".
Outgoing api_request(const std::string& what, const Json& body = nullptr);

// Tries for as long as the server is away, and then throws, naming `action`. It gives any other
// reply.
Task<Reply> ask(const NatsLink& link, Outgoing request, std::string action,
                std::stop_token stop = {});

// The same, but it throws for any error.
Task<Json> demand(const NatsLink& link, Outgoing request, std::string action,
                  std::stop_token stop = {});

Task<Json> stream_info(const NatsLink& link, const std::string& stream, std::stop_token stop = {});

// The same, once the stream has had message `sequence`. Nothing if it has not, after a pause.
Task<std::optional<Json>> stream_that_reaches(const NatsLink& link, const std::string& stream,
                                              std::uint64_t sequence, std::stop_token stop = {});

// These throw `std::invalid_argument` for text that the protocol could not carry as it is.
void check_name(const char* of, std::string_view name);
void check_subject(std::string_view subject);

// Whether `subject` is one of those that `pattern`, which may have wildcards, stands for.
bool subject_matches(std::string_view pattern, std::string_view subject);

// A time in a reply, as nanoseconds from 1970.
std::int64_t unix_nanos(const Json& time);

// The data of a stored message in a reply.
std::string stored_data(const Json& message);

}  // namespace weft::nats::internal
