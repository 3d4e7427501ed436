// acts TABLE RESPONSE: what cogtables/acts.hpp promises of one hit. It aborts at the first failure.
#undef NDEBUG
#include <cogtables/acts.hpp>

#include <Acts/EventData/VectorMultiTrajectory.hpp>
#include <Acts/Surfaces/CylinderSurface.hpp>
#include <Acts/Surfaces/DiscSurface.hpp>
#include <Acts/Surfaces/PlaneSurface.hpp>

#include <cassert>
#include <thread>

using cogtables::Cluster;

static thread_local size_t allocations = 0;
void *operator new(size_t size) { return allocations++, malloc(size); }
[[gnu::noinline]] void operator delete(void *memory) noexcept { free(memory); }
[[gnu::noinline]] void operator delete(void *memory, size_t) noexcept { free(memory); }

const auto GEOMETRY = Acts::GeometryContext::dangerouslyDefaultConstruct();
const Acts::Transform3 TURNED(Acts::Translation3(1, 2, 3) *
                              Acts::AngleAxis3(0.7, Acts::Vector3(1, 2, 2) / 3));
const auto PLANE = Acts::Surface::makeShared<Acts::PlaneSurface>(TURNED);
const double READINGS[] = {2, 30, 100, 6}, SIGMAS[] = {4, 4.5, 4, 5}, NO_SIGMAS[] = {0, 0, 0, 0};
const Cluster GOOD = {{READINGS, SIGMAS, 4, 0, 0}, 0.42, 0.05, 0};

bool near(double a, double b, double tolerance = 1e-9) { return std::abs(a - b) < tolerance; }

// A track through the local point (0.5, 0.5), with this slope along one coordinate.
Acts::BoundVector track_on(const Acts::RegularSurface &surface, int across, double slope) {
    Acts::Vector2 local(0.5, 0.5);
    auto step = [&](int along) -> Acts::Vector3 {
        Acts::Vector2 small = 1e-5 * Acts::Vector2::Unit(along);
        return (surface.localToGlobal(GEOMETRY, local + small) -
                surface.localToGlobal(GEOMETRY, local - small))
            .normalized();
    };
    Acts::Vector3 d = surface.normal(GEOMETRY, local) + slope * step(across) + step(1 - across) / 2;
    Acts::BoundVector track;
    track << local, std::atan2(d.y(), d.x()), std::acos(d.z() / d.norm()), 1, 0;
    return track;
}

void the_slope_is_across_the_strips_of_any_surface() {
    auto cylinder = Acts::Surface::makeShared<Acts::CylinderSurface>(TURNED, 30., 100.);
    auto disc = Acts::Surface::makeShared<Acts::DiscSurface>(TURNED, 0.1, 100.);
    const Acts::RegularSurface *surfaces[] = {PLANE.get(), cylinder.get(), disc.get()};
    for (const Acts::RegularSurface *surface : surfaces)
        for (auto across : {Acts::eBoundLoc0, Acts::eBoundLoc1})
            for (double sign : {1., -1.}) {
                Cluster cluster = {{}, 0, sign * 0.05, 0, across};
                Acts::BoundVector track = track_on(*surface, across, 0.3), back = track;
                back[Acts::eBoundPhi] += M_PI, back[Acts::eBoundTheta] = M_PI - track[3];
                for (const Acts::BoundVector &each : {track, back})
                    assert(near(slope_across(GEOMETRY, *surface, each, cluster), sign * 0.3, 1e-6));
            }
}

Cluster cluster_of(const Acts::SourceLink &link) { return *link.get<const Cluster *>(); }
using Calibrator = cogtables::Calibrator<decltype(&cluster_of)>;

// The measurement for a prediction of 0.5 ± 0.01, with the slope 0.1.
cog_measurement calibrated(const Calibrator &calibrator, const Cluster &cluster) {
    Acts::VectorMultiTrajectory trajectory;
    auto state = trajectory.makeTrackState();
    state.setReferenceSurface(PLANE);
    state.predicted() = track_on(*PLANE, cluster.across, 0.1);
    state.predictedCovariance() = Acts::BoundMatrix::Identity();
    state.predictedCovariance()(cluster.across, cluster.across) = 1e-4;
    state.allocateCalibrated(1); // the trajectory's own storage

    size_t before = allocations;
    calibrator.calibrate(GEOMETRY, {}, Acts::SourceLink(&cluster), state);
    assert(allocations == before && before > 0);
    assert(state.projectorSubspaceIndices()[0] == cluster.across);
    assert(state.getUncalibratedSourceLink().get<const Cluster *>() == &cluster);
    return {state.calibrated<1>()[0], state.calibratedCovariance<1>()(0, 0), 0};
}

void it_gives_the_step_in_local_coordinates(const Calibrator &calibrator, cog_calibrator with) {
    for (Cluster cluster : {GOOD, Cluster{GOOD.strips, 0.58, -0.05, 0, Acts::eBoundLoc1}}) {
        cog_measurement step, found = calibrated(calibrator, cluster);
        double slope = std::copysign(0.1, cluster.pitch);
        assert(cog_measure_strips(&with, &cluster.strips, slope, 1.6, 0.04, &step) == COG_HIT_OK);
        assert(near(found.position, cluster.first + cluster.pitch * step.position, 1e-6));
        assert(near(found.variance / step.variance, 0.0025, 1e-6));
    }
    assert(calibrator.fallbacks() == 0);
}

void threads_share_it_and_count_their_fallbacks(const Calibrator &calibrator) {
    static const double EVEN[] = {50, NAN, 50, -3}, EMPTY[] = {-1, 0, NAN, -3};
    double usual = calibrated(calibrator, GOOD).position;
    auto work = [&] {
        for (int i = 0; i < 500; i++) {
            assert(calibrated(calibrator, GOOD).position == usual);
            auto m = calibrated(calibrator, {{EVEN, NO_SIGMAS, 4, 0, 0}, 10, 2, 0});
            assert(near(m.position, 12) && near(m.variance, 4 * (1 + 1.0 / 12)));
            m = calibrated(calibrator, {{EMPTY, SIGMAS, 4, 0, 0}, 10, 2, 0});
            assert(near(m.position, 13) && near(m.variance, 64.0 / 12));
        }
    };
    {
        std::jthread one(work), two(work), three(work);
    }
    assert(calibrator.fallbacks() == 3000);
}

void a_wrong_setup_throws(const Calibrator &calibrator) {
    Cluster wrong[] = {GOOD, GOOD, GOOD, GOOD};
    wrong[0].layer = -1, wrong[1].pitch = 0, wrong[2].first = NAN, wrong[3].strips.count = 0;
    for (const Cluster &cluster : wrong) try {
            calibrated(calibrator, cluster);
            assert(false);
        } catch (const std::invalid_argument &) {
        }
}

int main(int, char **argv) {
    cog_file *table = cog_open(argv[1], nullptr);
    cog_response *response = cog_open_response(argv[2], nullptr);
    Calibrator calibrator(table, response, cluster_of);
    the_slope_is_across_the_strips_of_any_surface();
    it_gives_the_step_in_local_coordinates(calibrator, {table, response, 0, COG_XG2, 0});
    threads_share_it_and_count_their_fallbacks(calibrator);
    a_wrong_setup_throws(calibrator);
    cog_close_response(response);
    cog_close(table);
}
