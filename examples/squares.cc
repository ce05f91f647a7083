#include "examples/squares.h"

#include <span>

#include "weft/weft.h"

namespace {

std::int64_t square(std::int64_t x) {
  std::int64_t result = 0;
  if (__builtin_mul_overflow(x, x, &result)) {
    throw weft::StatusError(absl::OutOfRangeError("too large"));
  }
  return result;
}

}  // namespace

int squares(const std::int64_t* inputs, std::size_t count, std::int64_t* outputs,
            int threads) noexcept {
  namespace chips = weft::chips;
  // `run` turns any exception into a status, so none reaches the caller.
  const absl::Status status = weft::sync_wait([&]() -> weft::Task<> {
    weft::Pool pool({.threads = threads, .strict = true});
    co_await (chips::source_from_list(std::span(inputs, count)) |
              chips::on(pool, chips::parallel(pool.threads(), square)) |
              chips::procedure([&](std::int64_t y) { *outputs++ = y; }));
  });
  return static_cast<int>(status.code());
}
