// What a copy of the runtime does as it is loaded, if it is in a shared library.
//
// It keeps the library loaded for good, since the runtime's threads outlive any call into it.
//
// A library may also hide its copy, as `--exclude-libs` does. But the linker then still exports the
// code that the compiler made from headers, such as `Task`'s destructor or a vector of endpoints,
// and the loader gives every library the first one's. That code calls the first library's runtime,
// with the objects of another. Neither attributes nor linker flags can prevent that without also
// changing what the user's own names mean, or breaking libraries that are meant to share one copy.
// So a hidden copy binds those symbols back to its own library, before any of its code runs. It
// also stops offering those that name Weft, and gives back their own to libraries that have taken
// them.
#include "runtime/core/base/shared_library.h"

#include <dlfcn.h>
#include <elf.h>
#include <link.h>
#include <sys/mman.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <optional>
#include <span>
#include <string_view>
#include <utility>

#include "runtime/core/base/pages.h"
#include "runtime/core/base/process.h"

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

bool names_weft(std::string_view mangled) {
  for (const std::string_view word : {"4weft", "9weft_tsan"}) {
    for (std::size_t at = 0; (at = mangled.find(word, at + 1)) != std::string_view::npos;) {
      if (mangled[at - 1] < '0' || mangled[at - 1] > '9') return true;
    }
  }
  return false;
}

// Whether every library's definition means the same but for the runtime that it calls: inline
// functions, templates and vtables; and the variables that mention Weft.
bool comes_from_header(const Elf64_Sym& symbol, std::string_view name) {
  if (symbol.st_shndx == SHN_UNDEF || ELF64_ST_BIND(symbol.st_info) == STB_GLOBAL) return false;
  const bool is_code = ELF64_ST_TYPE(symbol.st_info) == STT_FUNC || name.starts_with("_ZTV");
  return name.starts_with("_Z") && (is_code || names_weft(name));
}

// NOLINTBEGIN(performance-no-int-to-ptr): the loader's tables hold addresses as numbers.
class LoadedLibrary {
 public:
  explicit LoadedLibrary(const dl_phdr_info& module)
      : path_(module.dlpi_name),
        loads_(module.dlpi_adds),
        base_(module.dlpi_addr),
        segments_(module.dlpi_phdr, module.dlpi_phnum) {}

  // Calls `visit` with the program and then each library, until it returns true.
  template <typename Visit>
  static bool any(Visit visit) {
    const auto each = [](dl_phdr_info* module, std::size_t /*size*/, void* it) {
      return int{(*static_cast<Visit*>(it))(LoadedLibrary(*module))};
    };
    return dl_iterate_phdr(each, &visit) != 0;
  }

  const char* path() const { return path_; }
  bool has(const void* address) const {
    return segment_of(reinterpret_cast<std::uintptr_t>(address)) != nullptr;
  }

  // Of any library, since the process began.
  std::uint64_t loads() const { return loads_; }

  template <typename Visit>
  void each_code_segment(Visit visit) const {
    for (const auto& segment : segments_) {
      if (segment.p_type != PT_LOAD || (segment.p_flags & PF_X) == 0) continue;
      visit(base_ + segment.p_vaddr, base_ + segment.p_vaddr + segment.p_memsz);
    }
  }

  // Binds each use of header code that is `chosen(name, present address)` to this library's own.
  template <typename Chosen>
  void bind_to_itself(Chosen chosen) const {
    bool opened = false;
    each_use([&](const Elf64_Sym& symbol, const char* name, const Elf64_Rela& use) {
      auto* const place = reinterpret_cast<const void**>(base_ + use.r_offset);
      if (!chosen(name, *place)) return;
      if (!std::exchange(opened, true)) protect_tables(PROT_READ | PROT_WRITE);
      *place = reinterpret_cast<const void*>(base_ + symbol.st_value + use.r_addend);
    });
    if (opened) protect_tables(PROT_READ);
  }

  // The loader passes over a local symbol when it binds another library.
  void withdraw_wefts_symbols() const {
    const std::span<Elf64_Sym> all(table<Elf64_Sym>(DT_SYMTAB), count_symbols());
    const char* const names = table<char>(DT_STRTAB);
    const auto offered = [&](const Elf64_Sym& it) {
      return comes_from_header(it, names + it.st_name) && names_weft(names + it.st_name);
    };
    if (std::ranges::none_of(all, offered)) return;
    const auto start = reinterpret_cast<std::uintptr_t>(all.data());
    const std::uint32_t flags = segment_of(start)->p_flags;
    const int before =
        PROT_READ | ((flags & PF_X) != 0 ? PROT_EXEC : 0) | ((flags & PF_W) != 0 ? PROT_WRITE : 0);
    const std::uintptr_t end = round_up_to_page(start + all.size_bytes());
    protect(start, end, before | PROT_WRITE);
    for (Elf64_Sym& symbol : all) {
      if (offered(symbol)) symbol.st_info = ELF64_ST_INFO(STB_LOCAL, ELF64_ST_TYPE(symbol.st_info));
    }
    protect(start, end, before);
  }

 private:
  const Elf64_Phdr* segment_of(std::uintptr_t address) const {
    for (const auto& segment : segments_) {
      if (segment.p_type == PT_LOAD && address - (base_ + segment.p_vaddr) < segment.p_memsz) {
        return &segment;
      }
    }
    return nullptr;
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
  T* table(std::int64_t tag) const {
    const std::uintptr_t address = entry(tag);
    return reinterpret_cast<T*>(address < base_ ? base_ + address : address);
  }

  // Only the hash table says how many there are. In GNU's, the last chain ends with the last.
  std::size_t count_symbols() const {
    if (entry(DT_GNU_HASH) == 0) return table<std::uint32_t>(DT_HASH)[1];
    const auto* const header = table<const std::uint32_t>(DT_GNU_HASH);
    const std::uint32_t first = header[1];
    const std::span buckets(header + 4 + std::size_t{2} * header[2], header[0]);
    std::uint32_t last = *std::ranges::max_element(buckets);
    if (last < first) return first;
    const std::uint32_t* const chains = buckets.data() + buckets.size();
    while ((chains[last - first] & 1) == 0) ++last;
    return last + 1;
  }

  template <typename Visit>
  void each_use(Visit visit) const {
    const auto* const symbols = table<Elf64_Sym>(DT_SYMTAB);
    const auto* const names = table<char>(DT_STRTAB);
    for (const auto& [list, size] : {std::pair(DT_RELA, DT_RELASZ), {DT_JMPREL, DT_PLTRELSZ}}) {
      for (const Elf64_Rela& use :
           std::span(table<Elf64_Rela>(list), entry(size) / sizeof(Elf64_Rela))) {
        if (!stores_address(ELF64_R_TYPE(use.r_info))) continue;
        const Elf64_Sym& symbol = symbols[ELF64_R_SYM(use.r_info)];
        if (comes_from_header(symbol, names + symbol.st_name) &&
            (segment_of(base_ + use.r_offset)->p_flags & PF_W) != 0) {
          visit(symbol, names + symbol.st_name, use);
        }
      }
    }
  }

  // The loader makes the whole pages of these read-only once it has filled them in.
  void protect_tables(int protection) const {
    for (const auto& segment : segments_) {
      if (segment.p_type != PT_GNU_RELRO) continue;
      const std::uintptr_t start = base_ + segment.p_vaddr;
      protect(start, round_down_to_page(start + segment.p_memsz), protection);
    }
  }

  static void protect(std::uintptr_t start, std::uintptr_t end, int protection) {
    start = round_down_to_page(start);
    if (mprotect(reinterpret_cast<void*>(start), end - start, protection) == 0) return;
    std::fputs(
        "weft: a library hides its copy of Weft but exports code from Weft's headers, and the "
        "system forbids mending that as it loads. Link it with a version script that exports only "
        "its own functions\n",
        stderr);
    std::abort();
  }

  const char* path_;
  std::uint64_t loads_;
  std::uintptr_t base_;
  std::span<const Elf64_Phdr> segments_;
};
// NOLINTEND(performance-no-int-to-ptr)

// 101 is before any of the library's own static objects is constructed.
[[gnu::constructor(101)]] void settle_in_library() {
  std::optional<LoadedLibrary> own;
  int seen = 0;
  LoadedLibrary::any([&](const LoadedLibrary& library) {
    ++seen;
    if (library.has(reinterpret_cast<const void*>(&comes_from_header))) own = library;
    return own.has_value();
  });
  if (!own || seen == 1) return;  // The first is the program itself.
  dlopen(own->path(), RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
  if (runtime_is_exported()) return;
  own->bind_to_itself([](const char* /*name*/, const void* /*present*/) { return true; });
  own->withdraw_wefts_symbols();
  LoadedLibrary::any([&](const LoadedLibrary& library) {
    library.bind_to_itself([&](const char* name, const void* present) {
      return own->has(present) && !library.has(present) && names_weft(name);
    });
    return false;
  });
}

}  // namespace

const void* runtime_identity() noexcept {
  static const char kHere = 0;
  return &kHere;
}

bool is_static(const void* address) noexcept {
  return LoadedLibrary::any([address](const LoadedLibrary& it) { return it.has(address); });
}

std::shared_ptr<const LoadedCode> LoadedCode::now() {
  static auto& latest = *new std::shared_ptr<const LoadedCode>;  // Guarded by `process_lock()`.
  std::uint64_t loads = 0;
  std::size_t parts = 0;
  LoadedLibrary::any([&](const LoadedLibrary& first) {
    loads = first.loads();
    return true;
  });
  {
    const std::lock_guard hold(process_lock());
    if (latest != nullptr && latest->loads_ == loads) return latest;
  }
  // Nothing may throw through the loader, so the room is made first.
  LoadedLibrary::any([&](const LoadedLibrary& library) {
    library.each_code_segment([&](std::uintptr_t /*start*/, std::uintptr_t /*end*/) { ++parts; });
    return false;
  });
  const auto code = std::make_shared<LoadedCode>();
  code->loads_ = loads;
  code->bounds_.reserve(2 * parts);
  LoadedLibrary::any([&](const LoadedLibrary& library) {
    library.each_code_segment([&](std::uintptr_t start, std::uintptr_t end) {
      if (code->bounds_.size() < 2 * parts) code->bounds_.insert(code->bounds_.end(), {start, end});
    });
    return false;
  });
  std::ranges::sort(code->bounds_);
  std::shared_ptr<const LoadedCode> outdated = code;
  const std::lock_guard hold(process_lock());
  latest.swap(outdated);
  return code;
}

bool runtime_is_exported() noexcept {
  void* const function = reinterpret_cast<void*>(&runtime_identity);
  Dl_info found{};
  return dladdr(function, &found) != 0 && found.dli_saddr == function;
}

}  // namespace weft::internal
