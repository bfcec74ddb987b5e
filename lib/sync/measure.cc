// The pilot's delay profile. Each lane is one look, so a look does not depend on its batch.
#include <gnuradio/dopplerbeam/sync.h>

#include <algorithm>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/measure.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "sync/transform-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::sync::HWY_NAMESPACE {
namespace {

// A subcarrier counts for at most this many times the mean of the weaker ones, so that DC or a
// tone can neither hide a pilot nor pass for one.
constexpr float kCarrierLimit = 16;
// Subcarriers this many coherence bandwidths apart stand for all pairs within the taps' resolution.
constexpr double kTypicalLag = 0.4;

class Meter {
public:
    void run(const Pilot& pilot, const Look* looks, size_t count, size_t used, float* profiles,
             float* trials) {
        length_ = pilot.weights.size();
        used_ = used;
        stride_ = used | 1;  // Odd, so that an antenna's samples spread over the cache's sets.
        transform_.resize(length_);
        cells_.resize(length_ * stride_);
        turns_.resize(length_);
        powers_.assign(length_, Lanes{});
        gains_.assign(length_, Lanes{});
        gather(pilot, looks, count);
        set_turns(looks, count);
        equalise(pilot);
        limit(pilot);
        Lanes result;
        Put(independent_values(pilot), result);
        std::copy_n(result.lanes, count, trials);
        write_profiles(pilot, count, profiles);
    }

private:
    Slot& cell(size_t n, size_t antenna) { return cells_[n * stride_ + antenna]; }

    void gather(const Pilot& pilot, const Look* looks, size_t count) {
        const bool shared = std::all_of(
            looks, looks + count, [&](const Look& look) { return look.window == looks->window; });
        sources_.resize(used_ * kLanes);
        for (size_t lane = 0; lane < (shared ? 1 : kLanes); ++lane) {
            const Sample* window = looks[std::min(lane, count - 1)].window;
            for (size_t r = 0; r < used_; ++r) {
                sources_[r * kLanes + lane] =
                    window + LiveAntenna(window, length_, pilot.antennas, r, used_);
            }
        }
        for (size_t n = 0, row = 0; n < length_; ++n, row += pilot.antennas) {
            if (shared) {
                for (size_t r = 0; r < used_; ++r) Put(All(sources_[r * kLanes][row]), cell(n, r));
                continue;
            }
            Slot* slots = &cell(n, 0);
            for (size_t lane = 0; lane < kLanes; ++lane) {
                for (size_t r = 0; r < used_; ++r) {
                    slots[r].set(lane, sources_[r * kLanes + lane][row]);
                }
            }
        }
    }

    void set_turns(const Look* looks, size_t count) {
        for (size_t lane = 0; lane < kLanes; ++lane) {
            const double frequency = looks[std::min(lane, count - 1)].frequency;
            const std::complex<double> step = std::polar(1.0, -2 * M_PI * frequency / length_);
            std::complex<double> turn = 1;
            for (size_t n = 0; n < length_; ++n, turn *= step) {
                turns_[n].set(lane, Sample(turn));
            }
        }
    }

    // Leaves each antenna's channel by subcarrier, with unit energy, and their summed power.
    void equalise(const Pilot& pilot) {
        live_ = Lanes{};
        for (size_t r = 0; r < used_; ++r) {
            const Real scale = UnitScale(&cell(0, r), length_, stride_);
            Slot* data = transform_.data();
            for (size_t n = 0; n < length_; ++n) {
                Put(Times(Times(Get(cell(n, r)), scale), Get(turns_[n])), data[n]);
            }
            data = transform_.run();
            Real energy = All(0.0f);
            for (size_t k = 0; k < length_; ++k) {
                const Complex channel = Times(Get(data[k]), All(pilot.weights[k]));
                energy = energy + Power(channel);
                Put(channel, data[k]);
            }
            const Real gain = hn::Sqrt(Inverse(energy));
            Put(hn::MulAdd(energy * gain, gain, Get(live_)), live_);
            for (size_t k = 0; k < length_; ++k) {
                const Complex channel = Times(Get(data[k]), gain);
                Put(channel, cell(k, r));
                Put(Get(powers_[k]) + Power(channel), powers_[k]);
            }
        }
    }

    void limit(const Pilot& pilot) {
        const Real mean = Get(live_) / All(static_cast<float>(pilot.carriers.size()));
        Real weak_power = All(0.0f), weak_count = All(0.0f), energy = All(0.0f);
        for (int k : pilot.carriers) {
            const Real power = Get(powers_[k]);
            weak_power = weak_power + hn::IfThenElseZero(power <= mean, power);
            weak_count = weak_count + hn::IfThenElseZero(power <= mean, All(1.0f));
        }
        // Rounding can put every subcarrier of a flat channel above the mean.
        const Real level =
            hn::IfThenElse(weak_count > All(0.0f), weak_power * Inverse(weak_count), mean);
        for (int k : pilot.carriers) {
            const Real power = Get(powers_[k]);
            const Real limited = hn::Min(power, level * All(kCarrierLimit));
            energy = energy + limited;
            Put(hn::Sqrt(limited * Inverse(power)), gains_[k]);
        }
        Put(Inverse(energy), scale_);
    }

    // Without a pilot the subcarriers' phases are random. The profile's spread then follows from
    // how alike neighbouring subcarriers are across the antennas, and how uneven in power.
    Real independent_values(const Pilot& pilot) {
        const size_t count = pilot.carriers.size();
        const size_t lag = std::max(1L, std::lround(kTypicalLag * pilot.period / pilot.taps));
        Real likeness = All(0.0f);
        for (size_t i = 0; i < count; ++i) {
            const int k = pilot.carriers[i];
            const int other = pilot.carriers[(i + std::min(lag, count / 2)) % count];
            Complex product = All(Sample());
            for (size_t r = 0; r < used_; ++r) {
                product = Plus(product, Times(Get(cell(k, r)), Conjugate(Get(cell(other, r)))));
            }
            const Real gain = Get(gains_[k]) * Get(gains_[other]) * Get(scale_);
            likeness = likeness + Power(Times(product, gain));
        }
        return hn::Min(Inverse(likeness), Get(live_) * All(static_cast<float>(count)));
    }

    void write_profiles(const Pilot& pilot, size_t count, float* profiles) {
        const size_t period = pilot.period;
        for (size_t d = 0; d < period; ++d) Put(All(0.0f), powers_[d]);
        for (size_t r = 0; r < used_; ++r) {
            Slot* data = transform_.data();
            for (size_t k = 0; k < length_; ++k) {
                Put(Conjugate(Times(Get(cell(k, r)), Get(gains_[k]))), data[k]);
            }
            data = transform_.run();
            for (size_t d = 0; d < period; ++d)
                Put(Get(powers_[d]) + Power(Get(data[d])), powers_[d]);
        }
        for (size_t lane = 0; lane < count; ++lane) {
            const float scale = scale_.lanes[lane] / period;
            for (size_t d = 0; d < period; ++d)
                profiles[lane * period + d] = powers_[d].lanes[lane] * scale;
        }
    }

    size_t length_ = 0, used_ = 0, stride_ = 0;
    Transform transform_;
    std::vector<const Sample*> sources_;
    std::vector<Slot> cells_;  // (samples or subcarriers, antennas)
    std::vector<Slot> turns_;
    std::vector<Lanes> powers_;  // by subcarrier, and then by delay
    std::vector<Lanes> gains_;   // by subcarrier: what limits it
    Lanes live_;                 // antennas that are not silent
    Lanes scale_;                // the inverse of the energy after limiting
};

}  // namespace

void Measure(const Pilot& pilot, const Look* looks, size_t count, size_t used, float* profiles,
             float* trials) {
    thread_local Meter meter;
    for (size_t first = 0; first < count; first += kLanes) {
        meter.run(pilot, looks + first, std::min(kLanes, count - first), used,
                  profiles + first * pilot.period, trials + first);
    }
}

}  // namespace gr::dopplerbeam::sync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::sync {

HWY_EXPORT(Measure);

void measure(const Pilot& pilot, const Look* looks, size_t count, size_t used, float* profiles,
             float* trials) {
    HWY_DYNAMIC_DISPATCH(Measure)(pilot, looks, count, used, profiles, trials);
}

}  // namespace gr::dopplerbeam::sync
#endif
