// weft: match text against ABNF, check a grammar, or pipe lines through plugins.
#include <exception>
#include <iostream>

#include "CLI/CLI.hpp"
#include "tools/weft/commands.h"
#include "weft/core/pool.h"

namespace {

void add_grammars(CLI::App& command, std::vector<std::string>& grammars) {
  command.add_option("-g,--grammar", grammars, "An ABNF file; several make one grammar")
      ->required()
      ->allow_extra_args(false);
}

void add_threads(CLI::App& command, int& threads) {
  command.add_option("-j,--threads", threads, "Worker threads; by default, one for each CPU")
      ->check(CLI::Range(0, weft::Pool::kMaxThreads));
}

CLI::App* add_match(CLI::App& app, weft::tool::MatchOptions& options) {
  CLI::App* command = app.add_subcommand("match", "Print the lines that match a rule in full");
  add_grammars(*command, options.grammars);
  command->add_option("-r,--rule", options.rule, "The rule to match")->required();
  command->add_option("files", options.files, "Inputs; none, or -, is standard input");
  CLI::Option* invert =
      command->add_flag("-v,--invert-match", options.invert, "Select what does not match");
  command->add_flag("-c,--count", options.count, "Print only how many are selected");
  command->add_flag("-l,--files-with-matches", options.list,
                    "Print only the files with any selected");
  command->add_flag("-n,--line-number", options.numbers, "Print line numbers");
  command->add_flag("-q,--quiet", options.quiet, "Print nothing, and stop at the first selected");
  command->add_flag("--whole", options.whole, "Treat each file as one input");
  command->add_flag("--bytes", options.bytes, "Match raw bytes, not characters");
  command->add_flag("--explain", options.explain,
                    "Say on standard error where and why each input fails");
  command
      ->add_option("--capture", options.captures,
                   "Print JSON lines with what this rule matched; repeatable")
      ->allow_extra_args(false)
      ->excludes(invert);
  add_threads(*command, options.threads);
  return command;
}

CLI::App* add_check(CLI::App& app, weft::tool::CheckOptions& options) {
  CLI::App* command =
      app.add_subcommand("check", "List undefined, unused, nullable and left-recursive rules");
  add_grammars(*command, options.grammars);
  command->add_option("-r,--rule", options.rule,
                      "Count as unused whatever this rule does not reach");
  command->add_flag("--strict", options.strict,
                    "Exit with 1 if a rule is undefined, prose or defined twice");
  return command;
}

int dispatch(int argc, char** argv) {
  CLI::App app("Match text against ABNF, check a grammar, or pipe lines through plugins.", "weft");
  app.require_subcommand(1);
  weft::tool::MatchOptions match_options;
  weft::tool::CheckOptions check_options;
  std::vector<std::string> stages;
  int threads = 0;
  const CLI::App* match = add_match(app, match_options);
  const CLI::App* check = add_check(app, check_options);
  CLI::App* run = app.add_subcommand("run", "Pipe the lines of standard input through plugins");
  run->add_option("stages", stages,
                  "Each is PLUGIN[@CHIP][:SETUP], where PLUGIN is a name or a path")
      ->required();
  add_threads(*run, threads);
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 2;
  }
  if (match->parsed()) return weft::tool::match(std::move(match_options));
  return check->parsed() ? weft::tool::check(check_options)
                         : weft::tool::run_stages(stages, threads);
}

}  // namespace

int main(int argc, char** argv) {
  try {
    return dispatch(argc, argv);
  } catch (const weft::StatusError& error) {
    std::cerr << "weft: " << error.status().message() << '\n';
  } catch (const std::exception& error) {
    std::cerr << "weft: " << error.what() << '\n';
  }
  return 2;
}
