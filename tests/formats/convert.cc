// convert KIND FILE: prints the records of one of the outside files as JSON lines, for outside.py.
#include <iostream>

#include "weft/formats/formats.h"

namespace {

namespace flow = weft::flow;
using Text = std::optional<std::string>;

struct Airport {
  static constexpr auto fields() {
    return flow::fields("iata", &Airport::iata, "name", &Airport::name, "city", &Airport::city,
                        "latitude", &Airport::latitude, "longitude", &Airport::longitude);
  }
  std::string iata, name, city;
  double latitude = 0, longitude = 0;
};

struct Weather {
  static constexpr auto fields() {
    return flow::fields("date", &Weather::date, "pressure", &Weather::pressure, "temperature",
                        &Weather::temperature, "wind", &Weather::wind);
  }
  std::chrono::sys_seconds date;
  double pressure = 0, temperature = 0, wind = 0;
};

struct Flight {
  static constexpr auto fields() {
    return flow::fields("date", &Flight::date, "delay", &Flight::delay, "origin", &Flight::origin);
  }
  std::chrono::sys_seconds date;
  int delay = 0;
  std::string origin;
};

// The columns of csv-spectrum's files.
struct Spectrum {
  static constexpr auto fields() {
    using It = Spectrum;
    return flow::fields("a", &It::a, "b", &It::b, "c", &It::c, "key", &It::key, "val", &It::val,
                        "first", &It::first, "last", &It::last, "address", &It::address, "city",
                        &It::city, "zip", &It::zip, "Location Coordinates", &It::coordinates);
  }
  Text a, b, c, key, val, first, last, address, city, zip, coordinates;
};

flow::Job job_for(const std::string& kind, const std::string& path) {
  const auto out = flow::write_json("-");
  if (kind == "airports") return flow::read_csv<Airport>(path) | out;
  if (kind == "weather") return flow::read_csv<Weather>(path) | out;
  if (kind == "flights") return flow::read_json<Flight>(path) | out;
  return flow::read_csv<Spectrum>(path) | out;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 3) return 2;
  weft::Pool pool({.threads = 2});
  pool.spawn(job_for(argv[1], argv[2]));
  const absl::Status status = pool.wait();
  if (!status.ok()) std::cerr << status.message() << '\n';
  return status.ok() ? 0 : 1;
}
