// formula [--dot]
//
// A circuit for (x + y) / (x - y) + 1, over pairs of integers from standard input. Dividing is a
// partial function, so it has a second output, for the pairs that it cannot take. With --dot it
// prints the circuit for Graphviz instead.
#include <cstdint>
#include <functional>
#include <iostream>
#include <string>
#include <string_view>

#include "weft/weft.h"

namespace {

using weft::In;
using weft::Out;
using weft::Task;
using Number = std::int64_t;  // Wide enough for any sum of the inputs.

Task<> read_pairs(Out<Number> x, Out<Number> y) {
  for (;;) {
    std::int32_t a = 0;
    std::int32_t b = 0;
    if ((std::cin >> std::ws).eof()) co_return;
    if (!(std::cin >> a >> b)) {
      throw std::invalid_argument("the input must be pairs of 32-bit integers");
    }
    co_await x.write(a);
    co_await y.write(b);
  }
}

template <typename Operation>
auto binary(std::string_view name, Operation operation) {
  const auto body = [operation](In<Number> a, In<Number> b, Out<Number> result) -> Task<> {
    for (;;) {
      const Number left = co_await a.read();
      const Number right = co_await b.read();
      co_await result.write(operation(left, right));
    }
  };
  return weft::chip(body).named(name, "a", "b", "result").with_control("(a b result)+");
}

Task<> divide(In<Number> top, In<Number> bottom, Out<Number> quotient, Out<Number> by_zero) {
  for (;;) {
    const Number n = co_await top.read();
    const Number d = co_await bottom.read();
    if (d == 0) {
      co_await by_zero.write(n);
    } else {
      co_await quotient.write(n / d);
    }
  }
}

weft::Circuit formula() {
  namespace chips = weft::chips;
  weft::Circuit c("formula");
  const auto [x, y] = c.add(weft::chip(read_pairs).named("pairs", "x", "y").with_control("(x y)*"));
  const auto [x_in, x0, x1] = c.add(chips::broadcast<Number, 2>());
  const auto [y_in, y0, y1] = c.add(chips::broadcast<Number, 2>());
  const auto [add_a, add_b, sum] = c.add(binary("add", std::plus()));
  const auto [sub_a, sub_b, difference] = c.add(binary("subtract", std::minus()));
  const auto [top, bottom, quotient, by_zero] =
      c.add(weft::chip(divide)
                .named("divide", "top", "bottom", "quotient", "by_zero")
                .with_control("(top bottom (quotient | by_zero))+"));
  const auto [results] =
      c.add(chips::function([](Number q) { return q + 1; }).named("add 1") |
            chips::procedure([](Number r) { std::cout << r << '\n'; }).named("print"));
  const auto [errors] = c.add(chips::procedure([](Number n) {
                                std::cerr << "division of " << n << " by zero\n";
                              }).named("error"));

  c.connect(x, x_in);
  c.connect(y, y_in);
  c.connect(x0, add_a);
  c.connect(x1, sub_a);
  c.connect(y0, add_b);
  c.connect(y1, sub_b);
  c.connect(sum, top);
  c.connect(difference, bottom);
  c.connect(quotient, results);
  c.connect(by_zero, errors);
  return c;
}

}  // namespace

int main(int argc, char** argv) {
  const weft::Circuit circuit = formula();
  if (argc > 1 && std::string_view(argv[1]) == "--dot") {
    std::cout << circuit.to_dot();
    return 0;
  }
  absl::Status status = circuit.check().status;
  if (status.ok()) status = weft::sync_wait(circuit);
  if (!status.ok()) std::cerr << "formula: " << status.message() << '\n';
  return status.ok() ? 0 : 1;
}
