#include "tests/nats/server.h"

#include <array>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <stdexcept>
#include <utility>

namespace weft::test {

NatsServer::NatsServer(const std::string& flags, const std::string& prepare)
    : folder_(std::filesystem::temp_directory_path() / "weft-nats-XXXXXX") {
  if (mkdtemp(folder_.data()) == nullptr) throw std::runtime_error("cannot make " + folder_);
  const std::string command = "echo $$; exec 2>&1; PATH=$PATH:/usr/sbin; cd '" + folder_ + "' && " +
                              prepare + " && exec nats-server -a 127.0.0.1 -p -1 -sd . " + flags;
  log_ = popen(command.c_str(), "r");
  std::string said;
  for (std::array<char, 1024> line{}; std::fgets(line.data(), line.size(), log_) != nullptr;) {
    said += line.data();
    if (said.find("Server is ready") == std::string::npos) continue;
    pid_ = std::stoi(said);
    const std::size_t address = said.find("127.0.0.1:");
    url_ = "nats://" + said.substr(address, said.find('\n', address) - address);
    return;
  }
  throw std::runtime_error("nats-server did not start: " + said);
}

NatsServer::~NatsServer() {
  stop();
  std::error_code ignored;
  std::filesystem::remove_all(folder_, ignored);
}

void NatsServer::stop() {
  if (log_ == nullptr) return;
  kill(pid_, SIGKILL);
  pclose(std::exchange(log_, nullptr));
}

}  // namespace weft::test
