// heads GRAMMAR.abnf...
//
// A server on 127.0.0.1 that reads pipelined HTTP/1.1 request heads, and answers each with what it
// asked for. Give it the grammars of RFC 9112, RFC 9110 and RFC 3986, or those RFCs' whole texts.
#include <iostream>
#include <string>
#include <vector>

#include "weft/text/text.h"
#include "weft/weft.h"

namespace {

namespace chips = weft::chips;
namespace text = weft::text;
using namespace std::chrono_literals;
using weft::io::Stream;

// RFC 9112 has no rule for a head alone, and takes RFC 3986's host under another name.
text::Grammar with_head(text::Grammar grammar) {
  using text::nonterminal;
  const text::Expression line_end = text::literal("\r\n");
  grammar.add("head", nonterminal("request-line") >> line_end >>
                          repeat(nonterminal("field-line") >> line_end) >> line_end);
  std::erase_if(grammar.rules, [](const text::Rule& rule) { return rule.name == "uri-host"; });
  grammar.add("uri-host",
              nonterminal("IP-literal") | nonterminal("IPv4address") | nonterminal("reg-name"));
  grammar.start = "head";
  return grammar;
}

std::string response(const std::string& status, const std::string& body) {
  return "HTTP/1.1 " + status +
         "\r\nContent-Type: text/plain\r\nContent-Length: " + std::to_string(body.size() + 1) +
         "\r\n\r\n" + body + '\n';
}

std::string answer(const text::CompiledGrammar& grammar, const std::string& head) {
  const text::Tree tree = grammar.parse(head).value();
  std::string said;
  for (const text::Node node : tree.roots())
    said.append(said.empty() ? "" : " ").append(node.text());
  return response("200 OK", said);
}

weft::Task<> serve(text::CompiledGrammar grammar, Stream client) {
  absl::Status status;
  const auto refuse = [&status](const absl::Status& why) { status = why; };
  const absl::Status ended = co_await weft::attempt(
      chips::read_chunks(client) | text::messages(grammar, {.max_size = 8192, .on_error = refuse}) |
          chips::function([&](const std::string& head) { return answer(grammar, head); }) |
          chips::write_chunks(client),
      {.timeout = 1min});
  status.Update(ended);
  if (status.ok()) co_return;
  const std::string refusal = response("400 Bad Request", std::string(status.message()));
  (co_await client.write_for(refusal, 10s)).IgnoreError();
}

absl::Status run(const std::vector<std::string>& paths) {
  const absl::StatusOr<text::Grammar> loaded =
      text::load_abnf(paths, "request-line", text::Alphabet::kBytes);
  if (!loaded.ok()) return loaded.status();
  const absl::StatusOr<text::CompiledGrammar> grammar =
      text::compile(with_head(*loaded), {.captures = {"method", "request-target", "field-name"}});
  if (!grammar.ok()) return grammar.status();
  const absl::StatusOr<weft::io::Listener> listener = weft::io::listen_tcp("127.0.0.1", 0);
  if (!listener.ok()) return listener.status();
  std::cout << "listening on " << listener->address() << '\n' << std::flush;
  weft::Pool pool({.strict = true});
  pool.spawn(chips::connections(*listener) | chips::procedure([&](Stream client) {
               weft::spawn(serve(*grammar, std::move(client)));
             }));
  return pool.wait();
}

}  // namespace

int main(int argc, char** argv) {
  std::cerr << "heads: " << run({argv + 1, argv + argc}).message() << '\n';
  return 1;
}
