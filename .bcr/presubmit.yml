matrix:
  platform: [ubuntu2404]
  bazel: [7.x, 8.x, 9.x]
tasks:
  verify_targets:
    name: Build Weft as a dependency
    platform: ${{ platform }}
    bazel: ${{ bazel }}
    build_flags: ["--cxxopt=-std=c++20"]
    build_targets:
      - "@weft//:weft"
      - "@weft//:flow"
      - "@weft//:text"
