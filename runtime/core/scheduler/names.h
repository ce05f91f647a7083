// The names of fibres. Few have one, so they are in a table and not in the fibre's record.
#pragma once

#include <array>
#include <source_location>
#include <string>
#include <string_view>

#include "runtime/core/base/sync.h"
#include "runtime/core/scheduler/fibre.h"

namespace weft::internal {

struct FibreName {
  FibreName* next = nullptr;
  const Fibre* fibre = nullptr;
  const char* for_debugger = nullptr;
  std::string text;
};

struct NameBucket {
  FibreName* first = nullptr;
  SpinLock lock;  // A leaf.
};

using NameTable = std::array<NameBucket, 4096>;
extern NameTable name_table;

// These two are for the fibre's owner.
void set_name(Fibre& fibre, std::string_view text);
void forget_name(const Fibre& fibre) noexcept;

// Empty if it has none. It reads nothing of `fibre`, which may have gone.
std::string name_of(const Fibre* fibre);

// `the fibre "NAME" spawned at FILE:LINE`.
std::string fibre_words(const std::string& name, const std::source_location& site);

}  // namespace weft::internal
