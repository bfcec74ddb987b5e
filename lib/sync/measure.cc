// The pilot's delay profile. Each lane is one look, so a look does not depend on its batch.
#include <gnuradio/dopplerbeam/sync.h>

#include <algorithm>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/measure.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "sync/workspace-inl.h"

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
    Meter(size_t length, size_t antennas)
        : length_(length),
          stride_(length | 1),
          fft_(length),
          cells_(AllocateRows(antennas * stride_)),
          turns_(AllocateRows(length)),
          result_(AllocateRows(length)),
          powers_(length),
          gains_(length) {}

    void Run(const Pilot& pilot, const Look* looks, size_t count, size_t used, float* profiles,
             float* trials) {
        used_ = used;
        Gather(pilot, looks, count);
        SetTurns(looks, count);
        const V live = Equalise(pilot);
        const V scale = Limit(pilot, live);
        Reals result;
        Put(IndependentValues(pilot, live, scale), result);
        std::copy_n(result.lanes, count, trials);
        WriteProfiles(pilot, scale, count, profiles);
    }

private:
    float* CellsOf(size_t antenna) { return cells_.get() + antenna * stride_ * kRow; }

    void Gather(const Pilot& pilot, const Look* looks, size_t count) {
        const bool shared = std::all_of(
            looks, looks + count, [&](const Look& look) { return look.window == looks->window; });
        const size_t windows = shared ? 1 : kLanes;
        sources_.resize(windows * used_);
        for (size_t lane = 0; lane < windows; ++lane) {
            const Sample* window = looks[std::min(lane, count - 1)].window;
            for (size_t r = 0; r < used_; ++r) {
                sources_[lane * used_ + r] =
                    window + LiveAntenna(window, length_, pilot.antennas, r, used_);
            }
        }
        for (size_t n = 0, row = 0; n < length_; ++n, row += pilot.antennas) {
            if (shared) {
                for (size_t r = 0; r < used_; ++r) StoreRow(Splat(sources_[r][row]), CellsOf(r), n);
                continue;
            }
            for (size_t lane = 0; lane < kLanes; ++lane) {
                for (size_t r = 0; r < used_; ++r)
                    SetLane(sources_[lane * used_ + r][row], CellsOf(r), n, lane);
            }
        }
    }

    void SetTurns(const Look* looks, size_t count) {
        Reals rates;
        for (size_t lane = 0; lane < kLanes; ++lane) {
            rates.lanes[lane] = -looks[std::min(lane, count - 1)].frequency / length_;
        }
        for (size_t n = 0; n < length_; ++n) {
            StoreRow(Cis(Get(rates) * Splat(static_cast<float>(n))), turns_.get(), n);
        }
    }

    // Leaves each antenna's channel by subcarrier, with unit energy, and their summed power.
    // Returns how many antennas are not silent.
    V Equalise(const Pilot& pilot) {
        std::fill(powers_.begin(), powers_.end(), Reals{});
        const float* turns = turns_.get();
        float* spectrum = result_.get();
        V live = Splat(0.0f);
        for (size_t r = 0; r < used_; ++r) {
            float* cells = CellsOf(r);
            const V scale = UnitScale(cells, length_);
            const auto mixed = [=](size_t n) HWY_ATTR {
                return Times(Times(LoadRow(cells, n), scale), LoadRow(turns, n));
            };
            fft_.Transform(mixed, length_, spectrum);
            V energy = Splat(0.0f);
            for (size_t k = 0; k < length_; ++k) {
                const C channel = Times(LoadRow(spectrum, k), Splat(pilot.weights[k]));
                energy = energy + PowerPlus(channel, Splat(0.0f));
                StoreRow(channel, spectrum, k);
            }
            const V gain = hn::Sqrt(Inverse(energy));
            live = hn::MulAdd(energy * gain, gain, live);
            for (size_t k = 0; k < length_; ++k) {
                const C channel = Times(LoadRow(spectrum, k), gain);
                StoreRow(channel, cells, k);
                Put(PowerPlus(channel, Get(powers_[k])), powers_[k]);
            }
        }
        return live;
    }

    // Sets each subcarrier's limiting gain, and returns the inverse of the energy that is left.
    V Limit(const Pilot& pilot, V live) {
        const V zero = Splat(0.0f), mean = live / Splat(static_cast<float>(pilot.carriers.size()));
        V weak_power = zero, weak_count = zero, energy = zero;
        for (int k : pilot.carriers) {
            const V power = Get(powers_[k]);
            weak_power = weak_power + hn::IfThenElseZero(power <= mean, power);
            weak_count = weak_count + hn::IfThenElseZero(power <= mean, Splat(1.0f));
        }
        // Rounding can put every subcarrier of a flat channel above the mean.
        const V level = hn::IfThenElse(weak_count > zero, weak_power * Inverse(weak_count), mean);
        for (size_t k = 0; k < length_; ++k) {
            const V power = Get(powers_[k]), limited = hn::Min(power, level * Splat(kCarrierLimit));
            energy = energy + limited;
            Put(hn::Sqrt(limited * Inverse(power)), gains_[k]);
        }
        return Inverse(energy);
    }

    // Without a pilot the subcarriers' phases are random. The profile's spread then follows from
    // how alike neighbouring subcarriers are across the antennas, and how uneven in power.
    V IndependentValues(const Pilot& pilot, V live, V scale) {
        const size_t count = pilot.carriers.size();
        const size_t lag = std::max(1L, std::lround(kTypicalLag * pilot.period / pilot.taps));
        V likeness = Splat(0.0f);
        for (size_t i = 0; i < count; ++i) {
            const int k = pilot.carriers[i],
                      other = pilot.carriers[(i + std::min(lag, count / 2)) % count];
            C product = ZeroC();
            for (size_t r = 0; r < used_; ++r) {
                product =
                    ConjTimesPlus(LoadRow(CellsOf(r), other), LoadRow(CellsOf(r), k), product);
            }
            likeness =
                PowerPlus(Times(product, Get(gains_[k]) * Get(gains_[other]) * scale), likeness);
        }
        return hn::Min(Inverse(likeness), live * Splat(static_cast<float>(count)));
    }

    void WriteProfiles(const Pilot& pilot, V scale, size_t count, float* profiles) {
        const size_t period = pilot.period;
        const Reals* gains = gains_.data();
        std::fill(powers_.begin(), powers_.end(), Reals{});
        for (size_t r = 0; r < used_; ++r) {
            // The forward transform of the conjugate has the power of the inverse transform.
            const auto limited = [=, cells = CellsOf(r)](size_t k) HWY_ATTR {
                return Conjugate(Times(LoadRow(cells, k), Get(gains[k])));
            };
            fft_.Transform(limited, period, result_.get());
            for (size_t d = 0; d < period; ++d) {
                Put(PowerPlus(LoadRow(result_.get(), d), Get(powers_[d])), powers_[d]);
            }
        }
        const V unit = scale / Splat(static_cast<float>(period));
        for (size_t d = 0; d < period; ++d) Put(Get(powers_[d]) * unit, powers_[d]);
        for (size_t lane = 0; lane < count; ++lane) {
            for (size_t d = 0; d < period; ++d)
                profiles[lane * period + d] = powers_[d].lanes[lane];
        }
    }

    const size_t length_;
    const size_t stride_;  // rows between antennas: odd, so that they spread over the cache's sets
    size_t used_ = 0;
    Fft fft_;
    std::vector<const Sample*> sources_;
    Scratch cells_;  // (antennas, samples), and then (antennas, subcarriers)
    Scratch turns_, result_;
    std::vector<Reals> powers_;  // by subcarrier, and then by delay
    std::vector<Reals> gains_;   // by subcarrier
};

}  // namespace

void Measure(const Pilot& pilot, const Look* looks, size_t count, size_t used, float* profiles,
             float* trials) {
    Meter& meter = WorkerFor<Meter>(pilot.weights.size(), used);
    for (size_t first = 0; first < count; first += kLanes) {
        meter.Run(pilot, looks + first, std::min(kLanes, count - first), used,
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
