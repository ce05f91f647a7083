// Compiler checks that every Weft header relies on.
#pragma once

#if __cplusplus < 202002L
#error "Weft needs C++20: pass -std=c++20 (in Bazel, --cxxopt=-std=c++20)."
#endif

#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ < 13 && !defined(WEFT_ALLOW_OLD_GCC)
#error \
    "GCC 12 and earlier silently miscompile coroutines: they skip statements and destroy temporaries twice. Use Clang 19 or GCC 14 or later, or define WEFT_ALLOW_OLD_GCC to accept the risk."
#endif

// GCC gives this warning for any coroutine template in a header whose frame holds a type from the
// caller's unnamed namespace, though that instance is private to the caller's file too.
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic ignored "-Wsubobject-linkage"
#endif

#if defined(__clang__)
#define WEFT_LIFETIME_BOUND [[clang::lifetimebound]]
#else
#define WEFT_LIFETIME_BOUND
#endif

// For what does nothing until it is awaited: a variable of such a type that is never used draws a
// warning, though it has a destructor.
#define WEFT_WARN_UNUSED [[gnu::warn_unused]]

#if defined(__SANITIZE_THREAD__)
#define WEFT_THREAD_SANITIZER 1
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define WEFT_THREAD_SANITIZER 1
#endif
#endif

// The installed library has a second, instrumented copy of itself in another namespace. So a header
// must include this file before it names `weft`.
#if defined(WEFT_INSTALLED) && defined(WEFT_THREAD_SANITIZER)
#define weft weft_tsan
#endif

namespace weft::internal {

// Fails a `static_assert` only when its template is instantiated.
template <typename...>
inline constexpr bool kNever = false;

}  // namespace weft::internal
