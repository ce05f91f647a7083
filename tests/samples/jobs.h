// A job for each operator that has state. A release has run each one half way, and what it stored
// is in this folder. So a job here may never change, though more can be added.
#pragma once

#include <atomic>
#include <map>
#include <stop_token>
#include <string>

#include "weft/flow/flow.h"
#include "weft/nats/flows.h"

namespace weft::samples {

inline constexpr int kEvents = 240;  // In each input.

// "KEY MILLISECONDS VALUE". They are out of order, and a few are late.
std::string event_line(char input, int number);

// Writes the inputs' files in the current folder: whole, or up to a place in their middle lines.
void write_inputs(bool whole);

struct Run {
  // If it is possible, the files are followed until it is requested.
  std::stop_token stop = {};
  std::atomic<int> events = 0;  // How many have been read.
};

// By name. Each reads those files, and writes lines to "out".
std::map<std::string, flow::Job> jobs(Run& run);

// Publishes to `stream` a sum for each key and second.
flow::Job total_messages(const nats::Connection& server, const Flow<nats::Message>& messages,
                         const std::string& stream, Run& run);

// Publishes events from `first` up to `last`, each under its key's group.
void publish_events(const nats::Connection& server, int first, int last);

// The same as a shared job, to the stream "shared".
Pipeline share_totals(const nats::Connection& server, Run& run);

}  // namespace weft::samples
