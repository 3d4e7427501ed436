// A telescope of silicon planes, and ACTS's Kalman fitter for it. It knows nothing of cogtables.
//
// ACTS's angles are singular along its z, so the beam runs along its x. A plane's first local
// coordinate is then ACTS's y. Lengths are in mm, and momenta in GeV.
#pragma once

#include <Acts/EventData/TrackContainer.hpp>
#include <Acts/EventData/VectorMultiTrajectory.hpp>
#include <Acts/EventData/VectorTrackContainer.hpp>
#include <Acts/TrackFitting/KalmanFitter.hpp>

#include <memory>
#include <optional>
#include <vector>

using Trajectory = Acts::VectorMultiTrajectory;
using Extensions = Acts::KalmanFitterExtensions<Trajectory>;
using Tracks =
    Acts::TrackContainer<Acts::VectorTrackContainer, Trajectory, Acts::detail::ValueHolder>;
using Track = Tracks::TrackProxy;

// A straight line across the strips: intercept + slope·z.
struct Line {
    double intercept, slope;
};

class Telescope {
  public:
    // The planes' z must rise.
    Telescope(const std::vector<double> &z, double thickness, double momentum);
    ~Telescope();

    const Acts::Surface *plane(size_t number) const;

    // One pass of the filter and the smoother, which adds a track to `tracks` unless it fails.
    // `extensions` need a calibrator and a surface accessor.
    std::optional<Track> fit(const std::vector<Acts::SourceLink> &links, Line seed,
                             Extensions extensions, Tracks &tracks) const;

    // The track as it enters the first plane, and the errors of that line.
    std::pair<Line, Line> entering(const Track &track) const;

  private:
    struct Parts; // the fitter's templates are slow to compile, so only one file sees them
    std::unique_ptr<const Parts> parts_;
};
