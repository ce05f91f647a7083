// What the programs in the docs expect to find.
#pragma once

#include <cstdlib>
#include <filesystem>
#include <string>

#include "gtest/gtest.h"
#include "tests/nats/server.h"

class Docs : public testing::Test {
 public:
  static void SetUpTestSuite() {  // NOLINT(readability-identifier-naming)
    std::string folder = testing::TempDir() + "/weft-XXXXXX";  // Some write files.
    std::filesystem::current_path(mkdtemp(folder.data()));
    server_ = new weft::test::NatsServer;
    setenv("NATS_URL", server_->url().c_str(), /*replace=*/1);
  }
  static void TearDownTestSuite() { delete server_; }  // NOLINT(readability-identifier-naming)

 private:
  static inline weft::test::NatsServer* server_ = nullptr;
};
