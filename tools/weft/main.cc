// weft: work with grammars in ABNF, pipe lines through plugins, or look at a flow's checkpoints.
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

// What `match` and `parse` share.
CLI::App* add_reader(CLI::App& app, const char* name, const char* what,
                     weft::tool::MatchOptions& options) {
  CLI::App* command = app.add_subcommand(name, what);
  add_grammars(*command, options.grammars);
  command->add_option("-r,--rule", options.rule, "The rule to match")->required();
  command->add_option("files", options.files, "Inputs; none, or -, is standard input");
  command->add_flag("--whole", options.whole, "Treat each file as one input");
  command->add_flag("--bytes", options.bytes, "Match raw bytes, not characters");
  command->add_flag("--ambiguity", options.ambiguity,
                    "Say on standard error where an input can be read in two ways");
  command
      ->add_option("--max-work", options.budget.work,
                   "Steps for one input, beyond an allowance for each byte")
      ->check(CLI::Range(1.0, 1e19))
      ->capture_default_str();
  command
      ->add_option("--max-memory", options.budget.memory,
                   "Memory for one input, such as 4GB; 1GB by default")
      ->transform(CLI::AsSizeValue(/*kb_is_1000=*/false));
  add_threads(*command, options.threads);
  return command;
}

CLI::App* add_parse(CLI::App& app, weft::tool::MatchOptions& options) {
  using weft::tool::Format;
  CLI::App* command = add_reader(app, "parse", "Print the parse tree of each line", options);
  command
      ->add_option("--capture", options.captures,
                   "Show only this rule and the start rule; repeatable")
      ->allow_extra_args(false);
  options.format = Format::kJson;
  options.explain = true;
  const auto set_format = [&options](const std::string& name) {
    options.format = name == "json" ? Format::kJson : name == "tree" ? Format::kTree : Format::kDot;
  };
  command
      ->add_option_function<std::string>("--format", set_format,
                                         "json by default; dot is for Graphviz")
      ->check(CLI::IsMember({"json", "tree", "dot"}));
  return command;
}

CLI::App* add_generate(CLI::App& app, weft::tool::GenerateOptions& options) {
  CLI::App* command = app.add_subcommand("generate", "Print random sentences of a rule");
  add_grammars(*command, options.grammars);
  command->add_option("-r,--rule", options.rule, "The rule")->required();
  command->add_option("--seed", options.seed, "The same one gives the same sentences")
      ->capture_default_str();
  command
      ->add_option("-n,--count", options.count,
                   "How many; by default, enough to take every alternative")
      ->check(CLI::Range(1.0, 1e19));
  command->add_option("--max-size", options.max_size, "Of a sentence, in bytes")
      ->capture_default_str();
  command->add_flag("--bytes", options.bytes, "Terminals are raw bytes, not characters");
  command->add_flag("--json", options.json, "Print each as a JSON string");
  return command;
}

CLI::App* add_match(CLI::App& app, weft::tool::MatchOptions& options) {
  CLI::App* command =
      add_reader(app, "match", "Print the lines that match a rule in full", options);
  CLI::Option* invert =
      command->add_flag("-v,--invert-match", options.invert, "Select what does not match");
  command->add_flag("-c,--count", options.count, "Print only how many are selected");
  command->add_flag("-l,--files-with-matches", options.list,
                    "Print only the files with any selected");
  command->add_flag("-n,--line-number", options.numbers, "Print line numbers");
  command->add_flag("-q,--quiet", options.quiet, "Print nothing, and stop at the first selected");
  command->add_flag("--explain", options.explain,
                    "Say on standard error where and why each input fails");
  command
      ->add_option("--capture", options.captures,
                   "Print JSON lines with what this rule matched; repeatable")
      ->allow_extra_args(false)
      ->excludes(invert);
  return command;
}

CLI::App* add_check(CLI::App& app, weft::tool::CheckOptions& options) {
  CLI::App* command =
      app.add_subcommand("check", "List undefined, unused, nullable and left-recursive rules");
  add_grammars(*command, options.grammars);
  command->add_option("-r,--rule", options.rule,
                      "Count as unused whatever this rule does not reach");
  command->add_option("samples", options.samples,
                      "Inputs, each a whole file: name any rule that is slow on one");
  command->add_flag("--strict", options.strict,
                    "Exit with 1 if a rule is undefined, prose or defined twice");
  return command;
}

CLI::App* add_state(CLI::App& app, weft::tool::StateOptions& options) {
  CLI::App* command = app.add_subcommand("state", "List and verify a flow's checkpoints");
  command->add_option("folder", options.folder, "Their folder, or a savepoint")->required();
  command->add_option("--dump", options.dump,
                      "Print this operator's latest state instead, as JSON lines");
  return command;
}

int dispatch(int argc, char** argv) {
  CLI::App app(
      "Match, parse or generate text by ABNF, check a grammar, pipe lines through plugins, or look "
      "at a flow's checkpoints.",
      "weft");
  app.require_subcommand(1);
  weft::tool::MatchOptions match_options;
  weft::tool::MatchOptions parse_options;
  weft::tool::GenerateOptions generate_options;
  weft::tool::CheckOptions check_options;
  std::vector<std::string> stages;
  int threads = 0;
  const CLI::App* match = add_match(app, match_options);
  const CLI::App* parse = add_parse(app, parse_options);
  const CLI::App* generate = add_generate(app, generate_options);
  const CLI::App* check = add_check(app, check_options);
  CLI::App* run = app.add_subcommand("run", "Pipe the lines of standard input through plugins");
  run->add_option("stages", stages,
                  "Each is PLUGIN[@CHIP][:SETUP], where PLUGIN is a name or a path")
      ->required();
  add_threads(*run, threads);
  weft::tool::StateOptions state_options;
  std::string kept;
  const CLI::App* state = add_state(app, state_options);
  CLI::App* savepoint = app.add_subcommand("savepoint", "Copy a flow's latest checkpoint, to keep");
  savepoint->add_option("folder", state_options.folder, "The folder of its checkpoints")
      ->required();
  savepoint->add_option("savepoint", kept, "A new folder")->required();
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 2;
  }
  if (match->parsed()) return weft::tool::match(std::move(match_options));
  if (parse->parsed()) return weft::tool::match(std::move(parse_options));
  if (state->parsed()) return weft::tool::state(state_options);
  if (savepoint->parsed()) return weft::tool::savepoint(state_options.folder, kept);
  if (generate->parsed()) return weft::tool::generate(generate_options);
  return check->parsed() ? weft::tool::check(check_options)
                         : weft::tool::run_stages(stages, threads);
}

}  // namespace

int main(int argc, char** argv) {
  try {
    return dispatch(argc, argv);
  } catch (const weft::StatusError& error) {
    const std::string message(error.status().message());
    std::cerr << (message.starts_with("weft: ") ? "" : "weft: ") << message << '\n';
  } catch (const std::exception& error) {
    std::cerr << "weft: " << error.what() << '\n';
  }
  return 2;
}
