// An ordinary Kalman filter with scattering, on COG positions and on cog_measure's.
//
//     kalman TABLE RESPONSE [TRACKS [SIGMA [HITS.csv]]]
//
// It simulates 5 GeV particles in six layers with this response, and prints both resolutions.
// Lengths across the beam are in pitches of 50 µm, and z is in mm.
#include <cogtables/cogtables.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdio>
#include <fstream>
#include <random>
#include <vector>

constexpr size_t LAYERS = 6;
constexpr std::array<double, LAYERS> Z = {0, 30, 60, 120, 150, 180};
constexpr double KINK = 1.2e-4 / 0.05; // Highland's formula for 300 µm of silicon
constexpr double VAGUE = 1e4;          // the variance of a filter that has seen no hit

struct Hit {
    double strip;
    cog_readings readings;
};

struct Track {
    double position, slope; // the truth, at the first layer
    std::array<Hit, LAYERS> hits;
};

// The position x and slope t of a track at a layer, with their covariance.
struct State {
    double x = 0, t = 0, xx = VAGUE, xt = 0, tt = VAGUE;

    void move(double dz) {
        x += t * dz;
        xx += dz * (2 * xt + dz * tt);
        xt += dz * tt;
    }
    void scatter() { tt += KINK * KINK; }
    void update(double position, double variance) {
        double gain_x = xx / (xx + variance), gain_t = xt / (xx + variance), miss = position - x;
        *this = {x + gain_x * miss, t + gain_t * miss, xx - gain_x * xx, xt - gain_x * xt,
                 tt - gain_t * xt};
    }
    // With an independent estimate of the same state, taken as two independent measurements.
    State with(const State &other) const {
        State both = *this;
        both.update(other.x, other.xx);
        double lean = other.xt / other.xx; // t - lean * x is independent of x in `other`
        double miss = other.t - lean * other.x - (both.t - lean * both.x);
        double with_x = both.xt - lean * both.xx, with_t = both.tt - lean * both.xt;
        double spread = with_t - lean * with_x + other.tt - lean * other.xt;
        return {both.x + with_x / spread * miss, both.t + with_t / spread * miss,
                both.xx - with_x * with_x / spread, both.xt - with_x * with_t / spread,
                both.tt - with_t * with_t / spread};
    }
};

// One pass forward and one back. `measure` turns a hit and a prediction into a measurement.
template <class Measure> State fit(const Track &track, Measure measure) {
    std::array<State, LAYERS> ahead;
    State state;
    for (size_t i = 0; i < LAYERS; i++) {
        if (i > 0) state.move(Z[i] - Z[i - 1]);
        ahead[i] = state;
        cog_measurement m = measure(track.hits[i], state);
        state.update(m.position, m.variance);
        state.scatter();
    }
    state = State();
    for (size_t i = LAYERS; i--;) {
        state.scatter();
        cog_measurement m = measure(track.hits[i], state.with(ahead[i]));
        state.update(m.position, m.variance);
        if (i > 0) state.move(Z[i - 1] - Z[i]);
    }
    return state;
}

// All that the filter needs from cogtables.
cog_measurement calibrated(const cog_calibrator &calibrator, const Hit &hit, const State &state) {
    cog_measurement m;
    if (cog_measure(&calibrator, &hit.readings, state.x - hit.strip, state.xx, &m) != COG_HIT_OK)
        return {state.x, 1e12, 1}; // a bad hit counts for nothing
    m.position += hit.strip;
    return m;
}

double centre_of_gravity(const Hit &hit) {
    const cog_readings &r = hit.readings;
    if (r.right > r.left) return hit.strip + r.right / (r.right + r.center);
    return hit.strip - r.left / (r.left + r.center);
}

Hit read_out(const cog_response *response, double position, double sigma, std::mt19937_64 &random) {
    std::normal_distribution<double> normal;
    double charge = 140 - 28 * std::log(std::abs(normal(random))); // Moyal's distribution
    double nearest = std::round(position), shares[3];
    cog_response_at(response, 0, position - nearest, shares);
    std::array<double, 5> strips = {0, shares[2], shares[1], shares[0], 0};
    for (double &reading : strips) reading = charge * reading + sigma * normal(random);
    auto seed = std::max_element(strips.begin() + 1, strips.end() - 1);
    return {nearest + static_cast<double>(seed - strips.begin() - 2),
            {seed[1], seed[0], seed[-1], sigma, sigma, sigma, 0}};
}

// Half the interval that holds 68% of the errors.
double half_width(std::vector<double> sizes) {
    std::sort(sizes.begin(), sizes.end());
    return sizes[sizes.size() * 6827 / 10000];
}

template <class Measure>
void report(const char *name, const std::vector<Track> &tracks, Measure measure) {
    std::vector<double> positions, slopes;
    for (const Track &track : tracks) {
        State state = fit(track, measure);
        positions.push_back(std::abs(state.x - track.position));
        slopes.push_back(std::abs(state.t - track.slope));
    }
    std::printf("%-12s position %.3f um, slope %.1f urad\n", name, 50 * half_width(positions),
                5e4 * half_width(slopes));
}

void save(const char *path, const std::vector<Track> &tracks) {
    std::ofstream file(path);
    file.precision(10);
    file << "track,z,strip,left,center,right,sigma,scattering,true_position,true_slope\n";
    for (size_t k = 0; k < tracks.size(); k++)
        for (size_t i = 0; i < LAYERS; i++) {
            const auto &[strip, r] = tracks[k].hits[i];
            file << k << ',' << Z[i] << ',' << strip << ',' << r.left << ',' << r.center << ','
                 << r.right << ',' << r.sigma_center << ',' << KINK << ',' << tracks[k].position
                 << ',' << tracks[k].slope << '\n';
        }
}

int main(int argc, char **argv) {
    int count = argc > 3 ? std::atoi(argv[3]) : 20000;
    double sigma = argc > 4 ? std::atof(argv[4]) : 6.5;
    if (argc < 3 || count < 1 || !(sigma > 0)) {
        std::fputs("usage: kalman TABLE RESPONSE [TRACKS [SIGMA [HITS.csv]]]\n", stderr);
        return 2;
    }
    cog_error error;
    cog_file *table = cog_open(argv[1], &error);
    cog_response *response = table ? cog_open_response(argv[2], &error) : nullptr;
    if (!response) {
        std::fprintf(stderr, "%s\n", error.message);
        cog_close(table);
        return 1;
    }

    std::mt19937_64 random(1);
    std::uniform_real_distribution<double> uniform(-5, 5);
    std::normal_distribution<double> kink(0, KINK);
    std::vector<Track> tracks(static_cast<size_t>(count));
    double cog_variance = 0; // the best that a filter on COG positions can be told
    for (Track &track : tracks) {
        double x = track.position = uniform(random), t = track.slope = uniform(random) / 90;
        for (size_t i = 0; i < LAYERS; i++) {
            if (i > 0) x += t * (Z[i] - Z[i - 1]);
            track.hits[i] = read_out(response, x, sigma, random);
            cog_variance += std::pow(centre_of_gravity(track.hits[i]) - x, 2) / LAYERS / count;
            t += kink(random);
        }
    }

    cog_calibrator calibrator = {table, response, 0, COG_XG2, 0.01};
    report("COG", tracks, [&](const Hit &hit, const State &) {
        return cog_measurement{centre_of_gravity(hit), cog_variance, 0};
    });
    report("cog_measure", tracks,
           [&](const Hit &hit, const State &state) { return calibrated(calibrator, hit, state); });
    if (argc > 5) save(argv[5], tracks);
    cog_close_response(response);
    cog_close(table);
}
