// What a `StateView` knows of the job that it serves.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "runtime/flow/shared_stage.h"

namespace weft::internal {

class Directory {
 public:
  // The lanes of each operator that has keys, by its name.
  using Stages = std::map<std::string, std::vector<std::weak_ptr<SharedStage>>, std::less<>>;

  // While it lives, the view is that of one job. Throws `std::invalid_argument` if it is another's.
  class Entry {
   public:
    explicit Entry(const flow::StateView& view);
    ~Entry();
    Entry(const Entry&) = delete;
    Entry& operator=(const Entry&) = delete;

    // Once they have their state.
    void open(Stages stages);

   private:
    const std::shared_ptr<Directory> directory_;
  };

  absl::Status ask(std::string_view name, std::uint8_t group, const Query& query);

 private:
  std::mutex mutex_;  // It guards these two.
  bool taken_ = false;
  std::shared_ptr<const Stages> stages_;
};

}  // namespace weft::internal
