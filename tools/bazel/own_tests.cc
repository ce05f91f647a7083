// A program that is linked with a folder's joined tests runs those of the file that it is named
// for.
#include <cerrno>
#include <filesystem>
#include <iostream>
#include <set>
#include <string>

#include "gtest/gtest.h"

extern "C" int __real__ZN7testing8UnitTest3RunEv(testing::UnitTest* all);

// In place of `testing::UnitTest::Run`, by which time every test is known.
extern "C" int __wrap__ZN7testing8UnitTest3RunEv(testing::UnitTest* all) {
  std::set<std::string> own;
  std::set<std::string> others;
  for (int i = 0; i < all->total_test_suite_count(); ++i) {
    const testing::TestSuite& suite = *all->GetTestSuite(i);
    for (int j = 0; j < suite.total_test_count(); ++j) {
      const testing::TestInfo& test = *suite.GetTestInfo(j);
      const bool is_own =
          std::filesystem::path(test.file()).stem() == program_invocation_short_name;
      (is_own ? own : others).insert(std::string(suite.name()) + '.' + test.name());
    }
  }
  if (own.empty()) {
    std::cerr << "No test is from " << program_invocation_short_name << ".cc\n";
    return 1;
  }
  std::string filter = GTEST_FLAG_GET(filter);
  if (filter.find('-') == std::string::npos) filter += '-';
  for (const std::string& name : others) {
    if (!own.contains(name)) filter.append(":").append(name);
  }
  GTEST_FLAG_SET(filter, filter);
  return __real__ZN7testing8UnitTest3RunEv(all);
}
