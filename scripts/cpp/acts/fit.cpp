// ACTS's Kalman fitter on strip clusters from a file, with and without the calibrator of cogtables.
//
//     fit TABLE RESPONSE HITS.csv TRACKS.csv [MOMENTUM [THICKNESS [ERROR]]]
//
// The particles are pions of 5 GeV, and the planes 0.3 mm of silicon, unless you say otherwise.
// Without the calibrator a hit is its centre of gravity, with a fixed ERROR in pitches: 1/√12.
// It writes each track once for each way of fitting, and prints the time of a pass.
#include <cogtables/acts.hpp>

#include "hits.hpp"
#include "telescope.hpp"

#include <cstdio>
#include <ctime>
#include <span>

// What a source link points to.
struct Measurement {
    const Acts::Surface *surface;
    cogtables::Cluster cluster;
    double centre, variance; // of gravity, and the fixed one
};

struct Candidate {
    std::string label;
    std::vector<Measurement> measurements;
    std::vector<Acts::SourceLink> links;
    Line seed;
};

const Measurement &measurement(const Acts::SourceLink &link) {
    return *link.get<const Measurement *>();
}
const Acts::Surface *surface_of(const Acts::SourceLink &link) { return measurement(link).surface; }
cogtables::Cluster cluster_of(const Acts::SourceLink &link) { return measurement(link).cluster; }

void with_fixed_error(const Acts::GeometryContext &, const Acts::CalibrationContext &,
                      const Acts::SourceLink &link, Trajectory::TrackStateProxy state) {
    const Measurement &m = measurement(link);
    state.allocateCalibrated(Acts::Vector<1>(m.centre), Acts::SquareMatrix<1>(m.variance));
    state.setProjectorSubspaceIndices(std::array{Acts::eBoundLoc0});
    state.setUncalibratedSourceLink(Acts::SourceLink(link));
}

enum Way { FIXED, FIRST, SECOND };
constexpr std::array NAMES = {"fixed", "first", "second"};

// One pass over a candidate. All that the fitter needs of cogtables is here.
template <class Calibrator>
std::optional<Track> pass(Way way, const Telescope &telescope, const Calibrator &calibrator,
                          const Candidate &c, std::optional<Track> earlier, Tracks &tracks) {
    Extensions extensions;
    extensions.surfaceAccessor.connect<&surface_of>();
    if (way == FIXED) extensions.calibrator.connect<&with_fixed_error>();
    if (way == FIRST) calibrator.connect(extensions);
    if (way != SECOND) return telescope.fit(c.links, c.seed, extensions, tracks);
    if (!earlier) return std::nullopt;
    auto refit = calibrator.refit(*earlier);
    refit.connect(extensions);
    return telescope.fit(c.links, c.seed, extensions, tracks);
}

Candidate prepare(const Particle &particle, const Telescope &telescope,
                  const std::vector<double> &z, const cog_response *response, double error) {
    Candidate c = {particle.label, {}, {}, {}};
    std::map<double, double> centres;
    for (const Hit &hit : particle.hits) {
        cog_strips strips = {hit.readings.data(), hit.sigmas.data(), hit.readings.size(),
                             hit.threshold, hit.saturation};
        int layer = cog_response_layer(response, hit.layer.c_str());
        if (layer < 0) throw std::runtime_error("the response has no layer '" + hit.layer + "'");
        centres[hit.z] = hit.pitch * (hit.strip + cogtables::centre_of_gravity(strips).position);
        c.measurements.push_back({telescope.plane(std::ranges::find(z, hit.z) - z.begin()),
                                  {strips, hit.pitch * hit.strip, hit.pitch, layer},
                                  centres[hit.z],
                                  std::pow(error * hit.pitch, 2)});
    }
    if (centres.size() < 2) return c; // without links, it is not fitted
    for (const Measurement &m : c.measurements) c.links.emplace_back(&m);
    auto [z0, x0] = *centres.begin();
    auto [z1, x1] = *centres.rbegin();
    c.seed.slope = (x1 - x0) / (z1 - z0);
    c.seed.intercept = x0 - c.seed.slope * z0;
    return c;
}

void write(std::ostream &file, const Telescope &telescope, const Candidate &c, Way way,
           const std::optional<Track> &track) {
    auto [line, error] =
        track ? telescope.entering(*track) : std::pair(Line{NAN, NAN}, Line{NAN, NAN});
    file << c.label << ',' << NAMES[way] << ',' << line.intercept << ',' << line.slope << ','
         << error.intercept << ',' << error.slope << '\n';
}

// The ways take turns on an event's worth of tracks, so that a busy machine slows them alike.
template <class Calibrator>
void fit_all(const Telescope &telescope, const Calibrator &calibrator,
             std::span<const Candidate> candidates, std::ostream &file) {
    constexpr size_t EVENT = 100;
    Tracks tracks{Acts::VectorTrackContainer(), Trajectory()};
    std::array<double, NAMES.size()> seconds = {};
    for (size_t start = 0; start < candidates.size(); start += EVENT) {
        auto event = candidates.subspan(start, std::min(EVENT, candidates.size() - start));
        std::vector<std::optional<Track>> fitted(event.size());
        tracks.clear();
        for (Way way : {FIXED, FIRST, SECOND}) {
            std::clock_t began = std::clock();
            for (size_t i = 0; i < event.size(); i++)
                fitted[i] = pass(way, telescope, calibrator, event[i], fitted[i], tracks);
            seconds[way] += static_cast<double>(std::clock() - began) / CLOCKS_PER_SEC;
            for (size_t i = 0; i < event.size(); i++)
                write(file, telescope, event[i], way, fitted[i]);
        }
    }
    for (Way way : {FIXED, FIRST, SECOND})
        std::printf("%s %.2f us a track\n", NAMES[way],
                    1e6 * seconds[way] / static_cast<double>(candidates.size()));
    std::printf("fallbacks %zu\n", calibrator.fallbacks());
}

void run(const std::vector<std::string> &args) {
    auto option = [&](size_t place, double usual) {
        double value = place < args.size() ? to_number(args[place]) : usual;
        if (!(value > 0 && std::isfinite(value)))
            throw std::runtime_error(args[place] + " must be positive");
        return value;
    };
    double momentum = option(4, 5), thickness = option(5, 0.3),
           error = option(6, std::sqrt(1.0 / 12));

    cog_error why;
    std::shared_ptr<cog_file> table(cog_open(args[0].c_str(), &why), cog_close);
    if (!table) throw std::runtime_error(why.message);
    std::shared_ptr<cog_response> response(cog_open_response(args[1].c_str(), &why),
                                           cog_close_response);
    if (!response) throw std::runtime_error(why.message);
    cogtables::Calibrator calibrator(table.get(), response.get(), cluster_of);

    std::vector<Particle> particles = read_particles(args[2]);
    std::set<double> planes;
    for (const Particle &particle : particles)
        for (const Hit &hit : particle.hits) planes.insert(hit.z);
    std::vector<double> z(planes.begin(), planes.end());
    Telescope telescope(z, thickness, momentum);
    std::vector<Candidate> candidates;
    for (const Particle &particle : particles)
        candidates.push_back(prepare(particle, telescope, z, response.get(), error));

    std::ofstream file(args[3]);
    file.precision(12);
    file << "track,fit,intercept,slope,intercept_error,slope_error\n";
    fit_all(telescope, calibrator, candidates, file);
    if (!file.flush()) throw std::runtime_error("cannot write " + args[3]);
}

int main(int argc, char **argv) try {
    if (argc < 5 || argc > 8) {
        std::fputs("usage: fit TABLE RESPONSE HITS.csv TRACKS.csv [MOMENTUM [THICKNESS [ERROR]]]\n",
                   stderr);
        return 2;
    }
    run({argv + 1, argv + argc});
} catch (const std::exception &error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}
