// Read a CSV file that has a row for each strip. The rows of a track stand together, and those of
// a cluster in the order of their strips.
#pragma once

#include <algorithm>
#include <charconv>
#include <cmath>
#include <fstream>
#include <map>
#include <set>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

struct Hit {
    std::string layer;
    double z, strip, pitch; // `strip` is the number of the first
    double threshold, saturation;
    std::vector<double> readings, sigmas;
};

struct Particle {
    std::string label;
    std::vector<Hit> hits;
};

inline double to_number(const std::string &text) {
    double value;
    auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
    if (error == std::errc() && end == text.data() + text.size()) return value;
    throw std::runtime_error("'" + text + "' is not a number");
}

inline std::vector<std::string> cells_of(const std::string &line) {
    std::vector<std::string> cells;
    std::istringstream stream(line.substr(0, line.find('\r')) + ',');
    for (std::string cell; std::getline(stream, cell, ',');) cells.push_back(cell);
    return cells;
}

using Row = std::map<std::string, std::string>;

inline void add_strip(std::vector<Hit> &hits, Row &row) {
    auto number = [&](const char *name) {
        double value = to_number(row[name]);
        if (!std::isfinite(value)) throw std::runtime_error(name + std::string(" is not finite"));
        return value;
    };
    double z = number("z"), strip = number("strip");
    if (hits.empty() || hits.back().z != z || hits.back().layer != row["layer"]) {
        if (std::ranges::count(hits, z, &Hit::z))
            throw std::runtime_error(
                "a track has one cluster at each z, whose rows stand together");
        hits.push_back({row["layer"],
                        z,
                        strip,
                        number("pitch"),
                        number("threshold"),
                        number("saturation"),
                        {},
                        {}});
    }
    Hit &hit = hits.back();
    double place = strip - hit.strip;
    if (place < static_cast<double>(hit.readings.size()) || place >= 64)
        throw std::runtime_error("the strips of a cluster must rise, and span at most 64");
    // A strip without a row was below the threshold, if there is one.
    size_t count = static_cast<size_t>(place) + 1;
    hit.readings.resize(count, hit.threshold > 0 ? 0 : NAN);
    hit.readings.back() = row["reading"].empty() ? NAN : to_number(row["reading"]);
    hit.sigmas.resize(count, to_number(row["sigma"]));
}

inline std::vector<Particle> read_particles(const std::string &path) {
    std::ifstream file(path);
    std::string line;
    if (!std::getline(file, line)) throw std::runtime_error("cannot read " + path);
    std::vector<std::string> names = cells_of(line);
    std::set<std::string> given(names.begin(), names.end());
    given.insert({"threshold", "saturation"});
    if (given != std::set<std::string>{"track", "layer", "z", "strip", "reading", "sigma", "pitch",
                                       "threshold", "saturation"})
        throw std::runtime_error(path + " needs the columns track, layer, z, strip, reading, sigma "
                                        "and pitch, and may only add threshold and saturation");

    std::vector<Particle> particles;
    std::set<std::string> seen;
    Row row = {{"threshold", "0"}, {"saturation", "0"}};
    for (size_t number = 2; std::getline(file, line); number++) try {
            std::vector<std::string> cells = cells_of(line);
            if (cells.size() != names.size())
                throw std::runtime_error("it does not fit the header");
            for (size_t i = 0; i < cells.size(); i++) row[names[i]] = cells[i];
            if (seen.insert(row["track"]).second) particles.push_back({row["track"], {}});
            if (particles.back().label != row["track"])
                throw std::runtime_error("the rows of a track must stand together");
            add_strip(particles.back().hits, row);
        } catch (const std::runtime_error &error) {
            throw std::runtime_error(path + ", line " + std::to_string(number) + ": " +
                                     error.what());
        }
    if (particles.empty()) throw std::runtime_error(path + " has no hits");
    return particles;
}
