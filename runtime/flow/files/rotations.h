// The files that a log may have been rotated to, by their names.
#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "runtime/flow/toolbox/disk.h"

namespace weft::connectors {

// What shows that a file is the same one, and unchanged, without opening it.
struct Stamp {
  // Nothing unless that is an ordinary file.
  static std::optional<Stamp> of(const std::string& path);
  static Stamp of(const DiskFile& file);

  bool operator==(const Stamp& other) const {
    return inode == other.inode && size == other.size && made == other.made &&
           modified == other.modified;
  }
  // Inodes are used again, and not every file system knows when a file was made.
  bool is_same_file(const Stamp& other) const {
    return inode == other.inode && (made == other.made || made == 0 || other.made == 0);
  }

  template <typename A>
  void serialize(A& archive) {
    archive(inode, size, made, modified);
  }

  std::uint64_t inode = 0;
  std::uint64_t size = 0;
  std::int64_t made = 0;  // In nanoseconds.
  std::int64_t modified = 0;
  std::int64_t touched = 0;  // In any way, even by a rename. It is neither compared nor saved.
};

// What a rotation has added to a log's name.
struct Tag {
  enum class Kind : std::uint8_t { kNone, kNumber, kDate, kOther };

  // `name` is without any ending such as ".gz". Its kind is none if it is not named for `log`.
  static Tag of(const std::string& name, const std::string& log);

  // Whether another log would hardly have such a name. It might be "app-2.log" or "app.log-8080".
  bool is_telling() const { return kind == Kind::kDate || shape == "after.N"; }

  Kind kind = Kind::kNone;
  std::string shape = {};  // The same for all the rotations of one log.
  std::vector<std::uint64_t> numbers = {};
};

struct Listed {
  std::string path;
  std::string stem;  // The path, without any ending such as ".gz".
  Stamp stamp;
  Tag tag = {};
};

struct Listing {
  // Whether they have the same files by the same names. A log may have grown.
  bool is_like(const Listing& other) const;

  std::optional<Listed> live;  // What the log's path names, with links followed.
  // Oldest first, by their names, if "log.2" is older than "log.1". A late writer changes a time.
  std::vector<Listed> others;
  std::vector<Listed> oddly_named;  // They only begin as the log's name does.
};

// Those beside the log or beside the target of its link, and any of `known` that are still there.
Listing list_rotations(const std::string& log, std::span<const std::string> known);

// Every file of the folder that the path is in.
std::vector<Listed> list_beside(const std::string& path);

// Without any ending such as ".gz".
std::string without_packing(std::filesystem::path path);

// The path of a file beside the log that has that stamp, whatever its name.
std::optional<std::string> find_beside(const std::string& log, const Stamp& stamp);

}  // namespace weft::connectors
