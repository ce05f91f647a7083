load("//tests:tests.bzl", "python_test")

python_test(
    name = "mistakes_test",
    data = ["//:headers"],
    tags = ["uninstrumented"],
)
