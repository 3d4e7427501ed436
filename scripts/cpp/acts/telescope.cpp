#include "telescope.hpp"

#include <Acts/Material/HomogeneousSurfaceMaterial.hpp>
#include <Acts/Propagator/DirectNavigator.hpp>
#include <Acts/Propagator/Propagator.hpp>
#include <Acts/Propagator/StraightLineStepper.hpp>
#include <Acts/Surfaces/PlaneSurface.hpp>
#include <Acts/TrackFitting/GainMatrixSmoother.hpp>
#include <Acts/TrackFitting/GainMatrixUpdater.hpp>

#include <numbers>

using namespace Acts::UnitLiterals;
using Propagator = Acts::Propagator<Acts::StraightLineStepper, Acts::DirectNavigator>;

static std::shared_ptr<Acts::Surface> plane_at(double z) {
    Acts::Transform3 place = Acts::Transform3::Identity();
    place.linear() << Acts::Vector3::UnitY(), Acts::Vector3::UnitZ(), Acts::Vector3::UnitX();
    place.translation().x() = z;
    return Acts::Surface::makeShared<Acts::PlaneSurface>(place);
}

struct Telescope::Parts {
    Parts(const std::vector<double> &zs, double thickness, double p)
        : first_z(zs.at(0)), momentum(p), start(plane_at(first_z - 1_mm)) {
        auto silicon = Acts::Material::fromMassDensity(93.7f, 465.2f, 28.0855f, 14.f,
                                                       static_cast<float>(2.329_g / 1_cm3));
        auto material = std::make_shared<Acts::HomogeneousSurfaceMaterial>(
            Acts::MaterialSlab(silicon, static_cast<float>(thickness)));
        for (double z : zs) {
            planes.push_back(plane_at(z));
            planes.back()->assignSurfaceMaterial(material);
            sequence.push_back(planes.back().get());
        }
    }

    double first_z, momentum;
    std::shared_ptr<Acts::Surface> start;
    std::vector<std::shared_ptr<Acts::Surface>> planes;
    std::vector<const Acts::Surface *> sequence;

    Acts::GeometryContext geometry = Acts::GeometryContext::dangerouslyDefaultConstruct();
    Acts::MagneticFieldContext field;
    Acts::CalibrationContext calibration;
    Acts::GainMatrixUpdater updater;
    Acts::GainMatrixSmoother smoother;
    Acts::KalmanFitter<Propagator, Trajectory> fitter{
        Propagator(Acts::StraightLineStepper(), Acts::DirectNavigator())};
};

Telescope::Telescope(const std::vector<double> &z, double thickness, double momentum)
    : parts_(std::make_unique<Parts>(z, thickness, momentum)) {}

Telescope::~Telescope() = default;

const Acts::Surface *Telescope::plane(size_t number) const { return parts_->sequence.at(number); }

std::optional<Track> Telescope::fit(const std::vector<Acts::SourceLink> &links, Line seed,
                                    Extensions extensions, Tracks &tracks) const {
    const Parts &p = *parts_;
    extensions.updater.connect<&Acts::GainMatrixUpdater::operator()<Trajectory>>(&p.updater);
    extensions.smoother.connect<&Acts::GainMatrixSmoother::operator()<Trajectory>>(&p.smoother);
    Acts::KalmanFitterOptions<Trajectory> options(p.geometry, p.field, p.calibration, extensions,
                                                  {p.geometry, p.field});

    // The seed was made from these same hits, so its errors are far larger than theirs.
    Acts::BoundVector start, errors;
    start << seed.intercept + seed.slope * (p.first_z - 1_mm), 0, std::atan(seed.slope),
        std::numbers::pi / 2, 1 / p.momentum, 0;
    errors << 1_mm, 1_mm, 30_mrad, 30_mrad, 0.01 / p.momentum, 1_ns;
    Acts::BoundTrackParameters parameters(p.start, start, errors.cwiseAbs2().asDiagonal(),
                                          Acts::ParticleHypothesis::pion());

    auto track = p.fitter.fit(links.begin(), links.end(), parameters, options, p.sequence, tracks);
    return track.ok() ? std::optional(*track) : std::nullopt;
}

std::pair<Line, Line> Telescope::entering(const Track &track) const {
    auto state = track.outermostTrackState();
    for (auto earlier : track.trackStatesReversed()) state = earlier;
    constexpr auto X = Acts::eBoundLoc0, PHI = Acts::eBoundPhi;
    double z = parts_->first_z, slope = std::tan(state.smoothed()[PHI]), by_phi = 1 + slope * slope;
    auto c = state.smoothedCovariance();
    double xt = by_phi * c(X, PHI), tt = by_phi * by_phi * c(PHI, PHI);
    return {{state.smoothed()[X] - slope * z, slope},
            {std::sqrt(c(X, X) - 2 * z * xt + z * z * tt), std::sqrt(tt)}};
}
