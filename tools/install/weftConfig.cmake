# find_package(weft) gives weft::weft, weft::host (for a program that loads plugins), weft::formats,
# weft::nats and weft::tls.
include(CMakeFindDependencyMacro)
find_dependency(absl)
find_dependency(Threads)

if(TARGET weft::weft)
  return()
endif()

get_filename_component(_weft_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)

add_library(weft::weft STATIC IMPORTED)
set_target_properties(weft::weft PROPERTIES IMPORTED_LOCATION "${_weft_prefix}/lib/libweft.a")
target_include_directories(weft::weft INTERFACE "${_weft_prefix}/include")
target_compile_definitions(weft::weft INTERFACE WEFT_INSTALLED)
target_compile_features(weft::weft INTERFACE cxx_std_20)
target_link_libraries(weft::weft INTERFACE
  absl::statusor absl::status absl::time absl::strings absl::cord
  absl::flat_hash_map absl::flat_hash_set absl::hash
  "-Wl,--push-state,--as-needed,-lre2,-lz,-lzstd,-lboost_context,-ltbb,-ltbbmalloc,-ldl,--pop-state"
  Threads::Threads)

add_library(weft::host INTERFACE IMPORTED)
target_link_libraries(weft::host INTERFACE weft::weft)
target_link_options(weft::host INTERFACE -rdynamic)

add_library(weft::formats INTERFACE IMPORTED)
target_link_libraries(weft::formats INTERFACE weft::weft absl::int128 simdjson)

add_library(weft::nats INTERFACE IMPORTED)
target_link_libraries(weft::nats INTERFACE weft::weft nats)

add_library(weft::tls INTERFACE IMPORTED)
target_link_libraries(weft::tls INTERFACE weft::weft ssl crypto)

# The names of the layers, as add_subdirectory gives them.
foreach(_weft_layer core io routines chips flow text plugin)
  add_library(weft::${_weft_layer} INTERFACE IMPORTED)
  target_link_libraries(weft::${_weft_layer} INTERFACE weft::weft)
endforeach()

unset(_weft_prefix)
