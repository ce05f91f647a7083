// A server with the streams "in" and "out", and ways to look behind the interface.
#pragma once

#include <string>
#include <vector>

#include "runtime/nats/connection.h"
#include "tests/flow/folder.h"
#include "tests/nats/server.h"
#include "weft/nats/flows.h"

namespace weft::test {

class TwoStreams : public InFolder {
 protected:
  using Json = nats::internal::Json;

  TwoStreams() {
    for (const std::string name : {"in", "out"})
      EXPECT_OK(connection.ensure_stream(name, {name, name + ".>"}));
  }

  static nats::Connection connect(const std::string& url, Duration timeout = 30s) {
    return nats::Connection::connect({.url = url, .timeout = timeout}).value();
  }

  Json send(nats::internal::Outgoing message) const {
    return sync_wait(nats::internal::demand(*nats::internal::NatsAccess::of(connection),
                                            std::move(message), "test"))
        .value();
  }
  Json api(const std::string& what, const Json& body = nullptr) const {
    return send(nats::internal::api_request(what, body));
  }

  static std::vector<std::string> numbers(int count, std::size_t size = 0) {
    std::vector<std::string> texts;
    for (const int i : iota(count)) texts.emplace_back(std::to_string(i)).append(size, ' ');
    return texts;
  }

  static Pipeline publishing(const nats::Connection& through, const std::vector<std::string>& texts,
                             const std::string& subject = "in") {
    return chips::source_from_list(texts) | chips::function([subject](std::string text) {
             return nats::Publication{subject, std::move(text)};
           }) |
           nats::sink(through, {subject.substr(0, subject.find('.'))});
  }
  void fill(const std::vector<std::string>& texts, const std::string& subject = "in") const {
    EXPECT_OK(run(publishing(connection, texts, subject)));
  }

  std::vector<std::string> stored(const std::string& stream = "out") const {
    std::vector<std::string> texts;
    EXPECT_OK(run(nats::read_stream(connection, {.stream = stream, .follow = false}) |
                  chips::procedure([&](const nats::Message& it) { texts.push_back(it.data); })));
    return texts;
  }

  NatsServer server;
  nats::Connection connection = connect(server.url());
};

}  // namespace weft::test
