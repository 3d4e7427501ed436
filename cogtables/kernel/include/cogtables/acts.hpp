// A calibrator of strip clusters for Acts::KalmanFitter, in C++20. docs/cpp.md is the manual.
//
// It takes no lock and no memory for a hit, so the fits of all threads may share one. No other
// header of cogtables needs ACTS.
#ifndef COGTABLES_ACTS_HPP
#define COGTABLES_ACTS_HPP

#include "cogtables.h"

#include <Acts/Definitions/TrackParametrization.hpp>
#include <Acts/EventData/SourceLink.hpp>
#include <Acts/Geometry/GeometryContext.hpp>
#include <Acts/Surfaces/Surface.hpp>
#include <Acts/Utilities/CalibrationContext.hpp>
#include <Acts/Utilities/UnitVectors.hpp>

#include <boost/container/small_vector.hpp>

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <stdexcept>
#include <utility>

namespace cogtables {

// A cluster on its surface. It owns nothing.
struct Cluster {
    cog_strips strips;
    double first; // the local coordinate of the first strip's centre
    double pitch; // negative if that coordinate falls as the strips' numbers rise
    int layer;    // from cog_response_layer
    Acts::BoundIndices across = Acts::eBoundLoc0; // which coordinate the strips measure
};

// The mean and the variance of a cluster's charge, in pitches from its first strip. The particle
// passed somewhere within that charge, so the variance holds whatever the angle and the sensor.
inline cog_measurement centre_of_gravity(const cog_strips &strips) {
    double charge = 0, moment = 0, square = 0, count = static_cast<double>(strips.count);
    for (size_t i = 0; i < strips.count; i++) {
        double y = strips.readings[i], x = static_cast<double>(i);
        if (y > 0) charge += y, moment += y * x, square += y * x * x;
    }
    double mean = moment / charge, variance = square / charge - mean * mean + 1.0 / 12;
    if (std::isfinite(variance)) return {mean, variance, 0};
    return {(count - 1) / 2, count * count / 12, 0};
}

// The tangent of a track's angle to the surface's normal, toward the cluster's higher strips.
inline double slope_across(const Acts::GeometryContext &geometry, const Acts::Surface &surface,
                           const Acts::BoundVector &track, const Cluster &cluster) {
    Acts::Vector3 along =
        Acts::makeDirectionFromPhiTheta(track[Acts::eBoundPhi], track[Acts::eBoundTheta]);
    Acts::Vector3 point = surface.localToGlobal(geometry, track.head<2>(), along);
    Acts::Vector3 gradient =
        surface.localCartesianToBoundLocalDerivative(geometry, point).row(cluster.across);
    Acts::Vector3 rising =
        surface.localToGlobalTransform(geometry).linear() * gradient.normalized();
    double slope = along.dot(rising) / along.dot(surface.normal(geometry, point, along));
    return cluster.pitch > 0 ? slope : -slope;
}

namespace detail {

// What is known of a track where it meets a cluster, apart from that cluster.
struct Prediction {
    Acts::BoundVector track;
    double variance;   // of the coordinate that the strips measure
    bool may_overrule; // whether it is safe to set aside a hit that disagrees
};

// The filter's own prediction rests on its first few hits. If one of those is an outlier, all good
// hits after it disagree.
template <class State> Prediction from_earlier_hits(const State &state, Acts::BoundIndices across) {
    return {state.predicted(), state.predictedCovariance()(across, across), false};
}

// A fitted track's state, with its own one-dimensional measurement taken out again.
struct Unbiased {
    const Acts::Surface *surface;
    Acts::BoundVector track; // as fitted, but for the measured coordinate: the other hits give that
    double variance;         // of that coordinate
    double pull;             // of the measurement against it
    double weight;           // the share that the measurement had in the fitted coordinate

    template <class State>
    explicit Unbiased(const State &state) : surface(&state.referenceSurface()) {
        if (!state.hasSmoothed())
            throw std::invalid_argument("cogtables: a further pass needs a smoothed track, which "
                                        "reverse filtering does not give");
        auto across = state.projectorSubspaceIndices()[0];
        track = state.smoothed();
        double &x = track[across], c = state.smoothedCovariance()(across, across);
        double m = state.template calibrated<1>()[0];
        double v = state.template calibratedCovariance<1>()(0, 0);
        weight = state.typeFlags().isOutlier() ? 0 : c / v;
        // If the other hits fix nothing here, what is left of their share is rounding.
        bool alone = weight > 1 - 1e-9;
        if (!alone) x = (x - weight * m) / (1 - weight);
        variance = alone ? INFINITY : c / (1 - weight);
        pull = std::abs(m - x) / std::sqrt(v + variance);
    }
};

} // namespace detail

template <class Calibrator> class Refit;

// `Find` gives the Cluster of an Acts::SourceLink. The table and the response must outlive this,
// and this must outlive the fits. `outliers` and `estimator` are as in cog_calibrator.
template <class Find> class Calibrator {
  public:
    Calibrator(const cog_file *table, const cog_response *response, Find find,
               double outliers = 0.01, cog_estimator estimator = COG_XG2)
        : with_{table, response, 0, estimator, outliers}, find_(std::move(find)) {}

    // Become the calibrator of an Acts::KalmanFitterExtensions.
    template <class Extensions> void connect(Extensions &extensions) const & {
        using State = typename Extensions::TrackStateProxy;
        extensions.calibrator.template connect<&Calibrator::template calibrate<State>>(this);
    }
    template <class Extensions> void connect(Extensions &) const && = delete;

    // The first pass: each hit is predicted from those before it, and none is set aside.
    template <class State>
    void calibrate(const Acts::GeometryContext &geometry, const Acts::CalibrationContext &,
                   const Acts::SourceLink &link, State state) const {
        Cluster cluster = find(link);
        measure(geometry, link, cluster, detail::from_earlier_hits(state, cluster.across), state);
    }

    // The calibrator for a further pass over the hits of this fitted track.
    template <class Track> Refit<Calibrator> refit(const Track &track) const & {
        return {*this, track};
    }
    template <class Track> void refit(const Track &) const && = delete;

    // How often a hit has fallen back to its centre of gravity, over all passes and threads.
    size_t fallbacks() const { return fallbacks_.load(std::memory_order_relaxed); }

  private:
    friend class Refit<Calibrator>;

    Cluster find(const Acts::SourceLink &link) const {
        Cluster c = find_(link);
        if (!c.strips.count || !c.strips.readings || !c.strips.sigmas || !std::isfinite(c.first) ||
            !std::isnormal(c.pitch) || c.across > Acts::eBoundLoc1)
            throw std::invalid_argument("cogtables: a cluster needs at least one strip, a finite "
                                        "position and pitch, and a local coordinate");
        return c;
    }

    template <class State>
    void measure(const Acts::GeometryContext &geometry, const Acts::SourceLink &link,
                 const Cluster &cluster, const detail::Prediction &known, State state) const {
        cog_calibrator with = with_;
        with.layer = cluster.layer;
        if (!known.may_overrule) with.outliers = 0;
        double slope = slope_across(geometry, state.referenceSurface(), known.track, cluster);
        double predicted = (known.track[cluster.across] - cluster.first) / cluster.pitch;
        double square = cluster.pitch * cluster.pitch;
        cog_measurement m;
        cog_hit_status status = cog_measure_strips(&with, &cluster.strips, slope, predicted,
                                                   known.variance / square, &m);
        if (status == COG_HIT_BAD_SETUP)
            throw std::invalid_argument("cogtables: the response lacks the cluster's layer, or the "
                                        "table, estimator or share of outliers is not for a fit");
        if (status != COG_HIT_OK) {
            m = centre_of_gravity(cluster.strips);
            fallbacks_.fetch_add(1, std::memory_order_relaxed);
        }
        state.allocateCalibrated(Acts::Vector<1>(cluster.first + cluster.pitch * m.position),
                                 Acts::SquareMatrix<1>(square * m.variance));
        state.setProjectorSubspaceIndices(std::array{cluster.across});
        state.setUncalibratedSourceLink(Acts::SourceLink(link));
    }

    cog_calibrator with_;
    Find find_;
    mutable std::atomic<size_t> fallbacks_ = 0;
};

// A further pass over one track: each hit is predicted from all the others, as they were fitted.
//
// An outlier has pulled those predictions, so that good hits would seem to be outliers too. The
// worst hit is then the one suspect, and the rest take only their slope from the fitted track.
template <class Calibrator> class Refit {
  public:
    template <class Track>
    Refit(const Calibrator &calibrator, const Track &track) : calibrator_(&calibrator) {
        double worst = SUSPICIOUS_PULL;
        for (const auto &state : track.trackStatesReversed()) {
            if (!state.hasCalibrated() || state.calibratedSize() != 1) continue;
            const detail::Unbiased &hit = hits_.emplace_back(state);
            if (hit.weight > NO_WEIGHT && hit.pull > worst)
                worst = hit.pull, suspect_ = hit.surface;
        }
    }

    // Whether a hit disagreed with the earlier fit. One more pass then gains a little, and can set
    // aside one more hit.
    bool has_suspect() const { return suspect_ != nullptr; }

    template <class Extensions> void connect(Extensions &extensions) const & {
        using State = typename Extensions::TrackStateProxy;
        extensions.calibrator.template connect<&Refit::template calibrate<State>>(this);
    }
    template <class Extensions> void connect(Extensions &) const && = delete;

    template <class State>
    void calibrate(const Acts::GeometryContext &geometry, const Acts::CalibrationContext &,
                   const Acts::SourceLink &link, State state) const {
        Cluster cluster = calibrator_->find(link);
        calibrator_->measure(geometry, link, cluster, predict(state, cluster.across), state);
    }

  private:
    // At this pull a hit is as likely an outlier as not, if one hit in a hundred is.
    static constexpr double SUSPICIOUS_PULL = 4;
    // A hit with less weight than this was set aside, and has pulled nothing.
    static constexpr double NO_WEIGHT = 1e-3;

    template <class State>
    detail::Prediction predict(const State &state, Acts::BoundIndices across) const {
        auto hit = std::ranges::find(hits_, &state.referenceSurface(), &detail::Unbiased::surface);
        if (hit == hits_.end()) return detail::from_earlier_hits(state, across);
        if (!suspect_ || suspect_ == hit->surface || hit->weight <= NO_WEIGHT)
            return {hit->track, hit->variance, true};
        detail::Prediction known = detail::from_earlier_hits(state, across);
        known.track.template segment<2>(Acts::eBoundPhi) =
            hit->track.template segment<2>(Acts::eBoundPhi);
        return known;
    }

    const Calibrator *calibrator_;
    boost::container::small_vector<detail::Unbiased, 32> hits_;
    const Acts::Surface *suspect_ = nullptr;
};

} // namespace cogtables

#endif
