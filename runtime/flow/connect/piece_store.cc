// Checkpoints in a user's `PieceStore`, and the fence that keeps out a process which has lost its
// job.
//
// 1. The new pieces of checkpoint N are put as "N-NONCE", and then its head as "N". Only one
// process
//    can put that.
// 2. A process that takes the job over first stores its starting point as N + 1. The old owner's
//    next checkpoint is N + 1 too, so that fails, and it commits nothing of it.
// 3. Old heads are removed, so one that slept for long may put N + 1 after all. So each process
// then
//    looks for a later number, and the latest is never removed.
#include <algorithm>
#include <charconv>
#include <utility>

#include "runtime/flow/store.h"
#include "runtime/flow/toolbox.h"
#include "weft/flow/connector/store.h"
#include "weft/flow/internal/any_reader.h"

namespace weft {
namespace internal {
namespace {

class NamedPieces final : public Store {
 public:
  explicit NamedPieces(std::unique_ptr<flow::PieceStore> own)
      : own_(checked_connector(std::move(own))) {}

  Task<std::vector<std::uint64_t>> open() override {
    co_await own_->open(/*only_to_read=*/false);
    std::vector<std::uint64_t> numbers = heads_among(co_await own_->list());
    if (!numbers.empty()) newest_ = numbers.back();
    co_return numbers;
  }

  Task<std::vector<std::uint64_t>> look() override {
    if (!std::exchange(only_looks_, true)) co_await own_->open(/*only_to_read=*/true);
    co_return heads_among(co_await own_->list());
  }

  Task<std::string> read(std::uint64_t number) override { return fetch(std::to_string(number)); }
  Task<std::string> get(const StoredPiece& piece) override { return fetch(piece.name); }

  Task<std::string> put(std::uint64_t number, const std::string& bytes) override {
    std::string name = std::to_string(number) + '-' + random_name();
    const bool is_stored = co_await own_->put(name, bytes);
    if (is_stored) co_return name;
    throw StatusError(absl::InternalError("weft: " + own_->describe() +
                                          " says that it already has the new piece " + name));
  }

  Task<> write(std::uint64_t number, const std::string& bytes, const Kept& kept) override {
    const bool is_stored = co_await own_->put(std::to_string(number), bytes);
    if (!is_stored) fence_off();
    newest_ = number;
    std::vector<std::string> names = co_await list_as_owner();
    std::erase_if(names, [&](const std::string& it) {
      const std::uint64_t of = number_in(it);
      return of == 0 || of >= kept.heads_from || kept.pieces.contains(it);
    });
    std::ranges::partition(names, is_head);
    if (!names.empty()) co_await own_->remove(std::move(names));
  }

  bool claims_by_writing() const override { return true; }
  std::string name() const override { return own_->describe(); }

 private:
  // It is zero for what is not Weft's.
  static std::uint64_t number_in(const std::string& name) {
    std::uint64_t number = 0;
    const char* const end = std::from_chars(name.data(), name.data() + name.size(), number).ptr;
    return *end == '\0' || *end == '-' ? number : 0;
  }
  static bool is_head(const std::string& name) {
    return number_in(name) > 0 && name == std::to_string(number_in(name));
  }

  static std::vector<std::uint64_t> heads_among(const std::vector<std::string>& names) {
    std::vector<std::uint64_t> numbers;
    for (const std::string& name : names) {
      if (is_head(name)) numbers.push_back(number_in(name));
    }
    std::ranges::sort(numbers);
    return numbers;
  }

  Task<std::vector<std::string>> list_as_owner() {
    std::vector<std::string> names = co_await own_->list();
    const std::vector<std::uint64_t> numbers = heads_among(names);
    if (!numbers.empty() && numbers.back() > newest_) fence_off();
    co_return names;
  }

  // A piece that has gone shows a rival only if that has stored a later checkpoint. Otherwise it is
  // damage, and to start again would find the same for ever.
  Task<std::string> fetch(std::string name) {
    std::optional<std::string> bytes = co_await own_->get(std::move(name));
    if (!bytes && !only_looks_) co_await list_as_owner();
    co_return std::move(bytes).value_or("");
  }

  [[noreturn]] void fence_off() const {
    own_->note_superseded();
    throw StatusError(absl::AbortedError(
        "weft: another process has the job whose checkpoints are in " + own_->describe()));
  }

  const std::unique_ptr<flow::PieceStore> own_;
  bool only_looks_ = false;
  std::uint64_t newest_ = 0;  // That it found or wrote.
};

}  // namespace
}  // namespace internal

flow::Store flow::store_in(std::function<std::unique_ptr<PieceStore>()> make) {
  if (make == nullptr) throw std::invalid_argument("weft: flow::store_in was given no function");
  return internal::StoreAccess::wrap(
      [make = std::move(make)] { return std::make_shared<internal::NamedPieces>(make()); });
}

}  // namespace weft
