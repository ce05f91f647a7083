# Weft for add_subdirectory and FetchContent. The tests, tools and examples are built with Bazel.
cmake_minimum_required(VERSION 3.18)

file(STRINGS "${CMAKE_CURRENT_LIST_DIR}/MODULE.bazel" version REGEX "^    version = ")
string(REGEX MATCH "[0-9.]+" version "${version}")
project(weft VERSION ${version} LANGUAGES CXX)

include(tools/cmake/layer.cmake)

# Your own targets for these win, if they are declared before Weft is added.
find_package(Threads REQUIRED)
if(NOT TARGET absl::statusor)
  find_package(absl REQUIRED)
endif()
if(NOT TARGET TBB::tbb)
  find_package(TBB REQUIRED)
endif()

weft_library(Boost::context HEADER boost/context/detail/fcontext.hpp LINK boost_context)
weft_library(cereal::cereal HEADER cereal/cereal.hpp)
weft_library(cnats::nats HEADER nats/nats.h LINK nats)
weft_library(nlohmann_json::nlohmann_json HEADER nlohmann/json.hpp)
weft_library(OpenSSL::SSL HEADER openssl/ssl.h LINK ssl crypto)
weft_library(re2::re2 HEADER re2/re2.h LINK re2)
weft_library(simdjson::simdjson HEADER simdjson.h LINK simdjson)
weft_library(xxHash::xxhash HEADER xxhash.h)
weft_library(ZLIB::ZLIB HEADER zlib.h LINK z)
weft_library(zstd::libzstd HEADER zstd.h LINK zstd)

weft_layer(core
  PUBLIC absl::status absl::statusor absl::time Threads::Threads
  PRIVATE absl::cord absl::inlined_vector TBB::tbb TBB::tbbmalloc ${CMAKE_DL_LIBS})
weft_layer(io PUBLIC weft::core PRIVATE TBB::tbb)
weft_layer(routines PUBLIC weft::core Boost::context)
weft_layer(chips PUBLIC weft::io weft::routines PRIVATE absl::flat_hash_map absl::strings)
weft_layer(flow
  PUBLIC weft::chips absl::flat_hash_map absl::flat_hash_set absl::hash cereal::cereal
  PRIVATE absl::cord absl::strings xxHash::xxhash ZLIB::ZLIB zstd::libzstd)
weft_layer(text
  PUBLIC weft::chips absl::inlined_vector
  PRIVATE absl::flat_hash_map absl::flat_hash_set absl::strings re2::re2)
weft_layer(formats
  PUBLIC weft::flow absl::function_ref
  PRIVATE absl::inlined_vector absl::int128 absl::strings simdjson::simdjson)
weft_layer(plugin PUBLIC weft::chips PRIVATE absl::strings ${CMAKE_DL_LIBS})
weft_layer(nats PUBLIC weft::flow PRIVATE absl::strings cnats::nats nlohmann_json::nlohmann_json)
weft_layer(tls PUBLIC weft::io PRIVATE OpenSSL::SSL)

# What "weft/weft.h" declares.
add_library(weft::weft ALIAS weft_chips)

# For a program that loads plugins.
add_library(weft_host INTERFACE)
target_link_libraries(weft_host INTERFACE weft::plugin)
target_link_options(weft_host INTERFACE -rdynamic)
add_library(weft::host ALIAS weft_host)

weft_check_layers()
