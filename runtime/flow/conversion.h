// Turning the bytes of a saved type into those of the type that has taken its place.
#pragma once

#include <cstddef>
#include <deque>
#include <map>
#include <memory>
#include <span>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "runtime/flow/schemas.h"
#include "weft/flow/upgrade.h"

namespace weft::internal {

// Its text names the field and both types.
struct Unconvertible : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// A user's function. One that is `spent` was in the program that saved the state.
struct Candidate {
  const Rewrite* rewrite;
  bool spent = false;
};

// The schemas and the rewrites must outlive it.
class Conversion {
 public:
  // Throws `Unconvertible`. `path` is what to call the whole.
  Conversion(const Schema& old, TypeIndex from, const Schema& today, TypeIndex to,
             std::vector<Candidate> rewrites, const std::string& path);

  bool changes_nothing() const { return steps_.front().how == How::kCopy; }

  // Throws `Unconvertible` for a value that would not be exact.
  void apply(Loader& in, Saver& out, Allowance& allowance) const { apply(0, in, out, allowance); }

 private:
  enum class How : std::uint8_t { kCopy, kNumber, kDuration, kByParts, kByName, kFunction };
  static constexpr std::size_t kNew = ~std::size_t{0};

  struct Step {
    TypeIndex from;
    TypeIndex to;
    std::string path;
    How how = How::kCopy;
    // For each member of `to`: its step, and for a record which member of `from` it was, or `kNew`.
    std::vector<std::size_t> parts = {};
    std::vector<std::size_t> was = {};
    // For a function: what it takes, and how to make that.
    std::function<void(Loader&, Saver&)> function = nullptr;
    std::shared_ptr<const Schema> argument = nullptr;
    std::shared_ptr<const Conversion> to_argument = nullptr;
  };

  std::size_t plan(TypeIndex from, TypeIndex to, const std::string& path);
  bool plan_function(Step& step, bool exactly);
  void plan_alone(Step& step);
  void plan_record(Step& step);
  [[noreturn]] void refuse(const Step& step, const std::string& more = {}) const;

  void apply(std::size_t index, Loader& in, Saver& out, Allowance& allowance) const;
  void apply_to_duration(const Step& step, Loader& in, Saver& out) const;
  void apply_to_parts(const Step& step, Loader& in, Saver& out, Allowance& allowance) const;
  void apply_to_record(const Step& step, Loader& in, Saver& out, Allowance& allowance) const;

  const Schema& old_;
  const Schema& today_;
  std::vector<Candidate> rewrites_;
  std::deque<Step> steps_;
  std::map<std::pair<TypeIndex, TypeIndex>, std::size_t> planned_;
};

// The same for the records of a table.
class TableConversion {
 public:
  TableConversion(const TableType& old, const TableType& today,
                  const std::vector<Candidate>& rewrites);

  bool changes_nothing() const { return key_.changes_nothing() && value_.changes_nothing(); }

  // A record for each entry that the log leaves.
  std::string apply(std::span<const std::string_view> log) const;

 private:
  const TableType& old_;
  Conversion key_;
  Conversion value_;
};

}  // namespace weft::internal
