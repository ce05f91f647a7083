// A library that claims an interface version, and has nothing else.
#include <cstdint>

#ifndef CLAIMED_VERSION
#define CLAIMED_VERSION 0
#endif

extern "C" std::uint32_t weft_plugin_version() { return CLAIMED_VERSION; }
