// A shared library with Weft behind the C function NAME. Everything else has the same name in each
// library that is built from this, and is exported, as it is unless its author takes care.
#include <string>
#include <vector>

#include "weft/weft.h"

struct Talker {
  weft::Out<std::string> out;
};

inline weft::Task<> talk(std::vector<Talker> talkers) {
  for (const Talker& talker : talkers) co_await talker.out.write("weft");
}

inline weft::Task<int> count_letters() {
  auto [in, out] = weft::channel<std::string>(2);
  std::vector<Talker> talkers(10, Talker{out});
  out.reset();
  weft::spawn(talk(std::move(talkers)));
  co_await weft::sleep_for(std::chrono::milliseconds(1));
  int letters = 0;
  while (const auto word = co_await in.next()) letters += static_cast<int>(word->size());
  co_return letters;
}

#ifndef NAME
#define NAME count_fibres
#endif

// Gives how many fibres its copy of Weft has spawned, which is two for each call; or -1.
extern "C" int NAME() {
  weft::Pool pool({.threads = 2});
  const int letters = pool.submit(count_letters()).get();
  return letters == 40 ? static_cast<int>(weft::stats().spawned_fibres) : -1;
}
