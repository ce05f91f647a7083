#include "runtime/core/scheduler/names.h"

#include <memory>
#include <utility>

#include "runtime/core/base/failure.h"
#include "runtime/core/base/races.h"
#include "runtime/core/scheduler/worker.h"
#include "weft/core/errors.h"
#include "weft/core/inspect.h"
#include "weft/core/internal/text.h"

namespace weft {
namespace internal {
namespace {

NameBucket& bucket_of(const Fibre* fibre) noexcept {
  return name_table[reinterpret_cast<std::uintptr_t>(fibre) / sizeof(Fibre) % name_table.size()];
}

// Gives the link that points to the fibre's name, or else the last link.
FibreName** find_name(NameBucket& bucket, const Fibre* fibre) noexcept {
  FibreName** link = &bucket.first;
  while (*link != nullptr && (*link)->fibre != fibre) link = &(*link)->next;
  return link;
}

}  // namespace

NameTable name_table;

void set_name(Fibre& fibre, std::string_view text) {
  constexpr std::size_t kLongestName = 200;
  const Unseen unseen;
  auto name = std::make_unique<FibreName>();
  name->fibre = &fibre;
  name->text = text.substr(0, kLongestName);
  name->for_debugger = name->text.c_str();
  forget_name(fibre);
  fibre.role.fetch_or(Fibre::kNamed);
  NameBucket& bucket = bucket_of(&fibre);
  const Hold hold(bucket.lock);
  name->next = bucket.first;
  bucket.first = name.release();
}

void forget_name(const Fibre& fibre) noexcept {
  const Unseen unseen;
  std::unique_ptr<FibreName> name;
  NameBucket& bucket = bucket_of(&fibre);
  const Hold hold(bucket.lock);
  FibreName** link = find_name(bucket, &fibre);
  if (*link != nullptr) name.reset(std::exchange(*link, (*link)->next));
}

std::string name_of(const Fibre* fibre) {
  const Unseen unseen;
  NameBucket& bucket = bucket_of(fibre);
  const Hold hold(bucket.lock);
  const FibreName* name = *find_name(bucket, fibre);
  return name != nullptr ? name->text : "";
}

std::string fibre_words(const std::string& name, const std::source_location& site) {
  return "the fibre " + (name.empty() ? "" : quoted(name) + " ") + "spawned at " + place(site);
}

}  // namespace internal

void name_fibre(std::string_view name) {
  internal::Worker* const worker = internal::current_worker();
  if (worker == nullptr || worker->running() == nullptr) {
    throw UsageError("weft: name_fibre was called outside a fibre");
  }
  internal::Fibre& fibre = worker->slice().fibre();
  internal::set_name(fibre, name);
  worker->observer().publish(fibre);
}

}  // namespace weft
