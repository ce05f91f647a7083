// What a copy of the runtime does as it is loaded, if it is in a shared library.
//
// It keeps the library loaded for good, since the runtime's threads outlive any call into it.
//
// A library may also hide its copy, as `--exclude-libs` does. But the linker then still exports the
// code that the compiler made from headers, such as `Task`'s destructor or a vector of endpoints,
// and the loader gives every library the first one's. That code calls the first library's runtime,
// with the objects of another. Neither attributes nor linker flags can prevent that without also
// changing what the user's own names mean, or breaking libraries that are meant to share one copy.
// So a hidden copy binds those symbols back to its own library, before any of its code runs.
#include "runtime/core/base/shared_library.h"

#include <dlfcn.h>
#include <elf.h>
#include <link.h>
#include <sys/mman.h>

#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <span>
#include <string_view>

#include "runtime/core/base/pages.h"

namespace weft::internal {
namespace {

// The kinds of relocation that store a symbol's address.
constexpr bool stores_address(std::uint64_t kind) {
#if defined(__x86_64__)
  return kind == R_X86_64_JUMP_SLOT || kind == R_X86_64_GLOB_DAT || kind == R_X86_64_64;
#elif defined(__aarch64__)
  return kind == R_AARCH64_JUMP_SLOT || kind == R_AARCH64_GLOB_DAT || kind == R_AARCH64_ABS64;
#else
  return false;
#endif
}

// Whether every library's definition means the same but for the runtime that it calls: inline
// functions, templates and vtables; and the variables that mention Weft.
bool comes_from_header(const Elf64_Sym& symbol, std::string_view name) {
  if (symbol.st_shndx == SHN_UNDEF || ELF64_ST_BIND(symbol.st_info) == STB_GLOBAL) return false;
  const bool is_code = ELF64_ST_TYPE(symbol.st_info) == STT_FUNC || name.starts_with("_ZTV");
  return name.starts_with("_Z") &&
         (is_code || name.starts_with("_ZN4weft") || name.starts_with("_ZN9weft_tsan"));
}

// NOLINTBEGIN(performance-no-int-to-ptr): the loader's tables hold addresses as numbers.
class LoadedLibrary {
 public:
  // The one that has `address`, if any.
  explicit LoadedLibrary(const void* address)
      : address_(reinterpret_cast<std::uintptr_t>(address)) {
    found_ = dl_iterate_phdr(
                 [](dl_phdr_info* module, std::size_t /*size*/, void* self) {
                   return int{static_cast<LoadedLibrary*>(self)->look_in(*module)};
                 },
                 this) != 0;
  }

  bool exists() const { return found_; }
  // The program itself comes first.
  bool is_program() const { return modules_seen_ == 1; }
  const char* path() const { return path_; }

  void bind_header_code_to_itself() const {
    protect_tables(PROT_READ | PROT_WRITE);
    bind(DT_RELA, DT_RELASZ);
    bind(DT_JMPREL, DT_PLTRELSZ);
    protect_tables(PROT_READ);
  }

 private:
  bool look_in(const dl_phdr_info& module) {
    ++modules_seen_;
    path_ = module.dlpi_name;
    base_ = module.dlpi_addr;
    segments_ = {module.dlpi_phdr, module.dlpi_phnum};
    return has(address_, PF_R | PF_X);
  }

  bool has(std::uintptr_t address, std::uint32_t permission) const {
    for (const auto& segment : segments_) {
      if (segment.p_type == PT_LOAD && (segment.p_flags & permission) != 0 &&
          address - (base_ + segment.p_vaddr) < segment.p_memsz) {
        return true;
      }
    }
    return false;
  }

  std::uintptr_t entry(std::int64_t tag) const {
    for (const auto& segment : segments_) {
      if (segment.p_type != PT_DYNAMIC) continue;
      const auto* it = reinterpret_cast<const Elf64_Dyn*>(base_ + segment.p_vaddr);
      for (; it->d_tag != DT_NULL; ++it) {
        if (it->d_tag == tag) return it->d_un.d_val;
      }
    }
    return 0;
  }

  // Some loaders have added the base already.
  template <typename T>
  const T* table(std::int64_t tag) const {
    const std::uintptr_t address = entry(tag);
    return reinterpret_cast<const T*>(address < base_ ? base_ + address : address);
  }

  void bind(std::int64_t list, std::int64_t size) const {
    const auto* const symbols = table<Elf64_Sym>(DT_SYMTAB);
    const auto* const names = table<char>(DT_STRTAB);
    for (const Elf64_Rela& use :
         std::span(table<Elf64_Rela>(list), entry(size) / sizeof(Elf64_Rela))) {
      const Elf64_Sym& symbol = symbols[ELF64_R_SYM(use.r_info)];
      const std::uintptr_t place = base_ + use.r_offset;
      if (stores_address(ELF64_R_TYPE(use.r_info)) && has(place, PF_W) &&
          comes_from_header(symbol, names + symbol.st_name)) {
        *reinterpret_cast<std::uintptr_t*>(place) = base_ + symbol.st_value + use.r_addend;
      }
    }
  }

  // The loader makes the whole pages of these read-only once it has filled them in.
  void protect_tables(int protection) const {
    for (const auto& segment : segments_) {
      if (segment.p_type != PT_GNU_RELRO) continue;
      const std::uintptr_t start = round_down_to_page(base_ + segment.p_vaddr);
      const std::uintptr_t end = round_down_to_page(base_ + segment.p_vaddr + segment.p_memsz);
      if (mprotect(reinterpret_cast<void*>(start), end - start, protection) == 0) continue;
      std::fprintf(stderr,
                   "weft: %s hides its copy of Weft but exports code from Weft's headers, and the "
                   "system forbids mending that as it loads. Link it with a version script that "
                   "exports only its own functions\n",
                   path_);
      std::abort();
    }
  }

  const std::uintptr_t address_;
  bool found_ = false;
  int modules_seen_ = 0;
  const char* path_ = nullptr;
  std::uintptr_t base_ = 0;
  std::span<const ElfW(Phdr)> segments_;
};
// NOLINTEND(performance-no-int-to-ptr)

// 101 is before any of the library's own static objects is constructed.
[[gnu::constructor(101)]] void settle_in_library() {
  const LoadedLibrary library(reinterpret_cast<const void*>(&comes_from_header));
  if (library.is_program()) return;
  dlopen(library.path(), RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
  if (!runtime_is_exported()) library.bind_header_code_to_itself();
}

}  // namespace

const void* runtime_identity() noexcept {
  static const char kHere = 0;
  return &kHere;
}

bool is_static(const void* address) noexcept { return LoadedLibrary(address).exists(); }

bool runtime_is_exported() noexcept {
  void* const function = reinterpret_cast<void*>(&runtime_identity);
  Dl_info found{};
  return dladdr(function, &found) != 0 && found.dli_saddr == function;
}

}  // namespace weft::internal
